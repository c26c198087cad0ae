"""What each dense estimator forecasts on a table with every kind of column.

`python -m tests.golden.cases` records that anew. Do so only for a change that is meant to move
forecasts, once the benchmarks have judged it.
"""

import itertools
from pathlib import Path

import numpy as np

from sf_estimators import river, sklearn
from tests import tickets

PATH = Path(__file__).parent / "forecasts.npz"
N_ROWS, N_PROBES = 700, 40
#: A stream is probed after this many rows: at its start, in the warm-up, after it, and at the end.
STOPS = (20, 100, 300, N_ROWS)
ESTIMATORS = [
    "AdaptiveRegressor",
    "AdaptiveClassifier",
    *(
        f"{name}:{method}"
        for name in (
            "AdaptiveVAWRegressor",
            "AdaptiveLogisticClassifier",
            "AKAARRegressor",
            "KernelLogisticClassifier",
        )
        for method in ("auto", "fast")
    ),
]
STORIES = ["stream-numbers", "stream-table", "fit-table"]
#: "fast" has a part of the experts of "auto", so it is spared these.
MORE_STORIES = ["fit-numbers", "stream-horizon"]
CASES = [
    f"{estimator}-{story}"
    for estimator in ESTIMATORS
    for story in STORIES + MORE_STORIES * ("fast" not in estimator)
]
CASES += ["AdaptiveRegressor-fit-horizon", "AdaptiveLogisticClassifier:fast-fit-horizon"]


def answers(case):
    """Return the forecasts and quantiles of a case, by kind."""
    estimator, route, story = case.split("-")
    name, _, method = estimator.partition(":")
    params = {"method": method} if method else {}
    params |= {"budget": 16} if name.startswith(("AKAAR", "Kernel")) else {}
    params |= {"horizon": 10} if story == "horizon" else {}
    n_classes = (3 if story == "table" else 2) if "Classifier" in name else 0
    twist = {"gap_effect": 0.0, "wander": 8.0} if story == "horizon" else {}
    X, y, weights = tickets.tickets(N_ROWS + N_PROBES, n_classes, **twist)
    if story == "numbers":
        X, weights = X[["age", "size"]], np.ones(len(y))
    probes = X[N_ROWS:]
    if route == "fit":
        model = getattr(sklearn, name)(**params).fit(X[:N_ROWS], y[:N_ROWS], weights[:N_ROWS])
        return tickets.answers(model, probes)
    model, said = getattr(river, name)(**params), []
    for start, stop in itertools.pairwise((0, *STOPS)):
        tickets.teach(model, X[start:stop], y[start:stop], weights[start:stop])
        said.append(tickets.answers(model, probes[:10]))
    return {kind: np.array([each[kind] for each in said]) for kind in said[0]}


if __name__ == "__main__":
    arrays = {f"{case}-{kind}": values for case in CASES for kind, values in answers(case).items()}
    np.savez_compressed(PATH, **arrays)
