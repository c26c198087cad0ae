"""A quantile is the forecast, plus the row's error size times a quantile of the scaled errors.

`noise` learns how rows differ, `sketch` the scaled errors, and `doubt` widens them where the model
knows little. All are heuristics.
"""
