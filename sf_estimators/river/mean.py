"""Forecasting a target without features."""

from ..core.learners.mean import MeanRegressor
from ..core.model import Model
from ..core.reading.rules import Rules
from ..core.reading.schema import Schema
from ._regressor import Regressor


class AdaptiveMeanRegressor(Regressor):
    """Forecasts the target's mean, shrunk towards 0 by as much as the data call for.

    It checks the features as the other estimators do, and then ignores them. Use it as a
    baseline with a guarantee: `regret_bound(intercept=c)` bounds its regret against always
    forecasting `c`.

    Examples
    --------
    >>> from sf_estimators.river import AdaptiveMeanRegressor

    >>> model = AdaptiveMeanRegressor()
    >>> for y in [9.0, 11.0] * 500:
    ...     model.learn_one({}, y)
    >>> round(model.predict_one({}), 1)
    10.0

    References
    ----------
    Mayo, Hadiji and van Erven (2022). Scale-free Unconstrained Online Learning for Curved Losses.
    """

    def __init__(self) -> None:
        schema = Schema(Rules("nominal_attributes"), keys_vary=True)
        self._model = Model(MeanRegressor(), schema.replaced(steady=()))  # it misses no key
