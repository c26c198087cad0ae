"""Many time series through one model. `forecaster.py` has a value's way through it."""
