"""Adaptive VAW and adaptive logistic regression."""

from typing import Any, Self

from sklearn.utils import Tags

from ..core import assembly
from ..core.runtime.compiler import Array
from ._attributes import column_kinds_, feature_importances_, learned, regret_
from ._classifier import Classifier
from ._regressor import Regressor
from ._tabular import Tabular


class AdaptiveVAWRegressor(Tabular, Regressor):
    """Linear regression in one pass, with no scaler, learning rate or penalty to choose.

    It runs a few ridge and Vovk-Azoury-Warmuth (VAW) forecasters and mixes them by their past
    errors. Features and target may be in any units, and NaN is missing. A row costs O(d^2) for
    d features, of which there may be 2,048.

    Parameters
    ----------
    method : {"auto", "fast", "paper"}, default="auto"
        `"auto"` is accurate and reports a regret bound. `"fast"` drops the experts that are there
        for the bound. `"paper"` is the published algorithm, with raw features and no intercept.
    alpha : float, default=None
        `None` adapts the penalty. With `method="paper"`, a number runs the single forecaster with
        penalty `alpha` times the first non-zero row's squared norm. Otherwise it adds an expert.
    drift : bool, default=False
        Whether to include linear experts that forget old rows, for `partial_fit` on a stream.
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

    See Also
    --------
    AKAARRegressor : The same, with kernel experts for nonlinear targets.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import cross_val_score
    >>> from sf_estimators.sklearn import AdaptiveVAWRegressor
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> print(f"{cross_val_score(AdaptiveVAWRegressor(), X, y).mean():.2f}")
    0.48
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
        self.horizon = horizon
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _new_learner(self) -> Any:
        return assembly.linear_regressor(self)

    @learned
    def coef_(self) -> Array:
        """The experts' mean coefficients, in your units.

        A summary of the model: the forecast itself is shrunk, clipped and mixed.
        """
        return self._coefficients()[0]

    @learned
    def intercept_(self) -> float:
        """The intercept that goes with `coef_`."""
        return float(self._coefficients()[1])

    def merge(self, other: Self) -> Self:
        """Add the rows that `other` has learned to this model, and return this model.

        `other` needs the same class and parameters, and is left as it was. Columns and levels match
        by name. The ridge experts become those of all the rows. The merged model goes on learning,
        but has no regret bound.
        """
        return self._merge(other)


class AdaptiveLogisticClassifier(Tabular, Classifier):
    """Logistic regression in one pass, with no scaler, learning rate or penalty to choose.

    It runs a few second-order learners and mixes them by their past log loss. Features may be in
    any units, and NaN is missing. A row costs O(K d^2) for K classes and d features, and O(K d)
    on very wide problems.

    Parameters
    ----------
    method : {"auto", "fast", "paper"}, default="auto"
        `"auto"` is accurate and reports a regret bound. `"fast"` drops the experts that are there
        for the bound. `"paper"` is the published algorithm, with raw features and no intercept.
    drift : bool, default=False
        Whether to include linear experts that forget old rows, for `partial_fit` on a stream.
    class_weight : dict or "balanced", default=None
        Weights of the classes. `"balanced"` needs a `fit`, whose weights `partial_fit` keeps.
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

    See Also
    --------
    KernelLogisticClassifier : The same, with kernel experts for curved boundaries.
    SparseLinearClassifier : For text and other wide, sparse data.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.model_selection import cross_val_score
    >>> from sf_estimators.sklearn import AdaptiveLogisticClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> print(f"{cross_val_score(AdaptiveLogisticClassifier(), X, y).mean():.2f}")
    0.98
    """

    column_kinds_ = learned(column_kinds_)
    feature_importances_ = learned(feature_importances_)

    def __init__(
        self,
        method: str = "auto",
        *,
        drift: bool = False,
        class_weight: Any = None,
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
        self.class_weight = class_weight
        self.horizon = horizon
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Without an intercept, no weighting of the classes can move the boundary off the origin.
        tags.classifier_tags.poor_score = isinstance(self.method, str) and self.method == "paper"
        return tags

    def _new_learner(self) -> Any:
        return assembly.linear_classifier(self)

    @learned
    def coef_(self) -> Array:
        """The current coefficients, in your units; one row for two classes."""
        return self._coefficients()[0]

    @learned
    def intercept_(self) -> Array:
        """The intercepts that go with `coef_`."""
        return self._coefficients()[1]

    def merge(self, other: Self) -> Self:
        """Add the rows that `other` has learned to this model, and return this model.

        `other` needs the same class and parameters, and is left as it was. Columns, levels and
        classes match by name. The result is approximate, and poor if a part lacks some classes. The
        merged model goes on learning, but has no regret bound.
        """
        return self._merge(other)
