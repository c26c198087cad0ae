"""A-KAAR and kernel logistic regression."""

from collections.abc import Collection, Hashable

from ..core import assembly
from ..core.experts.kernel.functions import KernelFunction
from ..core.runtime.locking import reads
from ..core.runtime.validation import check_norm_alone
from ._base import COLUMN_KINDS, FEATURE_IMPORTANCES, REGRET, Features
from ._classifier import Classifier
from ._regressor import Regressor


class AKAARRegressor(Regressor):
    """Nonlinear regression in bounded memory, with no kernel width or penalty to choose.

    It adds neighbour experts and a kernel map to `AdaptiveVAWRegressor`, and
    reads rows as that does. A row costs O(memory d + budget^2 + d^2) for d features.

    Parameters
    ----------
    method
        `"auto"` is accurate and keeps the linear model's regret bound. `"fast"` drops the experts
        that are there for the bound. `"paper"` is the published A-KAAR on raw features, with a
        bound against every function in the kernel's space.
    alpha
        `None` adapts the penalty. With `method="paper"`, a number runs KAAR-sf(alpha) alone.
        Otherwise it adds an expert to the kernel map.
    drift
        Whether to include linear experts that forget old rows. `"paper"` has none.
    kernel
        `"matern12"`, `"matern32"`, `"matern52"`, `"rbf"`, `"linear"`, or a positive definite
        function from two 2-D arrays to their kernel matrix. The neighbour experts have their own.
    gamma
        For the kernel map. `None` suits it to d, as 1 / d in `"paper"`. A number fixes the length
        scale at 1 / sqrt(2 gamma), in raw units for `"paper"` and in standardised ones otherwise.
        Linear and callable kernels ignore it.
    budget
        How many past rows the kernel map keeps. `None` keeps all: exact, but O(t^2) at row t.
    horizon
        How many rows past the last learned one a forecast is typically for: the targets' delay in
        rows, plus 1. Experts and intervals are judged that far ahead.
    nominal_attributes
        The keys of categories that look like numbers, such as postcodes. Words need no mention.
    text_attributes
        The keys of text to be read word by word. Sentences are found by themselves.
    memory
        The most rows that the neighbour experts remember. 0 turns them off. A pickle holds them.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from sf_estimators.river import AKAARRegressor

    >>> stream = datasets.synth.Friedman(seed=0).take(2000)
    >>> evaluate.progressive_val_score(stream, AKAARRegressor(), metrics.R2())
    R2: 0.9...

    References
    ----------
    Mayo, Hadiji and van Erven (2022). Scale-free Unconstrained Online Learning for Curved Losses.
    """

    column_kinds = COLUMN_KINDS
    feature_importances = FEATURE_IMPORTANCES
    regret = REGRET

    def __init__(
        self,
        method: str = "auto",
        alpha: float | None = None,
        drift: bool = True,
        kernel: KernelFunction = "matern32",
        gamma: float | None = None,
        budget: int | None = 256,
        horizon: int = 1,
        nominal_attributes: Collection[Hashable] | None = None,
        memory: int = 4096,
        text_attributes: Collection[Hashable] | None = None,
    ):
        self.method = method
        self.alpha = alpha
        self.drift = drift
        self.horizon = horizon
        self.kernel = kernel
        self.gamma = gamma
        self.budget = budget
        self.memory = memory
        self._start(assembly.kernel_regressor(self), nominal_attributes, text_attributes)

    @reads
    def regret_bound(
        self, coef: Features | None = None, intercept: float = 0.0, *, norm: float | None = None
    ) -> float:
        """Return a proven bound on `cumulative_loss` minus a comparator's loss on the same rows.

        With `method="auto"`, give a linear comparator's `coef` (a dict by feature) and
        `intercept`. With `method="paper"`, give `norm`: the bound covers every function of at
        most that norm in the kernel's space.
        """
        if norm is None:
            return super().regret_bound(coef, intercept)
        check_norm_alone(coef, intercept)
        return self._learner.norm_bound(norm)


class KernelLogisticClassifier(Classifier):
    """Nonlinear classification in bounded memory, with no kernel width or penalty to choose.

    It adds neighbour experts and a kernel map to `AdaptiveLogisticClassifier`, reads
    rows and labels as that does, and keeps its bound against linear models. With a Matérn kernel
    it is a constructive stand-in for the paper's result on Besov spaces, which gives no
    algorithm; it does not carry that guarantee.
    A row costs O(memory d + K (budget^2 + d^2)) for K classes.

    Parameters
    ----------
    method
        `"auto"` reports a regret bound. `"fast"` drops the experts that are there for it.
    drift
        Whether to include linear experts that forget old rows.
    kernel
        `"matern12"`, `"matern32"`, `"matern52"`, `"rbf"`, `"linear"`, or a positive definite
        function from two 2-D arrays to their kernel matrix. The neighbour experts have their own.
    gamma
        For the kernel map. `None` suits it to d. A number fixes the length scale at
        1 / sqrt(2 gamma), in standardised units. Linear and callable kernels ignore it.
    budget
        How many past rows the kernel map keeps. `None` keeps all, at O(t^2) at row t.
    classes
        Labels that are known beforehand. Others are added as they come.
    horizon
        How many rows past the last learned one a forecast is typically for: the targets' delay in
        rows, plus 1. Experts and intervals are judged that far ahead.
    nominal_attributes
        The keys of categories that look like numbers, such as postcodes. Words need no mention.
    text_attributes
        The keys of text to be read word by word. Sentences are found by themselves.
    memory
        The most rows that the neighbour experts remember. 0 turns them off. A pickle holds them.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from sf_estimators.river import KernelLogisticClassifier

    >>> stream = datasets.Bananas().take(2000)
    >>> evaluate.progressive_val_score(stream, KernelLogisticClassifier(), metrics.Accuracy())
    Accuracy: 8...%
    """

    column_kinds = COLUMN_KINDS
    feature_importances = FEATURE_IMPORTANCES

    def __init__(
        self,
        method: str = "auto",
        drift: bool = True,
        kernel: KernelFunction = "matern32",
        gamma: float | None = None,
        budget: int | None = 128,
        classes: Collection[Hashable] | None = None,
        horizon: int = 1,
        nominal_attributes: Collection[Hashable] | None = None,
        memory: int = 4096,
        text_attributes: Collection[Hashable] | None = None,
    ):
        self.method = method
        self.drift = drift
        self.horizon = horizon
        self.kernel = kernel
        self.gamma = gamma
        self.budget = budget
        self.memory = memory
        labels = self._announced(classes)
        self._start(assembly.kernel_classifier(self), nominal_attributes, text_attributes, labels)
