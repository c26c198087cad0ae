"""From an estimator's parameters to a fresh learner. Parameters are checked here."""

from __future__ import annotations

import math
from typing import Any

from .columns.scaler import RANGE
from .experts.family import Family
from .experts.kernel.family import KernelMap
from .experts.kernel.functions import NAMES
from .experts.linear.filters import TRUST, FilterExperts
from .experts.linear.ridge import RidgeExperts
from .experts.neighbours.family import Neighbours
from .learners.classifier import MixedClassifier
from .learners.interface import Classifier, Regressor
from .learners.regressor import MixedRegressor
from .paper.classifier import PaperClassifier
from .paper.kernel_regressor import PaperKernelRegressor
from .paper.regressor import PaperRegressor
from .runtime.validation import (
    check_budget,
    check_choice,
    check_flag,
    check_horizon,
    check_optional_scale,
    check_row_count,
)
from .sparse.classifier import SparseClassifier
from .sparse.regressor import SparseRegressor

METHODS = ("auto", "paper", "fast")

#: Ridge experts, as (memory, penalty): the linear ones by `drift`, and those behind a kernel map.
RIDGES = {
    True: ((1.0, 2.0), (0.998, 2.0**-6), (0.97, 1.0), (0.6, 4.0)),
    False: ((1.0, 2.0**-5), (1.0, 2.0), (1.0, 2.0**5)),
}
#: With no memory and no slopes to speak of, it forecasts the last target: good for one row only.
LAST_TARGET = (0.01, 1e4)
KERNEL_RIDGES = ((1.0, 3e-4), (1.0, 0.05))

#: Logistic experts likewise, as (prior variance, drift rate, doubt). One of the linear ones takes
#: far values for sentinels.
FILTERS = {
    True: ((0.2, 0.0, TRUST), (10.0, 0.0, TRUST), (3.0, 1e-4, RANGE**2), (3.0, 3e-2, TRUST)),
    False: ((0.2, 0.0, TRUST), (1.0, 0.0, RANGE**2), (10.0, 0.0, TRUST), (100.0, 0.0, TRUST)),
}
KERNEL_FILTERS = ((60.0, 0.0, TRUST),)


def _scale(name: str, value: Any) -> float | None:
    check_optional_scale(name, value)
    return None if value is None else float(value)


def _kernel_options(kernel: Any, gamma: Any, budget: Any) -> tuple[Any, float | None, int | None]:
    if not callable(kernel):
        check_choice("kernel (unless it is a callable)", kernel, NAMES)
    check_budget(budget)
    return kernel, _scale("gamma", gamma), None if budget is None else int(budget)


def _ridges(settings: tuple, alpha: float | None, linear: bool = True) -> RidgeExperts:
    return RidgeExperts([*settings, *([(1.0, alpha)] if alpha else [])], linear)


def _linear_ridges(drift: bool, horizon: int, alpha: float | None) -> RidgeExperts:
    return _ridges((*RIDGES[drift], *([LAST_TARGET] if drift and horizon == 1 else [])), alpha)


def _neighbours(memory: Any, n_classes: int, drift: bool, horizon: int) -> list[Family]:
    return [Neighbours(int(memory), n_classes, bool(drift), int(horizon))] if memory else []


def linear_regressor(method: Any, alpha: Any, drift: Any, horizon: Any) -> Regressor:
    check_choice("method", method, METHODS)
    check_flag("drift", drift)
    check_horizon(horizon, method)
    alpha = _scale("alpha", alpha)
    if method == "paper":
        return PaperRegressor(alpha)
    linear = _linear_ridges(drift, horizon, alpha)
    return MixedRegressor([linear], method == "auto").with_horizon(int(horizon))


def kernel_regressor(
    method: Any,
    alpha: Any,
    drift: Any,
    kernel: Any,
    gamma: Any,
    budget: Any,
    horizon: Any,
    memory: Any,
) -> Regressor:
    check_choice("method", method, METHODS)
    check_flag("drift", drift)
    check_horizon(horizon, method)
    check_row_count("memory", memory)
    alpha, options = _scale("alpha", alpha), _kernel_options(kernel, gamma, budget)
    if method != "paper":
        kernel_map = KernelMap(_ridges(KERNEL_RIDGES, alpha, False), *options, math.inf, 1.5)
        families = [
            _linear_ridges(drift, horizon, None),
            *_neighbours(memory, 0, drift, horizon),
            kernel_map,
        ]
        return MixedRegressor(families, method == "auto").with_horizon(int(horizon))
    # The linear kernel's feature map is the identity, and needs no dictionary.
    return PaperRegressor(alpha) if kernel == "linear" else PaperKernelRegressor(alpha, *options)


def linear_classifier(method: Any, drift: Any, horizon: Any) -> Classifier:
    check_choice("method", method, METHODS)
    check_flag("drift", drift)
    check_horizon(horizon, method)
    if method == "paper":
        return PaperClassifier()
    return MixedClassifier([FilterExperts(FILTERS[drift])], method == "auto").with_horizon(
        int(horizon)
    )


def kernel_classifier(
    method: Any, drift: Any, kernel: Any, gamma: Any, budget: Any, horizon: Any, memory: Any
) -> Classifier:
    check_choice("method", method, ("auto", "fast"))
    check_flag("drift", drift)
    check_horizon(horizon, method)
    check_row_count("memory", memory)
    # Kernel features are correlated by design, so diagonal covariances would not do.
    bank = FilterExperts(KERNEL_FILTERS, always_full=True)
    # Wider than the linear experts' range, since any shift short of a review must stay visible.
    kernel_map = KernelMap(bank, *_kernel_options(kernel, gamma, budget), 1.5 * RANGE, 1.0)
    families = [FilterExperts(FILTERS[drift]), *_neighbours(memory, 2, drift, horizon), kernel_map]
    return MixedClassifier(families, method == "auto").with_horizon(int(horizon))


def sparse_classifier(loss: Any) -> SparseClassifier:
    check_choice("loss", loss, ("log", "hinge"))
    return SparseClassifier(loss == "hinge")


def sparse_regressor() -> SparseRegressor:
    return SparseRegressor()
