"""An aggregator's members learn what they would have learned alone."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import compose, feature_extraction, linear_model, preprocessing, stats, tree, utils

from sf_estimators import river as sf
from tests import streams

X, Y = streams.regression(200, 2)


def line():
    return linear_model.LinearRegression()


def taught(model, X=X, **keywords):
    for t, x in enumerate(streams.rows(X)):
        own = {name: values[t] for name, values in keywords.items()}
        model.predict_one(dict(x))
        model.learn_one(x, float(Y[t]), **own)
    return model


@pytest.mark.parametrize("row", [0, 50])
@pytest.mark.parametrize("last", [line, tree.HoeffdingTreeRegressor])
@pytest.mark.parametrize(
    "scaler", [preprocessing.StandardScaler, preprocessing.RobustScaler, preprocessing.MinMaxScaler]
)
def test_a_gap_leaves_a_scaler_sound(scaler, last, row):
    spoiled = X.copy()
    spoiled[row, 0] = math.nan
    member = taught(sf.AggregatedRegressor([scaler() | last()]), spoiled).models[0]
    assert member.predict_one({0: 1.0, 1: 0.0}) > member.predict_one({0: -1.0, 1: 0.0}) + 0.2


def test_each_gap_is_judged_alone():
    spoiled = np.c_[X[:, 0], np.full(200, math.nan)]
    spoiled[0, 0] = math.nan
    member = compose.Discard(1) | preprocessing.StandardScaler() | line()
    taught(sf.AggregatedRegressor([member]), spoiled)
    assert member["StandardScaler"].counts[0] == 199


def test_a_gap_reaches_an_imputer_as_none_and_our_models_as_nan():
    spoiled = X.copy()
    spoiled[5::7, 0] = math.nan
    imputing, alone = (preprocessing.StatImputer((0, stats.Mean())) | line() for _ in range(2))
    ours = sf.AdaptiveVAWRegressor()
    taught(sf.AggregatedRegressor([imputing, ours]), spoiled)
    for x, y in zip(streams.rows(spoiled), Y.tolist(), strict=True):
        alone.learn_one(x | ({0: None} if math.isnan(x[0]) else {}), y)
    assert imputing["LinearRegression"].weights == alone["LinearRegression"].weights
    assert ours.weights == taught(ours.clone(), spoiled).weights


@pytest.mark.parametrize("piped", [False, True])
def test_a_weight_reaches_a_wrapped_member_only_if_it_takes_one(piped):
    def wrapped(model):
        clipped = preprocessing.PredClipper(model, -99, 99)
        return preprocessing.StandardScaler() | clipped if piped else clipped

    members = [wrapped(linear_model.PARegressor()), wrapped(line())]
    alone = [taught(member.clone()).predict_one({0: 1.0}) for member in members]
    taught(sf.AggregatedRegressor(members), w=[1.0, 3.0] * 100)
    assert members[0].predict_one({0: 1.0}) == alone[0]
    assert members[1].predict_one({0: 1.0}) != alone[1]


def test_the_list_of_models_is_the_aggregators_own():
    models = [line()]
    model = sf.AggregatedRegressor(models)
    models.append(line())
    assert len(taught(model).expert_weights) == 1
    model.models.append(line())
    with pytest.raises(ValueError, match="list of models"):
        model.predict_one({0: 1.0})


def test_each_library_marks_a_gap_alike():
    def forecasts(frame):
        model = sf.AggregatedRegressor([preprocessing.StandardScaler() | line()])
        model.learn_many(frame, [1.0, 2.0, 3.0])
        return list(model.predict_many(frame))

    expected = forecasts(pd.DataFrame({"a": [1.0, math.nan, 3.0]}))
    assert forecasts(pl.DataFrame({"a": [1.0, None, 3.0]})) == expected
    assert forecasts(pd.DataFrame({"a": [1.0, None, 3.0]}, dtype="Float64")) == expected


@pytest.mark.parametrize("gap", [pd.NaT, np.datetime64("NaT"), np.timedelta64("NaT"), pd.NA])
def test_any_gap_in_a_dict_reaches_a_member_as_nan(gap):
    seen = []
    member = compose.FuncTransformer(lambda x: seen.append(x["at"]) or {})
    model = sf.AggregatedClassifier([member | linear_model.LogisticRegression()])
    model.learn_one({"at": gap}, True)
    model.predict_one({"at": gap})
    assert {repr(value) for value in seen} == {"nan"}


def test_members_share_neither_a_row_nor_a_step():
    scaler, last = preprocessing.StandardScaler(), line()
    members = [compose.Renamer({0: "z"}) | line(), scaler | line(), scaler | last]
    taught(sf.AggregatedRegressor(members))
    assert scaler.counts[0] == 200
    assert last.weights == taught(scaler.clone() | line())["LinearRegression"].weights


@pytest.mark.parametrize("wrap", [lambda model: model, preprocessing.TargetStandardScaler])
def test_learn_during_predict(wrap):
    alone, member = (wrap(preprocessing.StandardScaler() | line()) for _ in range(2))
    with compose.learn_during_predict():
        taught(alone)
        taught(sf.AggregatedRegressor([member]))
    assert member.predict_one({0: 1.0}) == alone.predict_one({0: 1.0})


def test_keywords_reach_the_members_that_take_them():
    def timed():
        recent = utils.TimeRolling(stats.Mean, dt.timedelta(days=3))
        return feature_extraction.TargetAgg(None, recent) | line()

    days, member = [dt.datetime(2020, 1, 1) + dt.timedelta(days=t) for t in range(200)], timed()
    taught(sf.AggregatedRegressor([member, sf.AdaptiveVAWRegressor()]), t=days)
    assert member["LinearRegression"].weights == taught(timed(), t=days)["LinearRegression"].weights


def test_a_clone_with_attributes_and_new_members():
    fresh = sf.AggregatedRegressor([line()])
    assert len(fresh.clone({"models": [line(), line()]}, True).expert_weights) == 2
    with pytest.raises(ValueError, match="include_attributes"):
        taught(fresh).clone({"models": [line(), line()]}, True)
    assert fresh.clone(include_attributes=True).cumulative_loss == fresh.cumulative_loss
