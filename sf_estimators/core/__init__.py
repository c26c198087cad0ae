"""The mathematics, on float64 arrays. Imports neither river nor scikit-learn.

The three reference learners named here are public. The modules behind the river and
scikit-learn estimators are internal and may change.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .paper.bayesian_logistic import BayesianLogistic
    from .paper.normal_location import AdaptiveNormalLocation, NormalLocationNML

__all__ = ["AdaptiveNormalLocation", "BayesianLogistic", "NormalLocationNML"]


def __getattr__(name: str) -> Any:
    # Imported on demand: they need parts of SciPy that would slow every start.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "bayesian_logistic" if name == "BayesianLogistic" else "normal_location"
    return getattr(importlib.import_module(f"{__name__}.paper.{module}"), name)
