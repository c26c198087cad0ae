"""A column that comes back in another type, zone or unit is matched, or named."""

import gzip
import pickle
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sf_estimators import river, sklearn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = ["AdaptiveVAWRegressor", "SparseLinearRegressor"]
Y = np.arange(200) % 2 * 10.0


def trained(name, values, dtype):
    """Return a function for each adapter that forecasts two values of a column, as 0 and 10."""
    X = pd.DataFrame({"c": pd.Series(values * 100, dtype=dtype)})
    batch, online = getattr(sklearn, name)().fit(X, Y), getattr(river, name)()
    online.learn_many(X, Y)
    batch, online = pickle.loads(pickle.dumps((batch, online)))
    return [
        lambda served: batch.predict(pd.DataFrame({"c": served})),
        lambda served: list(online.predict_many(pd.DataFrame({"c": served}))),
        lambda served: [online.predict_one({"c": value}) for value in served],
    ]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("learned", "served"),
    [
        ([7, 12], [7.0, 12.0]),
        ([7, 12], ["007", "12.0"]),
        ([7, 12], [Decimal(7), Decimal("12.00")]),
        (["7", "12"], [7, 12]),
        (["3.1", "3.10"], ["3.1", "3.10"]),
        ([0.1, 0.7], np.float32([0.1, 0.7])),
        ([False, True], ["false", "TRUE"]),
        (["false", "true"], [False, True]),
        ([date(2024, 1, 5), date(2024, 2, 5)], [datetime(2024, 1, 5), datetime(2024, 2, 5)]),
        (["2024-01-05", "2024-02-05"], ["5 Jan 2024", "2024/02/05"]),
        (["New York", None], ["New\xa0York", ""]),
    ],
)
def test_levels_are_matched(name, learned, served):
    for predict in trained(name, learned, "category"):
        assert predict(served) == pytest.approx([0, 10], abs=1)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("learned", "dtype", "served"),
    [
        (["01010", "10115"], None, [1010, 10115]),
        (["1.50", "2.00"], "category", [1.5, 2.0]),
        (["low", "high"], None, [0, 1]),
        ([False, True], "category", [0, 1]),
        ([timedelta(0), timedelta(seconds=2)], None, [0.0, 2e9]),
        ([0.0, 2.0], None, [timedelta(0), timedelta(days=2)]),
    ],
)
def test_what_may_not_match_is_named(name, learned, dtype, served):
    for predict in trained(name, learned, dtype):
        assert predict(learned) == pytest.approx([0, 10], abs=1)
        with pytest.warns(UserWarning, match="Feature 'c'"):
            predict(served)


def test_zones():
    times = pd.date_range("2024-03-01", periods=24 * 20, freq="h", tz="America/New_York")
    X = pd.DataFrame({"at": times})
    model = sklearn.AdaptiveVAWRegressor().fit(X, 10.0 * (times.hour > 11))
    expected, utc = model.predict(X), pd.DataFrame({"at": times.tz_convert(UTC)})
    for served in (utc, pl.from_pandas(utc), utc.astype(str), X.astype(str)):
        assert model.predict(served) == pytest.approx(expected)
    for other in (times.tz_convert("Asia/Tokyo"), times.tz_convert(None)):
        with pytest.warns(UserWarning, match="'at' was learned in the zone America/New_York"):
            model.predict(pd.DataFrame({"at": other}))


def test_offsets_may_follow_summer_time():
    model = river.AdaptiveVAWRegressor()
    model.learn_one({"at": "2024-03-01T12:00-05:00"}, 1.0)
    model.learn_one({"at": "2024-04-01T12:00-04:00"}, 1.0)
    with pytest.warns(UserWarning, match=r"'at' .* UTC-5, but now has UTC\+0"):
        model.learn_one({"at": "2024-04-01T12:00Z"}, 1.0)
    model.learn_one({"at": "2024-04-02T12:00Z"}, 1.0)


def test_a_key_that_drops_out_is_named_until_that_is_learned():
    model = river.AdaptiveVAWRegressor()
    for t in range(120):
        model.learn_one({"pressure": 100.0, "flow": 2.0} | ({} if t % 2 else {"rare": 1.0}), 1.0)
    for call in (model.predict_one, lambda x: model.learn_one(x, 1.0)):
        with pytest.warns(UserWarning, match="'pressure' was in every row"):
            call({"flow": 1.0})
    assert model.predict_one({"flow": 1.0}) == model.predict_one({"flow": 1.0, "pressure": 0})


def test_a_label_in_another_type_is_named():
    model = river.AdaptiveLogisticClassifier(classes=[0, 1])
    with pytest.warns(UserWarning, match="'1' is learned as a new class"):
        model.learn_one({"a": 1.0}, "1")


def test_a_released_model_keeps_its_level_codes():
    path = Path(__file__).parents[1] / "saved/format_2/tables.pkl.gz"
    models = [
        pickle.loads(case[0]) for case in pickle.loads(gzip.decompress(path.read_bytes())).values()
    ]
    schema = models[0]._model.schema
    key = next(key for key, kind in schema.kinds.items() if kind == 1)
    for value, bits in RELEASED_CODES:
        row, _ = schema.read({key: value}, False)
        assert row.view(np.uint64)[schema.slots[key] - 1] == bits, value


RELEASED_CODES = [
    ("", 0x7FF80000DDD9C407),
    ("#N/A", 0x42D3C08181DB3400),
    ("?", 0x7FF800001D1F2C38),
    ("true", 0x42E2683482BDD920),
    ("5 Jan 2024", 0x42D7676D65E0FF40),
    ("a\xa0b", 0x42DD9B757C70AB40),
    (np.float32(0.1), 0x42E9A5962B17A2A0),
    (datetime(2024, 1, 5), 0x42CD91B9DA107700),
    (pd.Period("2024-01"), 0x42ED994DC65F9FC0),
    (timedelta(hours=1), 0x42C418FB3F868F00),
    (np.timedelta64(1, "h"), 0x42CB588E1BD17A00),
    (("a", 1), 0x42AB154884F01A00),
]
