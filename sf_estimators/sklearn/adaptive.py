"""The first choice for a table: linear experts, neighbours, and boosted trees that regrow."""

from typing import Any, NoReturn, Self

from ..core import assembly, merging
from ._attributes import column_kinds_, feature_importances_, learned, regret_
from ._classifier import Classifier
from ._regressor import Regressor
from ._tabular import Tabular


class AdaptiveRegressor(Tabular, Regressor):
    """Regression on any table in one pass, with nothing to tune, scale or encode.

    It blends the linear model of `AdaptiveVAWRegressor`, whose regret bound it keeps, with
    neighbour experts and boosted trees. `partial_fit` grows the trees a little at each row, so it
    never stops to retrain. A row costs O(memory d + d^2) for d features.

    Parameters
    ----------
    drift : bool, default=False
        Whether to include linear experts that forget old rows, for `partial_fit` on a stream.
    horizon : int, default=1
        For `partial_fit` on a stream: how many rows past the last learned one a forecast is
        typically for. Experts and intervals are judged that far ahead.
    memory : int, default=16384
        The most rows that the neighbour experts remember. 0 turns them off. A pickle holds them.
    forest_memory : int, default=131072
        The same for the trees.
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
    monotonic_cst : dict by name or position, or array-like of shape (n_features,), default=None
        1 for a number whose rise may never lower the forecast, -1 for one whose rise may never
        raise it, and 0 for a free one. The regret bound is then against models of the free ones.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sf_estimators.sklearn import AdaptiveRegressor
    >>> X, y = make_friedman1(700, random_state=0)
    >>> AdaptiveRegressor().fit(X[:500], y[:500]).score(X[500:], y[500:]) > 0.9
    True
    """

    column_kinds_ = learned(column_kinds_)
    feature_importances_ = learned(feature_importances_)
    monotonic_cst = None  # for the pickles from before this parameter
    regret_ = learned(regret_)

    def __init__(
        self,
        *,
        drift: bool = False,
        horizon: int = 1,
        memory: int = 16_384,
        forest_memory: int = 131_072,
        categorical_features: Any = None,
        text_features: Any = None,
        shuffle: bool = True,
        random_state: Any = 0,
        verbose: bool = False,
        n_jobs: int | None = None,
        monotonic_cst: Any = None,
    ):
        self.drift = drift
        self.horizon = horizon
        self.memory = memory
        self.forest_memory = forest_memory
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.monotonic_cst = monotonic_cst

    def _new_learner(self) -> Any:
        return assembly.regressor(self, bool(self._directions()))

    def merge(self, other: Self) -> NoReturn:
        """Raise a `TypeError`: only the linear models can merge."""
        merging.refuse(self)


class AdaptiveClassifier(Tabular, Classifier):
    """Classification on any table in one pass, with nothing to tune, scale or encode.

    It blends the linear model of `AdaptiveLogisticClassifier`, whose regret bound it keeps, with
    neighbour experts and boosted trees. `partial_fit` grows the trees a little at each row, so it
    never stops to retrain. A row costs O(memory d + K d^2) for d features and K classes.

    Parameters
    ----------
    drift : bool, default=False
        Whether to include linear experts that forget old rows, for `partial_fit` on a stream.
    horizon : int, default=1
        For `partial_fit` on a stream: how many rows past the last learned one a forecast is
        typically for. Experts and intervals are judged that far ahead.
    memory : int, default=16384
        The most rows that the neighbour experts remember, in a pickle too. 0 turns them off, and
        with them the kernel map.
    forest_memory : int, default=131072
        The most rows that the trees grow on. 0 turns them off.
    class_weight : dict or "balanced", default=None
        Weights of the classes. `"balanced"` needs a `fit`, whose weights `partial_fit` keeps.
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
    monotonic_cst : dict by name or position, or array-like of shape (n_features,), default=None
        For two classes. 1 for a number whose rise may never lower the probability of `classes_[1]`,
        -1 for one whose rise may never raise it, and 0 for a free one. The regret bound is then
        against models of the free ones.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from sf_estimators.sklearn import AdaptiveClassifier
    >>> X, y = make_moons(700, noise=0.2, random_state=0)
    >>> AdaptiveClassifier().fit(X[:500], y[:500]).score(X[500:], y[500:]) > 0.95
    True
    """

    column_kinds_ = learned(column_kinds_)
    feature_importances_ = learned(feature_importances_)
    monotonic_cst = None  # for the pickles from before this parameter

    def __init__(
        self,
        *,
        drift: bool = False,
        horizon: int = 1,
        memory: int = 16_384,
        forest_memory: int = 131_072,
        class_weight: Any = None,
        categorical_features: Any = None,
        text_features: Any = None,
        shuffle: bool = True,
        random_state: Any = 0,
        verbose: bool = False,
        n_jobs: int | None = None,
        monotonic_cst: Any = None,
    ):
        self.drift = drift
        self.horizon = horizon
        self.memory = memory
        self.forest_memory = forest_memory
        self.class_weight = class_weight
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.monotonic_cst = monotonic_cst

    def _new_learner(self) -> Any:
        return assembly.classifier(self, bool(self._directions()))

    def merge(self, other: Self) -> NoReturn:
        """Raise a `TypeError`: only the linear models can merge."""
        merging.refuse(self)
