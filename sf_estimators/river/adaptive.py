"""The first choice for a table: linear experts, neighbours, and boosted trees that regrow."""

import copy
from collections.abc import Collection, Hashable, Mapping
from typing import NoReturn, Self

from ..core import assembly, merging
from ..core.runtime.validation import check_directions
from ._base import COLUMN_KINDS, FEATURE_IMPORTANCES, REGRET
from ._classifier import Classifier
from ._regressor import Regressor


class AdaptiveRegressor(Regressor):
    """Regression on any table, with nothing to tune, scale or encode.

    It blends the linear model of `AdaptiveVAWRegressor` with neighbour experts and with boosted
    trees that grow a little at each row, so it never stops to retrain. It reads rows as that model
    does, and keeps its regret bound. A row costs O(memory d + d^2) for d features.

    Parameters
    ----------
    drift
        Whether to include linear experts that forget old rows.
    horizon
        How many rows past the last learned one a forecast is typically for: the targets' delay in
        rows, plus 1. Experts and intervals are judged that far ahead.
    memory
        The most rows that the neighbour experts remember. 0 turns them off. A pickle holds them.
    forest_memory
        The same for the trees.
    nominal_attributes
        The keys of categories that look like numbers, such as postcodes. Words need no mention.
    text_attributes
        The keys of text to be read word by word. Sentences are found by themselves.
    monotonic_cst
        By key, 1 for a number whose rise may never lower the forecast, and -1 for one whose rise
        may never raise it. The regret bound is then against models of the other numbers.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from sf_estimators.river import AdaptiveRegressor

    >>> stream = datasets.synth.Friedman(seed=0).take(2000)
    >>> evaluate.progressive_val_score(stream, AdaptiveRegressor(), metrics.R2())
    R2: 0.9...
    """

    column_kinds = COLUMN_KINDS
    feature_importances = FEATURE_IMPORTANCES
    monotonic_cst = None  # for the pickles from before this parameter
    regret = REGRET

    def __init__(
        self,
        *,
        drift: bool = True,
        horizon: int = 1,
        memory: int = 4096,
        forest_memory: int = 131_072,
        nominal_attributes: Collection[Hashable] | None = None,
        text_attributes: Collection[Hashable] | None = None,
        monotonic_cst: Mapping[Hashable, int] | None = None,
    ):
        self.drift = drift
        self.horizon = horizon
        self.memory = memory
        self.forest_memory = forest_memory
        self.monotonic_cst = copy.copy(monotonic_cst)
        learner = assembly.regressor(self, bool(check_directions(monotonic_cst)))
        self._start(learner, nominal_attributes, text_attributes)

    def merge(self, other: Self) -> NoReturn:
        """Raise a `TypeError`: only the linear models can merge."""
        merging.refuse(self)


class AdaptiveClassifier(Classifier):
    """Classification on any table, with nothing to tune, scale or encode.

    It blends the linear model of `AdaptiveLogisticClassifier` with neighbour experts and with
    boosted trees that grow a little at each row, so it never stops to retrain. It reads rows and
    labels as that model does, and keeps its regret bound. A row costs O(memory d + K d^2) for d
    features and K classes.

    Parameters
    ----------
    drift
        Whether to include linear experts that forget old rows.
    horizon
        How many rows past the last learned one a forecast is typically for: the targets' delay in
        rows, plus 1. Experts are judged that far ahead.
    memory
        The most rows that the neighbour experts remember, in a pickle too. 0 turns them off, and
        with them the kernel map.
    forest_memory
        The most rows that the trees grow on. 0 turns them off.
    classes
        Labels that are known beforehand. Others are added as they come.
    nominal_attributes
        The keys of categories that look like numbers, such as postcodes. Words need no mention.
    text_attributes
        The keys of text to be read word by word. Sentences are found by themselves.
    monotonic_cst
        For two classes. By key, 1 for a number whose rise may never lower the probability of the
        label that sorts last, such as True, and -1 for one whose rise may never raise it. The
        regret bound is then against models of the other numbers.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from sf_estimators.river import AdaptiveClassifier

    >>> stream = datasets.Phishing()
    >>> evaluate.progressive_val_score(stream, AdaptiveClassifier(), metrics.Accuracy())
    Accuracy: 9...%
    """

    column_kinds = COLUMN_KINDS
    feature_importances = FEATURE_IMPORTANCES
    monotonic_cst = None  # for the pickles from before this parameter

    def __init__(
        self,
        *,
        drift: bool = True,
        horizon: int = 1,
        memory: int = 4096,
        forest_memory: int = 131_072,
        classes: Collection[Hashable] | None = None,
        nominal_attributes: Collection[Hashable] | None = None,
        text_attributes: Collection[Hashable] | None = None,
        monotonic_cst: Mapping[Hashable, int] | None = None,
    ):
        self.drift = drift
        self.horizon = horizon
        self.memory = memory
        self.forest_memory = forest_memory
        self.monotonic_cst = copy.copy(monotonic_cst)
        labels = self._announced(classes)
        learner = assembly.classifier(self, bool(check_directions(monotonic_cst)))
        self._start(learner, nominal_attributes, text_attributes, labels)

    def merge(self, other: Self) -> NoReturn:
        """Raise a `TypeError`: only the linear models can merge."""
        merging.refuse(self)
