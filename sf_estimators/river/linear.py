"""Adaptive VAW and adaptive logistic regression."""

from collections.abc import Collection, Hashable
from typing import Self

from ..core import assembly
from ._base import COLUMN_KINDS, FEATURE_IMPORTANCES, REGRET
from ._classifier import LinearClassifier
from ._regressor import LinearRegressor


class AdaptiveVAWRegressor(LinearRegressor):
    """Linear regression that needs no scaler, learning rate or penalty.

    It runs a few ridge and Vovk-Azoury-Warmuth (VAW) forecasters and mixes them by their past
    errors. Features and target may be in any units. A word such as "red" is a category, a sentence
    is read word by word, and a date is a timestamp. An absent number is 0; `None` and NaN are
    missing. A row costs O(d^2) for d features, of which there may be 2,048.

    Parameters
    ----------
    method
        `"auto"` is accurate and reports a regret bound. `"fast"` drops the experts that are there
        for the bound. `"paper"` is the published algorithm, with raw features and no intercept.
    alpha
        `None` adapts the penalty. With `method="paper"`, a number runs the single forecaster with
        penalty `alpha` times the first non-zero row's squared norm. Otherwise it adds an expert.
    drift
        Whether to include experts that forget old rows. `"paper"` has none.
    horizon
        How many rows past the last learned one a forecast is typically for: the targets' delay in
        rows, plus 1. Experts and intervals are judged that far ahead.
    nominal_attributes
        The keys of categories that look like numbers, such as postcodes. Words need no mention.
    text_attributes
        The keys of text to be read word by word. Sentences are found by themselves.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from sf_estimators.river import AdaptiveVAWRegressor

    >>> model = AdaptiveVAWRegressor()
    >>> evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE())
    MAE: 0.19...

    The model's loss is provably close to that of any linear model, such as trusting one poll.

    >>> model.regret_bound({"gallup": 1.0}) < 10_000
    True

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
        horizon: int = 1,
        nominal_attributes: Collection[Hashable] | None = None,
        text_attributes: Collection[Hashable] | None = None,
    ):
        self.method = method
        self.alpha = alpha
        self.drift = drift
        self.horizon = horizon
        self._start(assembly.linear_regressor(self), nominal_attributes, text_attributes)

    def merge(self, other: Self) -> Self:
        """Add the rows that `other` has learned to this model, and return this model.

        `other` needs the same class and parameters, and is left as it was. Columns and levels match
        by name. The ridge experts become those of all the rows. The merged model goes on learning,
        but has no regret bound.
        """
        return self._merge(other)


class AdaptiveLogisticClassifier(LinearClassifier):
    """Binary and multiclass logistic regression that needs no scaler, learning rate or penalty.

    It runs a few second-order learners and mixes them by their past log loss. Features may be in
    any units. A word such as "red" is a category, a sentence is read word by word, and a date is a
    timestamp. An absent number is 0; `None` and NaN are missing. Labels are any hashable values,
    and a new one may come at any row. A row costs O(K d^2) for K classes and d features, and O(K d)
    on very wide problems.

    Parameters
    ----------
    method
        `"auto"` is accurate and reports a regret bound. `"fast"` drops the experts that are there
        for the bound. `"paper"` is the published algorithm, with raw features and no intercept.
    drift
        Whether to include experts that forget old rows. `"paper"` has none.
    classes
        Labels that are known beforehand. Others are added as they come.
    horizon
        How many rows past the last learned one a forecast is typically for: the targets' delay in
        rows, plus 1. Experts and intervals are judged that far ahead.
    nominal_attributes
        The keys of categories that look like numbers, such as postcodes. Words need no mention.
    text_attributes
        The keys of text to be read word by word. Sentences are found by themselves.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from sf_estimators.river import AdaptiveLogisticClassifier

    >>> model = AdaptiveLogisticClassifier()
    >>> evaluate.progressive_val_score(datasets.Phishing(), model, metrics.Accuracy())
    Accuracy: 89...%

    References
    ----------
    Mayo, Hadiji and van Erven (2022). Scale-free Unconstrained Online Learning for Curved Losses.

    Agarwal, Kale and Zimmert (2022). Efficient Methods for Online Multiclass Logistic Regression.
    """

    column_kinds = COLUMN_KINDS
    feature_importances = FEATURE_IMPORTANCES

    def __init__(
        self,
        method: str = "auto",
        drift: bool = True,
        classes: Collection[Hashable] | None = None,
        horizon: int = 1,
        nominal_attributes: Collection[Hashable] | None = None,
        text_attributes: Collection[Hashable] | None = None,
    ):
        self.method = method
        self.drift = drift
        self.horizon = horizon
        labels = self._announced(classes)
        self._start(assembly.linear_classifier(self), nominal_attributes, text_attributes, labels)

    def merge(self, other: Self) -> Self:
        """Add the rows that `other` has learned to this model, and return this model.

        `other` needs the same class and parameters, and is left as it was. Columns, levels and
        classes match by name. The result is approximate, and poor if a part lacks some classes. The
        merged model goes on learning, but has no regret bound.
        """
        return self._merge(other)
