import pickle
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import RidgeCV
from sklearn.metrics import mean_squared_error as mse

from sf_estimators import river, sklearn
from sf_estimators.core.columns import level_table
from sf_estimators.core.columns.roles import MOST_TOKENS, WORDS
from sf_estimators.core.reading.text import listed
from sf_estimators.core.reading.words import tokens

LATIN = [a + b + c for a in "bdgklm" for b in "aeiou" for c in "npst"]
CHINESE = [chr(0x4E00 + 2 * k) + chr(0x4E01 + 2 * k) for k in range(120)]
TAGS = np.array([f"tag {k}" for k in range(20)])


def reviews(n, words=LATIN, space=" ", seed=0):
    """Return a table, and targets in which a strong number drowns the words."""
    effects, rng = np.random.default_rng(0).normal(size=120), np.random.default_rng(seed)
    rows, price = [rng.choice(120, 6, replace=False) for _ in range(n)], rng.normal(size=n)
    X = pd.DataFrame({"price": price, "text": [space.join(np.take(words, row)) for row in rows]})
    return X, rng.normal([effects[row].sum() for row in rows] + 30 * price, 0.5)


@pytest.mark.parametrize(("words", "space"), [(LATIN, " "), (CHINESE, "")])
def test_words_are_learned_as_by_ridge_on_tfidf(words, space):
    X, y = reviews(1800, words, space)
    model = sklearn.AdaptiveVAWRegressor().fit(X[:1500], y[:1500])
    counts = TfidfVectorizer().fit_transform(reviews(1800)[0]["text"]).toarray()
    by_hand = np.c_[X["price"], counts]
    peer = RidgeCV().fit(by_hand[:1500], y[:1500]).predict(by_hand[1500:])
    assert mse(y[1500:], model.predict(X[1500:])) < 2.5 * mse(y[1500:], peer) < 1
    assert model.column_kinds_ == {"price": "number", "text": "words"}
    assert model.coef_ == pytest.approx([30, 0], abs=0.2)
    assert model.feature_importances_[1] == pytest.approx(2.4 / 32.4, rel=0.3)
    shouted = X[-5:].assign(text=X["text"].str.upper().str.normalize("NFD"))
    assert model.predict(shouted) == pytest.approx(model.predict(X[-5:]), abs=0.1)


@pytest.mark.parametrize("form", [list, set, tuple, np.array, "|".join, "; ".join, ",".join])
def test_tags_are_learned_as_by_ridge_on_indicators(form):
    rng = np.random.default_rng(0)
    has = rng.random((900, 20)) < 0.15
    X, y = pd.DataFrame({"tags": [form(TAGS[row].tolist()) for row in has]}), has @ np.arange(20.0)
    y = rng.normal(y, 4)
    model, peer = sklearn.AdaptiveVAWRegressor().fit(X[:700], y[:700]), RidgeCV()
    peer.fit(has[:700], y[:700])
    assert mse(y[700:], model.predict(X[700:])) < 1.5 * mse(y[700:], peer.predict(has[700:]))
    assert model.column_kinds_ == {"tags": "tags"}
    if form is list:
        listed = pl.DataFrame({"tags": X["tags"].tolist()})
        assert model.predict(listed) == pytest.approx(model.predict(X))


@pytest.mark.parametrize(
    "name", ["AdaptiveVAWRegressor", "AdaptiveRegressor", "SparseLinearRegressor"]
)
def test_rows_batches_and_a_saved_model_agree(name):
    X, y = reviews(320)
    X["tags"] = [None, None, *([f"t{k % 3}", f"u{k % 7}"] for k in range(318))]
    one, many = getattr(river, name)(), getattr(river, name)()
    for t, (x, target) in enumerate(zip(X.to_dict("records"), y, strict=True)):
        loss = one.cumulative_loss + (one.predict_one(x) - target) ** 2 / 2
        one.learn_one(x, target)
        assert one.cumulative_loss == pytest.approx(loss)
        one = pickle.loads(pickle.dumps(one)) if t in (5, 100) else one
    many.learn_many(X, y)
    assert one.cumulative_loss == pytest.approx(many.cumulative_loss, rel=1e-3)
    assert [*map(many.predict_one, X.to_dict("records"))] == pytest.approx([*many.predict_many(X)])


@pytest.mark.parametrize("name", ["AdaptiveLogisticClassifier", "SparseLinearClassifier"])
@pytest.mark.parametrize("n_classes", [2, 12])
def test_a_word_gives_away_the_class(name, n_classes):
    (X, _), y = reviews(1200), np.arange(1200) % n_classes
    X["text"] += [f" topic{k}x{t % 5}" for t, k in enumerate(y)]
    model = getattr(sklearn, name)().fit(X[:1000], y[:1000])
    assert model.score(X[1000:], y[1000:]) > 0.9
    assert getattr(model, "feature_importances_", [0, 1])[1] > 0.7


@pytest.mark.parametrize("name", ["AdaptiveLogisticClassifier", "SparseLinearClassifier"])
@pytest.mark.parametrize(
    ("form", "letters", "length"),
    [
        ("https://www.{}.org/{}?q={}", "abcdefghijklmnop", 5),
        (r"C:\{}\{}\{}.txt", "abcdefghijklmnop", 5),
        ("{}_{}_{}", "abcdefghijklmnop", 5),
        ("{}X{}X{}", "abcdefghijklmnop", 5),
        ("{}{}{}", "abcdefghijklmnop", 6),
        ("{1}{2}", "абвгдежзиклмнопр", 5),
        ("{0}{2} {1}{2}", [chr(0xAC00 + 7 * k) for k in range(400)], 2),
    ],
    ids=["links", "paths", "snake case", "camel case", "compounds", "endings", "Korean"],
)
def test_a_part_of_a_word_gives_away_the_class(name, form, letters, length):
    rng, y = np.random.default_rng(0), np.arange(900) % 2
    parts = ["".join(rng.choice(list(letters), length)) for _ in range(400)]
    rows = [(rng.choice(parts[20:]), rng.choice(parts[k:20:2]), rng.choice(parts[20:])) for k in y]
    X = pd.DataFrame({"page": [form.format(*row) for row in rows]})
    assert getattr(sklearn, name)().fit(X[:700], y[:700]).score(X[700:], y[700:]) > 0.95


def test_ids_and_a_few_joined_names_stay_categories():
    rng = np.random.default_rng(0)
    ids = [str(uuid.UUID(bytes=rng.bytes(16))) for _ in range(500)]
    X = pd.DataFrame({"id": ids * 2, "job": ["self-emp-not-inc", "blue_collar"] * 500})
    model = sklearn.AdaptiveVAWRegressor().fit(X, rng.normal(size=1000))
    assert set(model.column_kinds_.values()) == {"category"}


@pytest.mark.parametrize(
    ("items", "texts"),
    [
        (["a b", "c"], ["['a b', 'c']", '["a b","c"]', "['a b' 'c']", "{'a b', 'c'}", '{"a b",c}']),
        (["it's", 3], [str(["it's", 3]), str([np.str_("it's"), np.int64(3)])]),
        ([], ["[]", "{}", "set()"]),
        (("a", None), ["('a', None)"]),
        (None, ["[deleted]", "(12)", "(0, 5]", "[0.5, 1.5]", "{'a': 1}", "[['a']]", "[007]", ""]),
    ],
)
def test_lists_that_were_written_as_text(items, texts):
    assert [listed(text) for text in texts] == [items] * len(texts)


def test_what_is_text_can_be_named():
    X = pd.DataFrame({"city": ["New York", "San Jose"] * 60, "note": ["very good", "bad"] * 60})
    X["pair"], y = [("a", 1), ("a", 2)] * 60, np.tile([1.0, 0.0], 60)
    model = sklearn.AdaptiveVAWRegressor(text_features=["note"], categorical_features=["pair"])
    kinds = {"city": "category", "note": "words", "pair": "category"}
    assert model.fit(X, y).column_kinds_ == kinds
    stream = river.AdaptiveVAWRegressor(text_attributes=["note"], nominal_attributes=["pair"])
    stream.learn_many(X, y)
    assert stream.column_kinds == kinds
    X, y = reviews(100)
    assert model.set_params(text_features=None, categorical_features=["text"]).fit(X, y)
    assert model.column_kinds_["text"] == "category"
    for named, cause in [(["text"], "'text' is named both"), ("text", "text_features must")]:
        with pytest.raises(ValueError, match=cause):
            model.set_params(text_features=named).fit(X, y)


@pytest.mark.parametrize("value", [[0.5, 1.5], [["a"]], {"a": 1}, ["a"] * 10_001])
def test_a_vector_is_no_list_of_tags(value):
    model = river.AdaptiveVAWRegressor()
    for _ in range(2):
        before = pickle.dumps(model)
        with pytest.raises(ValueError, match="'tags'"):
            model.learn_one({"tags": value}, 1.0)
        assert pickle.dumps(model) == before
        model.learn_one({"tags": ["a"]}, 1.0)


def test_long_texts_are_cut_and_old_words_forgotten(monkeypatch):
    monkeypatch.setattr(level_table, "MOST_LEVELS", 2048)
    model, sizes = river.AdaptiveVAWRegressor(text_attributes=["text"]), []
    for t in range(900):
        model.learn_one({"text": f"w{t}a w{t}b w{t}c w{t}d {'good' * (t % 2)}"}, t % 2)
        sizes += [len(pickle.dumps(model._learner.pool.words.table.values))] * (t > 300)
    assert max(sizes) == min(sizes)
    assert model.predict_one({"text": "new and good"}) > model.predict_one({"text": "new"}) + 0.5
    essay = " ".join(f"w{k}" for k in range(10**5))
    assert tokens(essay, WORDS) == tokens(essay[:5000], WORDS)
    assert len(tokens(essay, WORDS)) == MOST_TOKENS


@pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
def test_copies_do_not_leak_through_their_words():
    X, y = reviews(900)
    X["text"] += [f" serial{t} batch{t}" for t in range(900)]
    thrice = np.tile(np.arange(600), 3)
    once = sklearn.AdaptiveVAWRegressor().partial_fit(X[:600], y[:600])
    often = sklearn.AdaptiveVAWRegressor().partial_fit(X.iloc[thrice], y[thrice])
    assert mse(y[600:], often.predict(X[600:])) < 1.1 * mse(y[600:], once.predict(X[600:]))


@pytest.mark.parametrize("options", [{}, {"horizon": 5}])
def test_merged_words_know_more_than_a_part(options):
    (X, y), make = reviews(1300), sklearn.AdaptiveVAWRegressor
    first = make(**options).fit(X[:500], y[:500])
    second = make(**options).fit(X[500:1000][["text", "price"]], y[500:1000])
    alone = mse(y[1000:], first.predict(X[1000:]))
    assert mse(y[1000:], first.merge(second).predict(X[1000:])) < 0.85 * alone
    with pytest.raises(ValueError, match=r"'text' is a words column.*a tags"):
        first.merge(make(**options).fit(X.assign(text=X["text"].str.split()), y))
    wordless = make(**options).fit(X[:300].assign(text="none"), y[:300])
    assert mse(y[1000:], wordless.merge(first).predict(X[1000:])) < 2 * alone
