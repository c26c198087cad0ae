"""A heuristic that stretches the columns which explain the target, for one of the kernel maps.

One width for all columns cannot follow a target that turns sharply with one of many columns.
"""

from __future__ import annotations

import numpy as np

from ..runtime.compiler import Array

#: Added to each column's share, as a column may matter only together with others.
BENEFIT_OF_THE_DOUBT = 0.02


def emphasis(Z: Array, targets: Array) -> Array:
    """Return a factor for each column of `Z`; their mean square is 1 over those that vary.

    Its square follows the share of the variance of `targets`, which has a column for each output,
    that a smoother on that column alone explains when each row in turn is left out.
    """
    targets = targets - targets.mean(axis=0)
    total, varying = (targets**2).sum(), np.flatnonzero(Z.any(axis=0))
    shares = np.ones(Z.shape[1])
    if total < 1e-12 or len(varying) == 0:
        return shares
    for j in varying:
        closeness = np.exp(-2 * np.subtract.outer(Z[:, j], Z[:, j]) ** 2)
        np.fill_diagonal(closeness, 0.0)
        smooth = closeness @ targets / (closeness.sum(axis=1, keepdims=True) + 1)
        shares[j] = max(1 - ((smooth - targets) ** 2).sum() / total, 0.0) + BENEFIT_OF_THE_DOUBT
    shares[varying] /= shares[varying].mean()
    return np.sqrt(shares)
