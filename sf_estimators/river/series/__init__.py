"""Forecasting many time series."""

from .forecaster import SeriesForecaster

__all__ = ["SeriesForecaster"]
