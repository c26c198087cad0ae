"""From the values that people have to rows of floats. Both adapters read tables through this."""
