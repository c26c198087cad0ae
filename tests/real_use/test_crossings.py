"""Features that each work alone, drawn together at random. The model must go on learning."""

import contextlib
import itertools
import pickle
import sys
import zlib
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

from sf_estimators import river, sklearn
from tests import tickets
from tests.golden.cases import ESTIMATORS

N_ROWS, N_TESTED = 600, 150
FEATURES = [
    "horizon",
    "gaps",
    "late column",
    "late class",
    "levels",
    "times",
    "words",
    "weights",
    "repeats",
    "batches",
]
#: What a crossing surely has, and surely lacks. Each other feature has an even chance.
MIXES = {
    "all": (FEATURES[:-1], ["batches"]),
    "some": ([], []),
    "numbers": (["horizon", "gaps"], ["levels", "times", "words"]),
}
#: Rows at which a model starts, or changes its shape.
TURNS = [0, 1, 63, 255, 256, 511]


def draw_table(rng, features, classifies):
    """Return a frame, its targets and weights, and the row at which the late things come."""
    n, late = N_ROWS + N_TESTED, int(rng.integers(2, 400))
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n)})
    score = 3 * X["a"].to_numpy() + 0.3 * rng.normal(size=n)
    if "gaps" in features:
        gap = rng.random(n) < 0.2
        X.loc[gap, "b"], score = np.nan, score + 2 * gap
    if "late column" in features:
        X["c"] = np.where(np.arange(n) < late, np.nan, rng.normal(size=n))
        score += X["c"].fillna(0).to_numpy()
    if "levels" in features:
        level = rng.integers(3 + np.arange(n) // 100)
        X["level"], score = [f"l{k}" for k in level], score + level % 2
    if "times" in features:
        hours = np.cumsum(rng.integers(1, 9, size=n))
        X["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
        score += hours % 24 < 12
    if "words" in features:
        X["words"] = [" ".join(words) for words in rng.choice(tickets.WORDS, (n, 5))]
        score += X["words"].str.contains("slow").to_numpy()
    X["a"] = 1e3 * X["a"] + 1e5
    y = score - np.median(score)
    if classifies:
        is_top = (y > 3) & (np.arange(n) >= late) & ("late class" in features)
        y = tickets.LABELS[(y > 0) + is_top.astype(int)]
    rows = np.arange(n)
    if "repeats" in features:
        rows[:N_ROWS] -= rng.random(N_ROWS) < 0.3
    weights = rng.choice([0, 0.5, 1, 4], n) if "weights" in features else np.ones(n)
    return X.iloc[rows.clip(0)], y[rows.clip(0)], weights, late


def learn(model, table, span, in_batch):
    X, y, weights = (part[span] for part in table)
    if isinstance(model, BaseEstimator):
        classes = {"classes": np.unique(table[1])} if y.dtype.kind == "U" else {}
        if weights.any():
            model.partial_fit(X, y, sample_weight=weights, **classes)
    elif in_batch:
        model.learn_many(X.dropna(axis=1, how="all"), y, weights)
    else:
        for x, target, weight in zip(X.to_dict("records"), y.tolist(), weights, strict=True):
            if pd.isna(x.get("c")):
                x.pop("c", None)
            model.learn_one(x, target, w=weight)


def count_calls(work, stop_at=None):
    """Press Ctrl-C as that call of a function is entered, which is where Python takes signals."""
    calls = itertools.count()

    def watch(frame, event, argument):
        is_ours = event == "call" and "sf_estimators" in frame.f_code.co_filename
        if is_ours and next(calls) == stop_at:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        try:
            sys.setprofile(watch)
            work()
        finally:
            sys.setprofile(None)
    return next(calls)


def reloaded(model):
    return pickle.loads(pickle.dumps(model))


def assert_has_learned(model, table):
    """Its loss must be well under that of the best constant forecast."""
    X, y, _ = (part[N_ROWS:] for part in table)
    answers = tickets.answers(model, X)
    assert all(np.isfinite(values).all() for values in answers.values())
    if y.dtype.kind == "f":
        assert np.mean((answers["forecasts"] - y) ** 2) < 0.4 * y.var()
        return
    classes = getattr(model, "classes_", tickets.LABELS)
    chances = answers["forecasts"][y[:, None] == classes]
    shares = (y[:, None] == y).mean(axis=1)
    assert -np.log(chances).mean() < -0.75 * np.log(shares).mean()


@pytest.fixture(params=itertools.product(ESTIMATORS, ["river", "sklearn"], MIXES), ids="-".join)
def crossing(request):
    """Return a generator, a new model, its table, the spans of its calls, and how to make those."""
    estimator, adapter, mix = request.param
    rng = np.random.default_rng(zlib.crc32("".join(request.param).encode()))
    has, lacks = MIXES[mix]
    features = [f for f in FEATURES if (rng.random() < 0.5 or f in has) and f not in lacks]
    name, _, method = estimator.partition(":")
    params = {"method": method} if method else {}
    params |= {"budget": 16} if name.startswith(("AKAAR", "Kernel")) else {}
    params |= {"horizon": int(rng.choice([2, 10, 50]))} if "horizon" in features else {}
    model = getattr({"river": river, "sklearn": sklearn}[adapter], name)(**params)
    *table, late = draw_table(rng, features, "Classifier" in name)
    alone = np.array([*TURNS, late, *rng.integers(N_ROWS - 1, size=3)])
    edges = np.unique([*alone, *(alone + 1), N_ROWS]).tolist()
    spans = [slice(*ends) for ends in itertools.pairwise(edges)]
    return rng, model, table, spans, "batches" in features


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_learns_and_a_pickle_from_any_row_agrees(crossing):
    rng, model, table, spans, in_batch = crossing
    saved_at = rng.integers(len(spans))
    for span in spans[:saved_at]:
        learn(model, table, span, in_batch)
    twin = reloaded(model)
    for each, span in itertools.product([model, twin], spans[saved_at:]):
        learn(each, table, span, in_batch)
    probes = table[0][-10:]
    np.testing.assert_equal(tickets.answers(reloaded(twin), probes), tickets.answers(model, probes))
    assert_has_learned(model, table)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_learns_and_pickles_after_ctrl_c_at_any_call(crossing):
    rng, model, table, spans, in_batch = crossing
    for span in spans:
        if span.stop == span.start + 1:
            # The rehearsal also compiles, and loads the pickle that the last Ctrl-C left.
            n_calls = count_calls(partial(learn, reloaded(model), table, span, in_batch))
            count_calls(partial(learn, model, table, span, in_batch), rng.integers(n_calls + 1))
        else:
            learn(model, table, span, in_batch)
    assert_has_learned(reloaded(model), table)
