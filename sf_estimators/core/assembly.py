"""From an estimator's parameters to a fresh learner. `params` has them as attributes."""

import math
from typing import Any

from .columns.scaler import RANGE
from .experts.family import Family
from .experts.forest.family import Forest
from .experts.kernel.family import KernelMap
from .experts.kernel.functions import NAMES
from .experts.linear.filters import TRUST, FilterExperts
from .experts.linear.ridge import RidgeExperts
from .experts.monotone import Monotone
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


def _check(params: Any, methods: tuple[str, ...] = METHODS) -> None:
    check_choice("method", method := getattr(params, "method", "auto"), methods)
    check_flag("drift", params.drift)
    check_horizon(params.horizon, method)
    check_row_count("memory", getattr(params, "memory", 0))


def _kernel_options(params: Any) -> tuple[Any, float | None, int | None]:
    if not callable(params.kernel):
        check_choice("kernel (unless it is a callable)", params.kernel, NAMES)
    check_budget(params.budget)
    return params.kernel, _scale("gamma", params.gamma), params.budget and int(params.budget)


def _ridges(settings: tuple, alpha: float | None, linear: bool = True) -> RidgeExperts:
    return RidgeExperts([*settings, *([(1.0, alpha)] if alpha else [])], linear)


def _linear_ridges(params: Any, alpha: float | None = None) -> RidgeExperts:
    last = [LAST_TARGET] if params.drift and params.horizon == 1 else []
    return _ridges((*RIDGES[params.drift], *last), alpha)


def _neighbours(params: Any, n_classes: int) -> list[Family]:
    options = int(params.memory), n_classes, bool(params.drift), int(params.horizon)
    return [Neighbours(*options)] if params.memory else []


def _mixed(kind: Any, params: Any, *families: Family) -> Any:
    return kind(families, getattr(params, "method", "auto") == "auto").with_horizon(
        int(params.horizon)
    )


def linear_regressor(params: Any) -> Regressor:
    _check(params)
    alpha = _scale("alpha", params.alpha)
    if params.method == "paper":
        return PaperRegressor(alpha)
    return _mixed(MixedRegressor, params, _linear_ridges(params, alpha))


def kernel_regressor(params: Any) -> Regressor:
    _check(params)
    alpha, options = _scale("alpha", params.alpha), _kernel_options(params)
    if params.method == "paper":
        # The linear kernel's feature map is the identity, and needs no dictionary.
        linear = params.kernel == "linear"
        return PaperRegressor(alpha) if linear else PaperKernelRegressor(alpha, *options)
    kernel = KernelMap(_ridges(KERNEL_RIDGES, alpha, False), *options, math.inf, 1.5)
    return _mixed(MixedRegressor, params, _linear_ridges(params), *_neighbours(params, 0), kernel)


def linear_classifier(params: Any) -> Classifier:
    _check(params)
    if params.method == "paper":
        return PaperClassifier()
    return _mixed(MixedClassifier, params, FilterExperts(FILTERS[params.drift]))


def _kernel_filters(kernel: Any, gamma: float | None, budget: int | None) -> KernelMap:
    # Kernel features are correlated by design, so diagonal covariances would not do. Their range
    # is wider than the linear experts', since any shift short of a review must stay visible.
    return KernelMap(FilterExperts(KERNEL_FILTERS, True), kernel, gamma, budget, 1.5 * RANGE, 1.0)


def kernel_classifier(params: Any) -> Classifier:
    _check(params, ("auto", "fast"))
    kernel, linear = _kernel_filters(*_kernel_options(params)), FilterExperts(FILTERS[params.drift])
    return _mixed(MixedClassifier, params, linear, *_neighbours(params, 2), kernel)


def _last(params: Any, n_classes: int, constrained: bool) -> list[Family]:
    """Return the families that can keep a constraint."""
    check_row_count("forest_memory", params.forest_memory)
    curves = [Monotone(n_classes, bool(params.drift))] if constrained else []
    forest = [Forest(int(params.forest_memory), n_classes)] if params.forest_memory else []
    return [*curves, *forest]


def regressor(params: Any, constrained: bool = False) -> Regressor:
    _check(params)
    others = *_neighbours(params, 0), *_last(params, 0, constrained)
    return _mixed(MixedRegressor, params, _linear_ridges(params), *others)


def classifier(params: Any, constrained: bool = False) -> Classifier:
    _check(params)
    # The kernel map remembers rows too, and without it a copy for serving holds none.
    kernel = [_kernel_filters("matern32", None, 128)] if params.memory else []
    others = *_neighbours(params, 2), *kernel, *_last(params, 2, constrained)
    return _mixed(MixedClassifier, params, FilterExperts(FILTERS[params.drift]), *others)


def sparse_classifier(loss: Any) -> SparseClassifier:
    check_choice("loss", loss, ("log", "hinge"))
    return SparseClassifier(loss == "hinge")


def sparse_regressor() -> SparseRegressor:
    return SparseRegressor()
