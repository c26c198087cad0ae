"""What a series' newest value teaches the effects, the regressors and the bands."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.compiler import Array
from .bands import N_LEADS, YOUNG
from .calendar import Moment
from .common import ONLY_COUNTED, Sums
from .effects import clip
from .forecaster import Forecaster
from .outlook import History, Outlook
from .regressors import Lesson
from .tracks import Track
from .views import GOLDEN
from .windows import Features

#: The series of a step teach much the same. So only some are `PICKED`, and some start `TRIALS`: so
#: many, and this share of all. Where a step is a week or more, there is time for more trials.
PICKED, PICKED_SHARE = 6, 0.12
TRIALS, SLOW_TRIALS, TRIAL_SHARE = 2, 16, 0.05
#: A trial looks at most this many steps ahead.
REACH = 128
#: Up to this many steps, each value of a series tells of its effects and of the common index.
SETTLED = 32


def study(
    model: Forecaster, before: Track, track: Track, x: Features, warn_wild: Callable[[], Any]
) -> tuple[Track, Sums]:
    """Learn from the value that `track` has gained. Returns the track, and what it shares."""
    y, n_series = float(track.past.values[-1]), model.common.n_series()
    share = min(PICKED / n_series + PICKED_SHARE, 1.0)
    is_picked = model.rows * math.sqrt(3) % 1 < share
    is_news = not math.isnan(y) and (is_picked or _is_telling(before, track))
    if not (is_news and (history := model.history(before, track.past.end))):
        return track, ONLY_COUNTED
    fit, shared = history.effects.learned(track.memory, history.given, track.past)
    track = track._replace(fit=fit)
    lift = history.effects.lift(x)[0]
    if track.has_jumped() and model.is_wild(track, track.past.end):
        warn_wild()
        return track, ONLY_COUNTED

    lessons, error = _finished_trials(model, before, track.last, y, x), 0.0
    if is_picked:
        look = history.outlook(track.last, x)
        if look.unit and look.lead < model.size:
            lessons.append(_lesson(history, look, model.regressors.guess(look), y))
            error = clip(lessons[-1].miss, 5) / share
        track = track._replace(trials=_with_new_trials(model, history, track, n_series * share))
    for lesson in lessons:
        model.regressors.learn(lesson, model.rows)

    model.common.effects |= shared
    for lesson in lessons:
        _score(model, lesson, n_series * share)
    if is_picked or len(track.past.values) <= SETTLED:
        return track, Sums(*history.index_terms(y, lift), error, 1.0)
    return track, ONLY_COUNTED  # rows that stood out would bias the index


def _is_telling(before: Track, track: Track) -> bool:
    is_awaited = len(track.trials) < len(before.trials)
    return len(before.past.values) < SETTLED or is_awaited or track.stands_out()


def _lesson(history: History, look: Outlook, guess: float, y: float) -> Lesson:
    miss = (history.effects.moved(y, -look.lift) - look.forecast) / look.unit
    noise = look.unit / (history.sizes.level + look.unit)
    return Lesson(look, guess, clip(float(miss), 1e3), noise)


def _with_new_trials(model: Forecaster, history: History, track: Track, n_picked: float) -> Array:
    """Forecast some later steps, at leads that are log-uniform, to be learned when they come.

    In hindsight the regressor would know the steps between, and seem better than it is.
    """
    least = SLOW_TRIALS if track.calendar.is_slow else TRIALS
    rate = min((least + TRIAL_SHARE * model.common.n_series()) / n_picked, 2.0)
    n_trials = int(rate + model.rows * math.sqrt(2) % 1)
    short, long = model.seasons
    reach = min(REACH, max(24, 3 * short, long // 4), 2 * len(track.past.values))
    trials = [track.trials]
    for k in range(n_trials):
        draw = (model.rows * GOLDEN + k / n_trials) % 1
        lead = round(1.51 * (reach / 1.51) ** draw) - 1
        guess = model.regressors.guess(history.outlook(track.ahead(lead), {}))
        trials.append(np.array([[track.past.end + lead, history.origin, guess]]))
    return np.concatenate(trials)


def _finished_trials(
    model: Forecaster, track: Track, at: Moment, y: float, x: Features
) -> list[Lesson]:
    """Return the lessons of the trials that awaited a value."""
    lessons = []
    for _, origin, guess in track.trials[track.trials[:, 0] == track.step(at)].tolist():
        history = model.history(track, int(origin))
        if history and (look := history.outlook(at, x)).unit:
            lessons.append(_lesson(history, look, guess, y))
    return lessons


def _score(model: Forecaster, lesson: Lesson, n_picked: float) -> None:
    look, width = lesson.look, model.widths.of(lesson.look.signs)
    trusted = model.regressors.trusted(look, lesson.guess, model.age)
    ratio = (lesson.miss - trusted) / width
    if width > 0.2:  # the hours at which a shop is shut say nothing of the others
        rivals = n_picked / (1 if look.lead == 1 else 2 * N_LEADS)
        model.errors.add(look.sample, ratio, rivals)
    if look.sample != YOUNG:
        model.widths.learn(look.signs, ratio)
    if look.lead == 1:
        model.common.add_noise(abs(lesson.miss) * lesson.noise)
    model.regressors.score(lesson, trusted, n_picked)
