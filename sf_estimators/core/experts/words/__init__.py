"""Words and tags: a sparse linear model of what the other columns leave unexplained."""
