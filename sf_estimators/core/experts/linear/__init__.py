"""Linear experts: ridge regressions for numbers, and logistic filters for classes."""
