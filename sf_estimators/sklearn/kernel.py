"""A-KAAR and kernel logistic regression."""

from typing import Any

from numpy.typing import ArrayLike

from ..core import assembly
from ..core.experts.kernel.functions import KernelFunction
from ..core.runtime.locking import reads
from ..core.runtime.validation import check_norm_alone
from ._attributes import column_kinds_, feature_importances_, learned, regret_
from ._classifier import Classifier
from ._regressor import Regressor
from ._tabular import Tabular


class AKAARRegressor(Tabular, Regressor):
    """Kernel regression in one pass and bounded memory, with no width or penalty to choose.

    It adds neighbour experts and a kernel map to `AdaptiveVAWRegressor`.
    A row costs O(memory d + budget^2 + d^2) for d features.

    Parameters
    ----------
    method : {"auto", "fast", "paper"}, default="auto"
        `"auto"` is accurate and keeps the linear model's regret bound. `"fast"` drops the experts
        that are there for the bound. `"paper"` is the published A-KAAR on raw features, with a
        bound against every function in the kernel's space.
    alpha : float, default=None
        `None` adapts the penalty. With `method="paper"`, a number runs KAAR-sf(alpha) alone.
        Otherwise it adds an expert to the kernel map.
    drift : bool, default=False
        Whether to include linear experts that forget old rows, for `partial_fit` on a stream.
    kernel : str or callable, default="matern32"
        `"matern12"`, `"matern32"`, `"matern52"`, `"rbf"`, `"linear"`, or a positive definite
        function from two 2-D arrays to their kernel matrix. The neighbour experts have their own.
    gamma : float, default=None
        For the kernel map. `None` suits it to d, as 1 / d in `"paper"`. A number fixes the length
        scale at 1 / sqrt(2 gamma), in raw units for `"paper"` and in standardised ones otherwise.
        Linear and callable kernels ignore it.
    budget : int or None, default=640
        How many past rows the kernel map keeps. `None` keeps all: exact, but O(t^2) at row t.
    memory : int, default=16384
        The most rows that the neighbour experts remember. 0 turns them off. A pickle holds them.
    horizon : int, default=1
        For `partial_fit` on a stream: how many rows past the last learned one a forecast is
        typically for. Experts and intervals are judged that far ahead.
    categorical_features : list of names, positions or booleans, default=None
        The categories that look like numbers, such as postcodes. Words need no mention.
    text_features : list of names, positions or booleans, default=None
        The columns of text to be read word by word. Sentences are found by themselves.
    shuffle : bool, default=True
        Whether `fit` shuffles the rows, since stored tables are often sorted.
    random_state : int, RandomState instance or None, default=0
        Seeds the shuffle.
    verbose : bool, default=False
        Whether `fit` shows a progress bar.
    n_jobs : int, default=None
        Threads for large forecasts, in joblib's sense: -1 is all cores. It changes no number.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sf_estimators.sklearn import AKAARRegressor
    >>> X, y = make_friedman1(700, random_state=0)
    >>> model = AKAARRegressor().fit(X[:500], y[:500])
    >>> model.score(X[500:], y[500:]) > 0.9
    True
    """

    column_kinds_ = learned(column_kinds_)
    feature_importances_ = learned(feature_importances_)
    regret_ = learned(regret_)

    def __init__(
        self,
        method: str = "auto",
        *,
        alpha: float | None = None,
        drift: bool = False,
        kernel: KernelFunction = "matern32",
        gamma: float | None = None,
        budget: int | None = 640,
        memory: int = 16384,
        horizon: int = 1,
        categorical_features: Any = None,
        text_features: Any = None,
        shuffle: bool = True,
        random_state: Any = 0,
        verbose: bool = False,
        n_jobs: int | None = None,
    ):
        self.method = method
        self.alpha = alpha
        self.drift = drift
        self.kernel = kernel
        self.gamma = gamma
        self.budget = budget
        self.memory = memory
        self.horizon = horizon
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _new_learner(self) -> Any:
        return assembly.kernel_regressor(self)

    @reads
    def regret_bound(
        self,
        coef: ArrayLike | None = None,
        intercept: ArrayLike = 0.0,
        *,
        norm: float | None = None,
    ) -> float:
        """Return a proven bound on `cumulative_loss_` minus a comparator's loss on those rows.

        With `method="auto"`, give a linear comparator's `coef` and `intercept`. With
        `method="paper"`, give `norm`: the bound covers every function of at most that norm in the
        kernel's space.
        """
        if norm is None:
            return super().regret_bound(coef, intercept)
        check_norm_alone(coef, intercept)
        return self._learner.norm_bound(norm)


class KernelLogisticClassifier(Tabular, Classifier):
    """Kernel classification in one pass and bounded memory, with no width or penalty to choose.

    It adds neighbour experts and a kernel map to `AdaptiveLogisticClassifier`, and keeps
    its bound against linear models. With a Matérn kernel it is a constructive stand-in for the
    paper's result on Besov spaces, which gives no algorithm; it does not carry that guarantee.
    A row costs O(memory d + K (budget^2 + d^2)) for K classes and d features.

    Parameters
    ----------
    method : {"auto", "fast"}, default="auto"
        `"auto"` reports a regret bound. `"fast"` drops the experts that are there for it.
    drift : bool, default=False
        Whether to include linear experts that forget old rows, for `partial_fit` on a stream.
    kernel : str or callable, default="matern32"
        `"matern12"`, `"matern32"`, `"matern52"`, `"rbf"`, `"linear"`, or a positive definite
        function from two 2-D arrays to their kernel matrix. The neighbour experts have their own.
    gamma : float, default=None
        For the kernel map. `None` suits it to d. A number fixes the length scale at
        1 / sqrt(2 gamma), in standardised units. Linear and callable kernels ignore it.
    budget : int or None, default=128
        How many past rows the kernel map keeps. `None` keeps all, at O(t^2) at row t.
    class_weight : dict or "balanced", default=None
        Weights of the classes. `"balanced"` needs a `fit`, whose weights `partial_fit` keeps.
    memory : int, default=16384
        The most rows that the neighbour experts remember. 0 turns them off. A pickle holds them.
    horizon : int, default=1
        For `partial_fit` on a stream: how many rows past the last learned one a forecast is
        typically for. Experts and intervals are judged that far ahead.
    categorical_features : list of names, positions or booleans, default=None
        The categories that look like numbers, such as postcodes. Words need no mention.
    text_features : list of names, positions or booleans, default=None
        The columns of text to be read word by word. Sentences are found by themselves.
    shuffle : bool, default=True
        Whether `fit` shuffles the rows, since stored tables are often sorted.
    random_state : int, RandomState instance or None, default=0
        Seeds the shuffle.
    verbose : bool, default=False
        Whether `fit` shows a progress bar.
    n_jobs : int, default=None
        Threads for large forecasts, in joblib's sense: -1 is all cores. It changes no number.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from sf_estimators.sklearn import KernelLogisticClassifier
    >>> X, y = make_moons(700, noise=0.2, random_state=0)
    >>> model = KernelLogisticClassifier().fit(X[:500], y[:500])
    >>> model.score(X[500:], y[500:]) > 0.95
    True
    """

    column_kinds_ = learned(column_kinds_)
    feature_importances_ = learned(feature_importances_)

    def __init__(
        self,
        method: str = "auto",
        *,
        drift: bool = False,
        kernel: KernelFunction = "matern32",
        gamma: float | None = None,
        budget: int | None = 128,
        class_weight: Any = None,
        memory: int = 16384,
        horizon: int = 1,
        categorical_features: Any = None,
        text_features: Any = None,
        shuffle: bool = True,
        random_state: Any = 0,
        verbose: bool = False,
        n_jobs: int | None = None,
    ):
        self.method = method
        self.drift = drift
        self.kernel = kernel
        self.gamma = gamma
        self.budget = budget
        self.memory = memory
        self.class_weight = class_weight
        self.horizon = horizon
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _new_learner(self) -> Any:
        return assembly.kernel_classifier(self)
