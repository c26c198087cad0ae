"""From an estimator's parameters to a fresh learner. Parameters are checked here."""

from __future__ import annotations

from typing import Any

from .experts.kernels import NAMES
from .learners.classifier import LinearClassifier
from .learners.interface import Classifier, Regressor
from .learners.kernel_classifier import KernelClassifier
from .learners.kernel_regressor import KernelRegressor
from .learners.regressor import LinearRegressor
from .learners.sparse import SparseClassifier
from .paper.classifier import PaperClassifier
from .paper.kernel_regressor import PaperKernelRegressor
from .paper.regressor import PaperRegressor
from .runtime.validation import check_budget, check_choice, check_flag, check_optional_scale

METHODS = ("auto", "paper", "fast")


def _scale(name: str, value: Any) -> float | None:
    check_optional_scale(name, value)
    return None if value is None else float(value)


def _kernel_options(kernel: Any, gamma: Any, budget: Any) -> tuple[Any, float | None, int | None]:
    if not callable(kernel):
        check_choice("kernel (unless it is a callable)", kernel, NAMES)
    check_budget(budget)
    return kernel, _scale("gamma", gamma), None if budget is None else int(budget)


def linear_regressor(method: Any, alpha: Any, drift: Any) -> Regressor:
    check_choice("method", method, METHODS)
    check_flag("drift", drift)
    alpha = _scale("alpha", alpha)
    if method == "paper":
        return PaperRegressor(alpha)
    return LinearRegressor(method == "auto", drift, alpha)


def kernel_regressor(
    method: Any, alpha: Any, drift: Any, kernel: Any, gamma: Any, budget: Any
) -> Regressor:
    check_choice("method", method, METHODS)
    check_flag("drift", drift)
    alpha, options = _scale("alpha", alpha), _kernel_options(kernel, gamma, budget)
    if method != "paper":
        return KernelRegressor(method == "auto", drift, alpha, *options)
    # The linear kernel's feature map is the identity, and needs no dictionary.
    return PaperRegressor(alpha) if kernel == "linear" else PaperKernelRegressor(alpha, *options)


def linear_classifier(method: Any, drift: Any) -> Classifier:
    check_choice("method", method, METHODS)
    check_flag("drift", drift)
    return PaperClassifier() if method == "paper" else LinearClassifier(method == "auto", drift)


def kernel_classifier(method: Any, drift: Any, kernel: Any, gamma: Any, budget: Any) -> Classifier:
    check_choice("method", method, ("auto", "fast"))
    check_flag("drift", drift)
    return KernelClassifier(method == "auto", drift, *_kernel_options(kernel, gamma, budget))


def sparse_classifier(loss: Any) -> SparseClassifier:
    check_choice("loss", loss, ("log", "hinge"))
    return SparseClassifier(loss == "hinge")
