"""Words and tags: a sparse linear model of what the numbers leave unexplained."""
