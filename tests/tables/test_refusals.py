import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from sf_estimators import river, sklearn
from tests.tables.shops import MAIN, shops, target_for

AMBIGUOUS = [
    *["3,5", "1,234.50", "1.234,50", "1 234", "$12", "-$1,200", "12 €", "(12.50)", "USD 5", "40%"],
    *["05/01/2024", "5.1.24", "31/01/24", "05/01/2024 10:30", "5-Jan-24", "2024/13/01"],
    *["10:30", "2024-13-45", "0 days 01:00:00", "$1.2M", "Fri, 05 Jan 2024 10:30:00 IST"],
    "Fri Jan  5 10:30:00 CST 2024",
    *["Feb-24", "24-Feb", "February 24", "Feb '24", "5th Sept", "/Date(1706659200000)/"],
]


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_ambiguous_text_is_never_a_silent_category(text):
    stream, batch = river.AdaptiveVAWRegressor(), sklearn.AdaptiveVAWRegressor()
    frame, before = pd.DataFrame({"cost": ["?", text, "7"]}), pickle.dumps(stream)
    for call, remedy in [
        (lambda: stream.learn_one({"cost": text}, 1.0), "nominal_attributes"),
        (lambda: stream.learn_many(frame, [1.0] * 3), "nominal_attributes"),
        (lambda: batch.fit(frame, [1.0] * 3), "categorical_features"),
    ]:
        with pytest.raises(ValueError, match=f"'cost'.*{remedy}") as error:
            call()
        assert text in str(error.value)
    assert pickle.dumps(stream) == before
    assert not vars(batch).keys() - batch.get_params().keys()
    batch.set_params(categorical_features=["cost"]).fit(frame, [1.0] * 3)


@pytest.mark.parametrize(
    "text",
    [
        "A1",
        "10-20",
        "<5",
        "3+",
        "36 months",
        "May",
        "4K",
        "1st",
        "e5",
        "Junior-12",
        "mar1",
        "Decade 10",
    ],
)
def test_other_text_is_a_category(text):
    model = river.AdaptiveVAWRegressor()
    for _ in range(20):
        model.learn_one({"band": text}, 5.0)
        model.learn_one({"band": "other"}, 0.0)
    assert model.predict_one({"band": text}) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("position", [0, 30])
@pytest.mark.parametrize(("column", "value"), [("price", "cheap"), ("time", "soon"), ("time", 3.0)])
def test_a_stranger_in_a_column_is_named(column, value, position):
    X, y = shops(50)
    spoiled = X.astype({column: object})
    spoiled.loc[position, column] = value
    model = sklearn.AdaptiveVAWRegressor().fit(X, y)
    before = pickle.dumps(model)
    for call in (model.fit, model.partial_fit, model.score):
        with pytest.raises(ValueError, match=f"'{column}'.*{value}"):
            call(spoiled, y)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("name", MAIN[:3])
def test_the_published_algorithms_take_numbers_only(name):
    X, y = shops(50)
    with pytest.raises(ValueError, match="numbers only"):
        getattr(sklearn, name)("paper").fit(X, target_for(name, y))
    with pytest.raises(ValueError, match="numbers only"):
        getattr(river, name)("paper").learn_one({"town": "Ash"}, 1)


@pytest.mark.parametrize("named", ["shop", ["nowhere"], [4], [True], [1.5], 3])
def test_bad_names_of_categories(named):
    with pytest.raises(ValueError, match="categorical_features"):
        sklearn.AdaptiveVAWRegressor(categorical_features=named).fit(*shops(9))
    with pytest.raises(ValueError, match="nominal_attributes"):
        river.AdaptiveVAWRegressor(nominal_attributes="shop")


def test_ids_get_one_warning():
    X, y = shops(600)
    X, stream = X.assign(id=[f"r{t}" for t in range(600)]), river.AdaptiveVAWRegressor()

    def learn():
        for x, target in zip(X.to_dict("records"), y, strict=True):
            stream.learn_one(x, target)

    for call in (learn, lambda: sklearn.AdaptiveVAWRegressor().fit(X, y).partial_fit(X, y)):
        with pytest.warns(UserWarning, match="'id'") as caught:
            call()
        assert len(caught) == 1


@pytest.mark.parametrize("other", ["OSLO", "Oslo.", "\uff2f\uff53\uff4c\uff4f"])
def test_two_spellings_of_a_level_are_named(other):
    X, y = pd.DataFrame({"town": ["Oslo", "Bergen", "Oslo ", other]}), np.arange(4.0)
    for learn in (sklearn.AdaptiveVAWRegressor().fit, river.AdaptiveVAWRegressor().learn_many):
        with warnings.catch_warnings(action="error"):
            learn(X[:3], y[:3])
        with pytest.warns(UserWarning, match=f"'town' has both (?=.*'Oslo').*'{other}'"):
            learn(X, y)


def test_a_comparator_has_no_coefficient_for_a_category():
    model = sklearn.AdaptiveVAWRegressor().fit(*shops(50))
    with pytest.raises(ValueError, match="'shop' is a category"):
        model.regret_bound(np.ones(4))
