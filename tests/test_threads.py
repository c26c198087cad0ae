"""One model, shared by threads or stopped by Ctrl-C."""

import copy
import itertools
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from river import linear_model

from sf_estimators import river, sklearn
from sf_estimators.core import model as core_model
from sf_estimators.core import predictor
from sf_estimators.core.batch import prediction_route
from sf_estimators.core.runtime import locking
from tests import streams

MODELS = [
    river.AdaptiveVAWRegressor(),
    river.AKAARRegressor(budget=8),
    river.AdaptiveMeanRegressor(),
    river.AdaptiveLogisticClassifier(),
    river.AdaptiveLogisticClassifier("paper"),
    river.KernelLogisticClassifier(budget=8),
    river.AdaptiveRegressor(),
    river.SparseLinearClassifier(),
    river.SparseLinearRegressor(),
]
MIXTURE = river.AggregatedRegressor([linear_model.LinearRegression(), MODELS[0].clone()])


@pytest.fixture(autouse=True)
def _eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("model", [*MODELS, MIXTURE], ids=str)
def test_threads_lose_no_row_and_no_key(model):
    model = model.clone()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda t: model.learn_one({t // 4: 1.0}, t % 3), range(100)))
    assert model._learner.rows == 100
    assert set(getattr(model, "models", [model])[-1]._model.schema.slots) == set(range(25))


@pytest.mark.parametrize("model", [*MODELS, MIXTURE], ids=str)
def test_a_reader_sees_whole_rows_only(model):
    X, y = streams.classification(80, 2, 3)
    rows = [(x | {2 + t // 8: 1.0}, int(y[t])) for t, x in enumerate(streams.rows(X))]

    def answer(m):
        return repr(getattr(m, "predict_proba_one", m.predict_one)({0: 1.0, 1: -1.0}))

    alone, shared = model.clone(), model.clone()
    possible = {answer(alone), *(alone.learn_one(*row) or answer(alone) for row in rows)}
    with ThreadPoolExecutor(1) as pool:
        learning = pool.submit(lambda: [shared.learn_one(*row) for row in rows])
        while not learning.done():
            assert {answer(shared), answer(pickle.loads(pickle.dumps(shared)))} <= possible
    learning.result()


@pytest.mark.parametrize("name", sklearn.__all__)
def test_threads_share_a_scikit_learn_model(name):
    X, y = streams.classification(400, 2, 3)
    model = getattr(sklearn, name)().fit(X[:20], y[:20])

    def work(t):
        model.partial_fit(X[t : t + 10], y[t : t + 10])
        return model.predict(X[:50])

    with ThreadPoolExecutor(4) as pool:
        assert np.isfinite(list(pool.map(work, range(20, 400, 10)))).all()
    assert model._learner.rows == 400


FORK = """
import os, signal, threading
import numpy as np
from sf_estimators import river, sklearn

X = np.random.default_rng(0).normal(size=(5000, 3))
batch, member = sklearn.AdaptiveVAWRegressor().fit(X, X[:, 0]), river.AdaptiveVAWRegressor()
mixture, done = river.AggregatedRegressor([member]), threading.Event()
jobs = [
    lambda: batch.partial_fit(X, X[:, 0]),
    lambda: batch.predict(X),
    lambda: mixture.learn_one({"a": 1.0}, 2.0),
]

def repeat(job):
    while not done.is_set():
        job()

signal.alarm(100)
for job in jobs:
    job()
    threading.Thread(target=repeat, args=[job]).start()
for _ in range(5):
    if (child := os.fork()) == 0:
        signal.alarm(10)
        whole = batch._learner.rows % 5000 == 0 and member._learner.rows == mixture._learner.rows
        os._exit(0 if [job() for job in jobs] and whole else 1)
    print(os.waitpid(child, 0)[1], end="")
done.set()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_beside_busy_threads_gets_whole_models():
    result = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True)
    assert result.stdout == "00000", result.stderr


def test_parameters_stay_readable_while_a_refusal_is_undone():
    X, y = streams.regression(30)
    model, seen = sklearn.AdaptiveVAWRegressor().fit(X, y), set()
    sys.setprofile(lambda *_: seen.add(hasattr(model, "method")))
    try:
        with pytest.raises(ValueError, match="finite"):
            model.partial_fit(X, y + np.inf)
    finally:
        sys.setprofile(None)
    assert seen == {True}


def test_batch_predictions_run_side_by_side():
    meeting = None

    def kernel(A, B):
        if meeting:
            meeting.wait(timeout=30)  # breaks unless both threads are inside at once
        return A @ B.T

    X, y = streams.regression(30)
    model = sklearn.AKAARRegressor("paper", kernel=kernel).fit(X, y)
    meeting = threading.Barrier(2)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(model.predict, [X[:3], X[:3]])
    assert np.array_equal(first, second)


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("n_rows", [4, 300])
def test_ctrl_c_in_a_river_batch_changes_nothing(model, n_rows, monkeypatch):
    def interrupted(X, n, *_):
        yield slice(n // 2)
        if n > 1:
            raise KeyboardInterrupt

    X, y = streams.classification(300, 4, 3)
    model = model.clone()
    model.learn_many(pd.DataFrame(X[:20, :2]), y[:20])
    before = copy.deepcopy(model)
    with monkeypatch.context() as patch:
        patch.setattr(core_model, "chunks", interrupted)
        with pytest.raises(KeyboardInterrupt):
            model.learn_many(pd.DataFrame(X[:n_rows]), np.r_[7, y[1:n_rows]])
    assert pickle.dumps(copy.deepcopy(model)) == pickle.dumps(before)


def test_a_fork_waits_for_a_model_that_waits_for_another():
    locks, inside, calls = [locking.Lock(), locking.Lock()], threading.Event(), []

    def aggregate(outer, member):
        with outer.mutex:
            inside.set()
            time.sleep(0.05)
            with member.mutex:
                calls.append(outer)

    for order in (locks, locks[::-1]):  # in one of which the fork takes the member first
        inside.clear()
        threading.Thread(target=aggregate, args=order).start()
        inside.wait()
        locking._before_fork()
        locking._after_fork()
        assert calls.pop() is order[0]


def interrupt(call, at):
    """Press Ctrl-C as the at-th function of the model's own is entered. Say if there was one."""
    countdown = itertools.count(at, -1)

    def count(frame, event, argument):
        is_own = re.search(r"core/model|core/reading|estimators/river", frame.f_code.co_filename)
        if event in ("call", "c_return") and is_own and next(countdown) == 0:
            raise KeyboardInterrupt

    try:
        sys.setprofile(count)
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    return False


@pytest.mark.parametrize("kind", [river.AdaptiveLogisticClassifier, river.SparseLinearClassifier])
@pytest.mark.parametrize(("news", "label"), [({}, 7), ({"c": 1.0, "d": "red"}, 0), ({}, 0)])
# Python drops a Ctrl-C that comes as a generator is closed.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_in_a_row_leaves_keys_labels_and_learner_in_step(kind, news, label):
    start, x = kind(), {"a": 1.0, "b": 2.0}
    for t in range(3):
        start.learn_one(x, t % 2)
    for at in itertools.count(step=3):
        model = copy.deepcopy(start)
        model.predict_one(x | {"request": 7})
        if not interrupt(partial(model.learn_one, x | news, label), at):
            break
        loaded = pickle.loads(pickle.dumps(model))
        for twin in (model, loaded):
            twin.learn_one(x, 1)
        asked = x | {"request": 7}
        assert model.predict_proba_one(asked) == pytest.approx(loaded.predict_proba_one(asked))
    assert at > 3


@pytest.mark.parametrize(
    "name", ["AdaptiveRegressor", "AdaptiveClassifier", "AdaptiveVAWRegressor"]
)
def test_n_jobs_changes_no_number(name, monkeypatch):
    (X, y), threads = streams.shops(400, 0, 2 * ("Classifier" in name)), set()
    model = getattr(sklearn, name)().fit(X, y)
    X = streams.shops(9000 if "VAW" in name else 700, 1)[0]

    def answers():
        if hasattr(model, "classes_"):
            return model.predict_proba(X), model.predict_contributions(X[:300])
        return model.predict(X), model.predict_quantiles(X, [0.2]), model.predict_contributions(X)

    def route(*args):
        threads.add(threading.get_ident())
        return prediction_route(*args)

    monkeypatch.setattr(predictor, "prediction_route", route)
    alone = answers()
    assert len(threads) == 1
    model.set_params(n_jobs=3)
    assert all(map(np.array_equal, answers(), alone))
    assert len(threads) > 1


def test_n_jobs_is_joblibs():
    model, cores = sklearn.AdaptiveVAWRegressor(), joblib.cpu_count()
    for n_jobs, expected in [(None, 1), (5, 5), (-1, cores), (-cores - 9, 1)]:
        assert model.set_params(n_jobs=n_jobs)._n_threads(10_000) == expected
    with joblib.parallel_config(n_jobs=3):
        assert model.set_params(n_jobs=None)._n_threads(10_000) == 3
    for wrong in (0, 1.5, True, "2"):
        with pytest.raises(ValueError, match="n_jobs must be"):
            model.set_params(n_jobs=wrong).fit(*streams.regression(5))


def test_ctrl_c_stops_the_threads_of_a_prediction(monkeypatch):
    X, y = streams.regression(20, 30)
    model, calls = sklearn.AdaptiveVAWRegressor(n_jobs=2).fit(X, y), itertools.count()

    def slow(rows):
        if next(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02)
        return rows[:, 0]

    monkeypatch.setattr(predictor, "prediction_route", lambda *_: (slow, 1))
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        model.predict(np.tile(X, (20, 1)))
    assert next(calls) < 200
    assert threading.active_count() <= before
