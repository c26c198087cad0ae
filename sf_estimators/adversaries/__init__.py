"""Random streams on which every learner has large regret, each with its lower bound.

They come from the lower-bound proofs in Mayo, Hadiji and van Erven, "Scale-free Unconstrained
Online Learning for Curved Losses" (COLT 2022). A `*_lower_bound` holds for the regret *averaged
over seeds*, against the best coefficients of Euclidean norm at most `radius`; one seed may fall
below it. The square loss is half the squared error. docs/lower-bounds.md has the arguments and
the departures from the paper.

In every stream, row t is `x_max` times the unit vector number ``t % dim``, so that the columns
are separate one-dimensional problems.

Examples
--------
>>> from sf_estimators.adversaries import beta_lower_bound, beta_stream
>>> X, y = beta_stream(1000, dim=2, radius=1.0, seed=0)
>>> X.shape, y.shape
((1000, 2), (1000,))
>>> round(beta_lower_bound(1000, dim=2, radius=1.0), 2)
3.68
"""

from ._classification import (
    hinge_lower_bound,
    hinge_tradeoff_bound,
    logistic_lower_bound,
    logistic_stream,
)
from ._regression import beta_lower_bound, beta_stream, sign_lower_bound, sign_stream

__all__ = [
    "beta_lower_bound",
    "beta_stream",
    "hinge_lower_bound",
    "hinge_tradeoff_bound",
    "logistic_lower_bound",
    "logistic_stream",
    "sign_lower_bound",
    "sign_stream",
]
