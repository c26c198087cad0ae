"""The least-squares fit to all rows so far, recovered from a ridge expert with a small penalty."""

import numpy as np
import scipy

from ..experts.linear import givens
from ..runtime.compiler import Array
from .bounds import UnknownRegretError

#: A direction is collinear if the rows give less than this share of its curvature.
COLLINEAR = 1e-10
#: Past this condition number, a collinear direction's rounding could pass for data.
WORST_CONDITION = 1e10
#: A column whose fixed scale is this many times its usual one began with a wild value.
WILD = 1e6
TOO_WIDE = "some features are nearly collinear, and span too many orders of magnitude for float64"


def least_squares_loss(
    factor: Array, penalty: float, minimum: float, fixed: Array, usual: Array
) -> float:
    """`minimum` is that of the ridge objective, whose matrix and minimiser the factor holds.

    The columns have the `fixed` scales there, and the `usual` ones in the scaler.
    """
    n, roots = len(factor), np.sqrt(np.diag(factor))
    inverse = scipy.linalg.solve_triangular(
        factor[:, :-1], np.diag(1 / roots), unit_diagonal=True, check_finite=False
    )
    if not np.abs(givens.column_norms(factor)[:, None] * inverse).max() < WORST_CONDITION:
        raise UnknownRegretError(TOO_WIDE)
    shares, axes = np.linalg.eigh(np.eye(n) - penalty * inverse @ inverse.T)
    w, real = givens.minimiser(factor) @ axes, shares > COLLINEAR
    # Wild first values shrink all later ones, whose columns may then merely look collinear.
    if not real.all() and ((fixed > WILD * usual) & (usual > 0)).sum() > 1:
        raise UnknownRegretError(TOO_WIDE)
    # Along a collinear direction, ridge's gain is given back rather than completed.
    gains = np.where(real, 1 / np.maximum(shares, COLLINEAR), -1.0) * penalty * w * w / 2
    return max(minimum - float(gains.sum()), 0.0)
