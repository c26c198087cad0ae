"""Times of each kind, against the ranges of pandas."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sf_estimators.core.series.calendar import moment
from sf_estimators.core.series.spacing import Spacing
from sf_estimators.core.series.tracks import Track
from tests.series.shops import WEEK, quick, single

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SEASONS = {
    **dict.fromkeys(["MS", "ME", "BMS", "BME"], (12,)),
    **dict.fromkeys(["QS", "QE", "QS-FEB"], (4,)),
    "YE": (),
    "SMS": (24,),
    "SME": (24,),
    "WOM-3FRI": (12,),
    pd.offsets.LastWeekOfMonth(weekday=3): (12,),
    "2B": (5,),
    "28D": (13,),
    "W-WED": (52,),
    "D": (7, 364),
    "B": (5, 260),
    pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"): (5, 260),
    pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri"): (3, 156),
    "bh": (8, 40),
    "h": (24, 168),
    "15min": (96, 672),
}


def calendar_of(times):
    spacing, last = Spacing(), None
    for at in map(moment, times):
        spacing, last = spacing.after(last, at), at
    return spacing.calendar


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize("frequency", SEASONS, ids=str)
def test_steps_and_seasons_are_inferred_though_some_times_are_missing(frequency, zone):
    n = 130 if frequency == "bh" else 40
    times = pd.date_range("1991-03-11", periods=n + 14, freq=frequency, tz=zone)
    calendar = calendar_of(times[:n].delete([1, 17]))
    track = Track.new((), calendar, moment(times[n - 1]))
    assert calendar.seasons() == SEASONS[frequency]
    assert [track.ahead(k).value for k in range(1, 15)] == list(times[n:])
    assert set(np.diff([track.step(moment(time)) for time in times])) == {1}


@pytest.mark.parametrize(
    "times",
    [
        list(range(1990, 2020)),
        list(range(1_700_000_000 * 10**9, 1_700_000_030 * 10**9, 10**9)),
        [0.25 * t for t in range(30)],
        list(pd.date_range("2020-01-31", periods=30, freq="ME")),
        list(pd.bdate_range("2020-01-01", periods=30)),
    ],
)
def test_a_trend_goes_on_over_a_gap_to_the_right_times(times):
    known = [t for t in range(27) if t not in (1, 20, 21)]
    forecasts = single([times[t] for t in known], known).forecast_many(3)
    assert forecasts["day"].tolist() == times[27:]
    assert forecasts["forecast"].tolist() == pytest.approx([27, 28, 29], abs=0.3)


@pytest.mark.parametrize(
    "form", [str, pd.Timestamp.date, np.datetime64, lambda t: t.to_period("M")]
)
def test_a_time_may_have_any_type(form):
    times = pd.date_range("2020-01-01", periods=8, freq="MS")
    expected = single(times, range(8)).forecast_many(2)
    assert single(map(form, times), range(8)).forecast_many(2).equals(expected)


def test_a_lag_counts_time_and_a_gap_is_no_zero():
    days = pd.date_range("2024-01-01", periods=70)
    days = days[np.random.default_rng(0).random(70) > 0.3]
    forecasts = single(days, 100 * WEEK[days.day_of_week]).forecast_many(7)
    expected = 100 * WEEK[forecasts["day"].dt.day_of_week]
    assert forecasts["forecast"].to_numpy() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("start", ["2024-03-26", "2024-10-22"])
@pytest.mark.parametrize("n", [114, 128])  # so that the clocks change after the origin, or before
def test_the_day_follows_the_wall_clock_when_summer_time_begins_or_ends(start, n):
    times = pd.date_range(start, periods=n + 20, freq="h", tz="Europe/Paris")
    load = np.where(times.hour.isin(range(8, 18)), 50.0, 10.0)
    forecasts = single(times[:n], load[:n]).forecast_many(20)
    assert forecasts["day"].tolist() == list(times[n:])
    assert forecasts["forecast"].to_numpy() == pytest.approx(load[n:], abs=2)


def test_a_day_that_was_closed_opens():
    days = pd.bdate_range("2024-01-01", periods=20)
    model = single(days, 100 * WEEK[days.day_of_week])
    assert model.forecast_many(1)["day"][0].day_name() == "Monday"
    model.learn_one(170, {"day": dt.date(2024, 1, 27)})
    forecasts = model.forecast_many(6)
    assert forecasts["day"].dt.day_of_week.tolist() == [0, 1, 2, 3, 4, 5]
    assert forecasts["forecast"][:5].to_numpy() == pytest.approx(100 * WEEK[:5], rel=0.25)


def test_jitter_and_a_stray_time_leave_the_step_alone():
    hours = pd.date_range("2024-01-01", periods=60, freq="h")
    jitter = pd.to_timedelta(np.random.default_rng(0).normal(0, 40, 60), "s")
    for times in (hours + jitter, hours.insert(40, hours[39] + pd.Timedelta("20min"))):
        assert calendar_of(times).stride == 3600 * 10**6


@pytest.mark.parametrize(("period", "amplitude"), [(1, 0), (5, 3), (12, 3)])
def test_a_season_is_found_in_the_values_if_there_are_no_timestamps(period, amplitude):
    model, noise = quick(None, None), np.random.default_rng(0).normal(size=66)
    for t in range(66):
        model.learn_one(t + amplitude * np.sin(2 * np.pi * t / period) + noise[t])
    assert model.seasons == ((period,) if amplitude else ())


@pytest.mark.parametrize("weeks", [[4, 4, 5], [3, 4]])
def test_periods_that_follow_no_known_calendar_get_a_warning(weeks):
    times = pd.Timestamp("2020-01-04") + pd.to_timedelta(np.cumsum(weeks * 8), "W")
    with pytest.warns(UserWarning, match="no calendar"):
        single(times, range(len(times))).forecast_many(3)
