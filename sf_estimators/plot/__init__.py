"""Pictures of river models as they learn. Needs matplotlib: install the `plot` extra.

A function that takes a stream trains its models on it, predicting each row before learning it.
Each picture returns the axes that it drew on.
"""

from ._contributions import contributions, feature_importances
from ._forecasts import forecasts
from ._learning import expert_weights, intervals, learning_curves, progressive_losses, regret

__all__ = [
    "contributions",
    "expert_weights",
    "feature_importances",
    "forecasts",
    "intervals",
    "learning_curves",
    "progressive_losses",
    "regret",
]
