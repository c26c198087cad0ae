"""Forecasting a target without features."""

from typing import Any

from sklearn.utils import Tags

from ..core.learners.mean import MeanRegressor
from ._regressor import Regressor


class AdaptiveMeanRegressor(Regressor):
    """Forecasts the target's mean, shrunk towards 0 by as much as the data call for.

    The target may be a vector: give `y` a column for each coordinate. The features are checked
    and then ignored. Use it as a baseline with a guarantee: `regret_bound(intercept=c)` bounds
    its regret against always forecasting `c`.

    Parameters
    ----------
    shuffle : bool, default=True
        Whether `fit` shuffles the rows, since stored tables are often sorted.
    random_state : int, RandomState instance or None, default=0
        Seeds the shuffle.
    verbose : bool, default=False
        Whether `fit` shows a progress bar.

    Examples
    --------
    >>> import numpy as np
    >>> from sf_estimators.sklearn import AdaptiveMeanRegressor
    >>> X, y = np.zeros((1000, 1)), np.tile([[9.0, -1.0], [11.0, -3.0]], (500, 1))
    >>> AdaptiveMeanRegressor().fit(X, y).predict(X[:1]).round(1)
    array([[10., -2.]])
    """

    _multi_output = True

    def __init__(self, *, shuffle: bool = True, random_state: Any = 0, verbose: bool = False):
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.regressor_tags.poor_score = True
        return tags

    def _new_learner(self) -> Any:
        return MeanRegressor(self._target_shape)
