"""Online learners that need no tuning and no feature scaling.

The estimators are in `sf_estimators.river` and `sf_estimators.sklearn`.
"""

from .core.reading.change import InputChangeWarning

__all__ = ["InputChangeWarning"]
__version__ = "0.2.0"
