"""`monotonic_cst`: the guarantee, what it costs, the bound, and the refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss

from sf_estimators import river, sklearn

DIRECTIONS = {"up": 1, "down": -1}
#: In order: far values, a fine sweep of the learned ones, and neighbouring floats.
FAR = np.array([1.7e308, 1e120, 1e38, 1e12, 9999, 300, 70])
SWEEP = np.sort(np.r_[-FAR, FAR, np.linspace(-4, 4, 33), 1e-300, np.nextafter(1, 2), 1 + 1e-9])
KINDS = ["AdaptiveRegressor", "AdaptiveClassifier"]


def contrary_table(rng, n, kind):
    """Return rows whose targets defy the constraints here and there, with gaps and copies."""
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=["up", "down", "free", "twin"])
    X["twin"] += X["up"]
    X["group"] = rng.choice(["a", "b", "c"], n)
    y = np.sin(2 * X["up"]) + X["up"] * X["free"] - np.abs(X["down"]) + (X["group"] == "a")
    y = (y + 0.3 * rng.normal(size=n)).to_numpy()
    for key in ("up", "down", "free"):
        X.loc[rng.random(n) < 0.05, key] = np.nan
    order = np.where(rng.random(n) < 0.15, np.arange(n) // 2, np.arange(n))
    y = y > -0.5 if kind == "AdaptiveClassifier" else np.exp(y / 2)
    return X.iloc[order].reset_index(drop=True), y[order]


def forecast(model, x, label=True):
    if hasattr(model, "predict_proba_one"):
        return model.predict_proba_one(x).get(label, 0.0)
    return model.predict_one(x)


def forecasts(model, X):
    return model.predict_proba(X)[:, 1] if hasattr(model, "classes_") else model.predict(X)


def steps(model, x, key, label=True, unit=1.0):
    """Return the steps of the forecast, along a sweep that passes through the row's own value."""
    values = np.sort(np.r_[SWEEP, unit * SWEEP[7:-7], np.nan_to_num(x.get(key, 0.0))])
    return np.diff([forecast(model, x | {key: value}, label) for value in values.tolist()])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_no_moment_of_a_stream_breaks_a_constraint(kind, seed):
    rng = np.random.default_rng(seed)
    X, y = contrary_table(rng, 700, kind)
    options = [{}, {"horizon": 5}, {"drift": False, "memory": 0}, {"forest_memory": 0}][seed % 4]
    model = getattr(river, kind)(monotonic_cst=DIRECTIONS, **options)
    rows, late, refit = X.to_dict("records"), rng.integers(300), rng.integers(300, 500)
    moments, moved = {0, 1, 4, 64, 256, late, refit + 5, *rng.integers(300, 700, size=3)}, 0
    for t, x in enumerate(rows):
        x["up"] *= (unit := 1000.0 if t >= refit else 1.0)
        if t < late:
            del x["down"]
        if seed % 2:
            x["text"] = " ".join(rng.choice(["red", "old", "big", "new", "car", "van"], 5))
        if t in moments:
            model = pickle.loads(pickle.dumps(model)) if t % 3 == 0 else model
            learned = rows[rng.integers(t + 1)], rows[max(t - 1, 0)]
            for row in (x, *learned, x | {"free": None, "unknown": 5.0}, x | {"twin": -1e9}, {}):
                for key, direction in DIRECTIONS.items():
                    own = direction * steps(model, row, key, unit=unit)
                    assert own.min() >= 0, (t, row, key)
                    moved += own.sum() > 0.01
        model.learn_one(x, y[t].item(), rng.exponential() if seed % 3 == 2 else 1.0)
    assert moved > 30


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_batches_keep_the_constraints_after_a_fit(kind):
    X, y = contrary_table(np.random.default_rng(0), 900, kind)
    options = {"class_weight": "balanced"} if kind == "AdaptiveClassifier" else {}
    free = getattr(sklearn, kind)(**options).fit(X, y)
    model = clone(free).set_params(monotonic_cst=DIRECTIONS).fit(X, y)
    for key, direction in DIRECTIONS.items():
        swept = X.iloc[np.repeat(range(30), len(SWEEP))].assign(**{key: np.tile(SWEEP, 30)})
        ours, theirs = (forecasts(each, swept).reshape(30, -1) for each in (model, free))
        assert (direction * np.diff(ours)).min() >= 0
        assert (direction * np.diff(theirs)).min() < -0.01
        assert ours[0] == pytest.approx(forecasts(model, swept[: len(SWEEP)]), rel=1e-5)
        for twin in (model.to_river(), model.for_serving().to_river()):
            assert twin.clone().monotonic_cst == DIRECTIONS
            assert (direction * steps(twin, X.iloc[-1].to_dict(), key)).min() >= 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("skew", [0.3, 1.5])
def test_amounts_keep_their_order_near_their_least(skew):
    """There a free model lifts negative forecasts, and pulls small ones towards their means."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 2))
    y = np.exp(skew * (X.sum(axis=1) + rng.normal(size=800)))
    model = sklearn.AdaptiveRegressor(monotonic_cst=[1, 0], forest_memory=0).fit(X, y)
    swept = np.c_[np.tile(np.linspace(-20, 2, 1000), 5), np.repeat(range(-2, 3), 1000)]
    assert np.diff(model.predict(swept).reshape(5, -1)).min() >= 0


def true_table(n, kind, seed=0):
    """The first column has a strong effect, and the third stands in for it."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    X[:, 2] += X[:, 0]
    scores = 3 * X[:, 0] - np.tanh(2 * X[:, 1]) - X[:, 2] + np.sin(2 * X[:, 3])
    if kind == "AdaptiveClassifier":
        return X, scores + rng.logistic(size=n) > 0
    return X, scores + 0.5 * rng.normal(size=n)


@pytest.mark.parametrize("kind", KINDS)
def test_a_true_constraint_costs_little(kind):
    (X, y), (new, truth) = true_table(1500, kind), true_table(2000, kind, 1)
    losses = []
    for directions in (None, [1, -1, 0, 0]):
        model = getattr(sklearn, kind)(monotonic_cst=directions).fit(X, y)
        ours = forecasts(model, new)
        losses.append(log_loss(truth, ours) if y.dtype == bool else np.mean((ours - truth) ** 2))
    assert losses[1] < 1.03 * losses[0]
    assert model.feature_importances_.argmax() == 0
    swept = np.c_[np.linspace(-3, 3, 20), np.tile(new[0, 1:], (20, 1))]
    parts = model.predict_contributions(swept).reshape(20, -1, 5)[:, -1, 0]
    assert np.diff(parts).min() >= 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_serving_copy_forecasts_alike_if_every_column_is_constrained(kind):
    X, y = true_table(400, kind)
    model = getattr(sklearn, kind)(monotonic_cst=[1, -1], memory=0).fit(X[:, :2], y)
    served, new = model.for_serving(), X[:40, 2:]
    assert forecasts(served, new) == pytest.approx(forecasts(model, new), rel=1e-12)
    saved = pickle.dumps(served)
    assert not any(row.tobytes() in saved for row in X[:, :2])


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_holds_against_linear_models_of_the_free_columns(kind):
    """The constraint is false, so that the certified experts are needed."""
    X, y = true_table(600, kind)
    model = getattr(sklearn, kind)(monotonic_cst={0: -1}).fit(X, y)
    if y.dtype == bool:
        best = LogisticRegression(C=1e6).fit(X[:, 1:], y)
        loss = log_loss(y, best.predict_proba(X[:, 1:]), normalize=False)
    else:
        best = LinearRegression().fit(X[:, 1:], y)
        loss = np.sum((y - best.predict(X[:, 1:])) ** 2) / 2
        assert model.regret_ == pytest.approx(model.cumulative_loss_ - loss, rel=1e-4)
    coef = np.r_[0.0, best.coef_.ravel()]
    bound = model.regret_bound(coef, best.intercept_)
    assert model.cumulative_loss_ - loss <= bound <= model.cumulative_loss_
    with pytest.raises(ValueError, match="Feature 0 is in monotonic_cst"):
        model.regret_bound(coef + 1)


@pytest.mark.parametrize("labels", [("no", "yes"), (0, 1), (-1, 1), (1, 2), (-1, 0), (9, "a")])
@pytest.mark.parametrize("first", [0, 1])
def test_the_direction_is_for_the_label_that_sorts_last(labels, first):
    """The first label is alone for long enough that a forest grows on it."""
    rng, model = np.random.default_rng(0), river.AdaptiveClassifier(monotonic_cst={"up": 1})
    for t, value in enumerate(rng.normal(size=260).tolist()):
        label = labels[first if t < 130 else int(value > 0)]
        model.learn_one({"up": value}, label)
        if t in (132, 140, 259):
            assert steps(model, {}, "up", labels[1]).min() >= 0
    assert steps(model, {}, "up", labels[1]).sum() > 0.2


@pytest.mark.parametrize(
    ("directions", "message"),
    [
        ({"group": 1}, "for numbers, but feature 'group'"),
        ({"time": -1}, "for numbers, but feature 'time'"),
        ({"text": 1}, "for numbers, but feature 'text'"),
        ({"zip": 1}, "for numbers, but feature 'zip'"),
        ({"upp": 1}, "'upp', which is neither the name"),
        ({"up": 2}, "-1, 0 or 1 for 'up'"),
        ({"up": True}, "-1, 0 or 1 for 'up'"),
        ([1, 0], "a value for each of the 5 columns"),
        ("up", "a value for each of the 5 columns"),
    ],
)
def test_a_bad_constraint_leaves_a_fitted_model_as_it_was(directions, message):
    X = pd.DataFrame({"up": np.arange(8.0), "group": list("abababab"), "text": "a b", "zip": 7})
    X["time"] = pd.date_range("2020", periods=8)
    model = sklearn.AdaptiveRegressor(categorical_features=["zip"], text_features=["text"])
    before = model.fit(X, X["up"]).predict(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(monotonic_cst=directions).fit(X, -X["up"])
    assert (model.predict(X) == before).all()


def test_a_stream_refuses_a_category_and_a_third_class_and_goes_on():
    model = river.AdaptiveClassifier(monotonic_cst={"up": 1, "late": -1})
    model.learn_one({"up": 1.0}, "b")
    model.learn_one({"up": 0.0}, "a")
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="for numbers, but feature 'late'"):
        model.learn_one({"up": 2.0, "late": "red"}, "a")
    with pytest.raises(ValueError, match="two classes only"):
        model.learn_one({"up": 2.0, "new": 1.0}, "c")
    x = {"up": 0.3}
    assert model.predict_proba_one(x) == pickle.loads(before).predict_proba_one(x)
    assert model.column_kinds == {"late": "empty", "up": "number"}
    with pytest.warns(UserWarning, match="'late', which has had no value") as caught:
        model.learn_many(pd.DataFrame({"up": np.arange(60.0)}), pd.Series(["a", "b"] * 30))
    assert len(caught) == 1


def test_bad_constraints_are_refused_at_the_start():
    with pytest.raises(ValueError, match="None or a dict"):
        river.AdaptiveRegressor(monotonic_cst=[1])
    with pytest.raises(ValueError, match="for numbers"):
        river.AdaptiveRegressor(monotonic_cst={"zip": 1}, nominal_attributes=["zip"])
    with pytest.raises(ValueError, match="two classes only"):
        river.AdaptiveClassifier(monotonic_cst={"up": 1}, classes=[1, 2, 3])
    with pytest.raises(ValueError, match="two classes only"):
        sklearn.AdaptiveClassifier(monotonic_cst=[1]).fit([[0], [1], [2]], [0, 1, 2])


def test_zeros_constrain_nothing():
    X, y = true_table(100, "AdaptiveRegressor")
    free, zeros = (sklearn.AdaptiveRegressor(monotonic_cst=c).fit(X, y) for c in (None, [0] * 4))
    assert (free.predict(X) == zeros.predict(X)).all()
