"""The mathematics, on float64 arrays. Imports neither river nor scikit-learn.

The reference learners named here are public. The modules behind the river and scikit-learn
estimators are internal and may change.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .paper.bayesian_logistic import BayesianLogistic
    from .paper.besov_logistic import BesovLogistic
    from .paper.freegrad import FreeGrad
    from .paper.normal_location import AdaptiveNormalLocation, NormalLocationNML

__all__ = [
    "AdaptiveNormalLocation",
    "BayesianLogistic",
    "BesovLogistic",
    "FreeGrad",
    "NormalLocationNML",
]
_MODULES = {
    "AdaptiveNormalLocation": "normal_location",
    "BayesianLogistic": "bayesian_logistic",
    "BesovLogistic": "besov_logistic",
    "FreeGrad": "freegrad",
    "NormalLocationNML": "normal_location",
}


def __getattr__(name: str) -> Any:
    # Imported on demand: they need parts of SciPy that would slow every start.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.paper.{_MODULES[name]}"), name)
