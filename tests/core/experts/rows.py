import numpy as np

from sf_estimators.core.columns.rows import Rows


def rows_of(X, base, y=0.0, weight=0.0):
    """Return fresh rows as a family gets them, with raw values that need no scaling."""
    rows = Rows(X, X.shape[1], 1, 1)
    notes, rows.codes[:], rows.base[:] = rows.notes, X, base
    notes["y"], notes["residual"], notes["weight"], notes["target"] = y, y, weight, np.nan
    notes["worth"] = notes["chance"] = notes["scale"] = notes["shrinkage"] = 1.0
    return rows


def step(family, rows, weight, function=None):
    """Return each expert's forecasts, by the family's own step unless another is given."""
    n, kernel = len(family.names()), family.step_kernel()
    arguments = rows.handle, rows.Z, weight, np.ones(n), np.full((n, *rows.base.shape), np.nan)
    if function or not kernel:
        (function or family.step)(*arguments)
    else:
        kernel(family.handle, *arguments)
    return arguments[-1]
