import numpy as np

from sf_estimators.core.columns.rows import NOTE, Rows


def rows_of(X, base, y=0.0, weight=0.0):
    """Return fresh rows as a family gets them, with raw values that need no scaling."""
    notes = np.zeros(len(X), NOTE)
    notes["y"], notes["weight"], notes["target"] = y, weight, np.nan
    notes["worth"] = notes["chance"] = notes["scale"] = notes["shrinkage"] = 1.0
    return Rows(X, X, np.c_[np.ones(len(X)), X], notes, base, float(y), float(weight))
