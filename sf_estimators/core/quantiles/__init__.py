"""A quantile is the forecast, plus the row's error size times a quantile of the scaled errors.

`noise` learns the size, and `sketch` the scaled errors. Both are heuristics.
"""
