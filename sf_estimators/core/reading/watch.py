"""Comparing live rows with those that were learned, column by column. It changes no forecast."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..columns.layout import derive
from ..columns.level_table import LevelTable, look_up
from ..columns.roles import CATEGORY, CYCLE, NUMBER
from ..runtime.chunks import dense
from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.parts import Part, array, record
from .change import InputChangeWarning
from .rules import warn
from .schema import Schema

#: A batch of this many rows is judged by itself. Other learned rows are judged a window at a time.
BATCH, WINDOW = 50, 160
#: Only some rows are looked at. They are irregular, so that no period in the data can mislead.
_RANDOM = np.random.default_rng(0)
_TIMES = [0, *sorted(_RANDOM.permutation(range(1, WINDOW))[:15].tolist())]
#: The place of a row in the sample, by how many rows of its window are left.
PLACES = {WINDOW - 1 - t: i for i, t in enumerate(_TIMES)}
FRACTIONS = (np.arange(512) + _RANDOM.random(512)) / 512
#: What is usual rests on at least this many rows, and fades over that many.
FEWEST, MEMORY = 30, 8192
#: A number is odd at this many times the usual size or its inverse, or this many ranges outside.
FACTOR, RANGES = 30.0, 8.0
#: The log likelihood ratio that rules out chance.
EVIDENCE = 14.0
#: A spell is over after this many windows or batches without a finding.
CALM = 3

USUAL, MISSING, NEW, LARGE, SMALL, OUTSIDE = range(6)
#: Fading counts of rows. `logs` and `squares` sum log |x| and its square where x is not 0.
SUMS = ("rows", "gaps", "nonzero", "zeros", "logs", "squares", "rises", "falls")
#: `novelty` is the share of rows that brought a new level, and `spell` counts down to calm.
PROFILE = record(**dict.fromkeys((*SUMS, "low", "high", "novelty"), float), spell=np.int64)


@compiled
def _is_gap(role: int, value: float) -> bool:
    return math.isnan(value) or (role == CATEGORY and value == 0)


@compiled
def _sizes(own: Record) -> tuple[float, float, float]:
    """Return the mean and the variance of log |x|, and how far from that mean it is ordinary."""
    mean = own.logs / own.nonzero
    variance = abs(own.squares / own.nonzero - mean * mean)
    return mean, variance, max(math.log(FACTOR), 1.5 * math.sqrt(variance))


@compiled
def _stands_out(odd: float, n: float, usual: float, evidence: float) -> bool:
    """Say whether ordinary values have fallen to a third of their share, and not by chance."""
    if 3 * (n - odd) > (1 - usual) * n:
        return False
    return odd * math.log(1 / usual) >= evidence + math.lgamma(n + 1) - (
        math.lgamma(odd + 1) + math.lgamma(n - odd + 1) + (n - odd) * math.log(1 - usual)
    )


@compiled
def _judge(
    profiles: Records, roles: Indices, X: Array, new: Indices, evidence: float, findings: Indices
) -> bool:
    """Fill `findings`, given each column's count of `new` levels. Say if there are any."""
    found = False
    for j in range(len(profiles)):
        own = profiles[j]
        if own.rows < FEWEST or roles[j] >= CYCLE:
            continue
        mean, variance, reach = _sizes(own)
        least, most = math.exp(mean - reach), math.exp(mean + reach)
        margin = RANGES * (own.high - own.low)
        if not margin > 0 or 20 * min(own.rises, own.falls) < max(own.rises, own.falls):
            margin = math.inf  # a constant has no range, and a counter or a clock leaves its own
        gaps = zeros = large = small = outside = 0
        for t in range(len(X)):
            x = X[t, j]
            gaps, zeros = gaps + _is_gap(roles[j], x), zeros + (x == 0)
            large, small = large + (abs(x) > most), small + (abs(x) < least)
            outside += (x < own.low - margin) | (x > own.high + margin)
        n, gap_share, doubt = len(X) - gaps, own.gaps / own.rows, 2 / own.rows
        skipped = zeros if own.zeros or own.low == own.high else 0  # 0 is the same in any unit
        # The usual share past one end, by the one-sided Vysochanskij-Petunin inequality.
        tail = 4 / 9 * variance / (variance + reach * reach) + 2 / (own.nonzero + 2)
        if gap_share < 0.5 and _stands_out(gaps, len(X), gap_share + doubt, evidence):
            findings[j] = MISSING
        elif roles[j] == CATEGORY:
            if own.novelty < 0.75 and _stands_out(new[j], n, own.novelty + doubt, evidence):
                findings[j] = NEW
        elif roles[j] == NUMBER and own.nonzero:
            if _stands_out(large, n - skipped, tail, evidence):
                findings[j] = LARGE
            elif _stands_out(small - skipped, n - skipped, tail, evidence):
                findings[j] = SMALL
            elif _stands_out(outside, n, doubt, evidence):
                findings[j] = OUTSIDE
        found |= findings[j] != USUAL
    return found


@compiled
def _absorb(
    old: Records, roles: Indices, X: Array, n_rows: int, findings: Indices, profiles: Records
) -> None:
    """Fill `profiles` with the old ones, and a sample that stands for `n_rows`."""
    for j in range(len(old)):
        profiles[j] = old[j]
    for j in range(len(profiles) if len(X) else 0):
        own, last = profiles[j], math.nan
        if own.nonzero + own.zeros == 0:
            own.low, own.high = math.inf, -math.inf
        own.spell = CALM if findings[j] else max(own.spell - 1, 0)
        w, kept = n_rows / len(X), min(max(MEMORY, 8 * n_rows) / own.rows, 1.0)
        # The start of a spell, too short to be found, must not hide the rest of it.
        mean, _, reach = _sizes(own)
        if findings[j] or own.nonzero < FEWEST:
            mean, reach = 0.0, math.inf
        gaps = nonzero = zeros = logs = squares = rises = falls = 0.0
        for t in range(len(X)):
            x = X[t, j]
            if _is_gap(roles[j], x):
                gaps += 1
                continue
            own.low, own.high = min(own.low, x), max(own.high, x)
            rises, falls, last = rises + (x > last), falls + (x < last), x
            size = min(max(math.log(abs(x)), mean - reach), mean + reach) if x else 0.0
            nonzero, zeros = nonzero + (x != 0), zeros + (x == 0)
            logs, squares = logs + size, squares + size * size
        own.rows, own.gaps = kept * own.rows + n_rows, kept * own.gaps + w * gaps
        own.nonzero, own.zeros = kept * own.nonzero + w * nonzero, kept * own.zeros + w * zeros
        own.logs, own.squares = kept * own.logs + w * logs, kept * own.squares + w * squares
        own.rises, own.falls = kept * own.rises + w * rises, kept * own.falls + w * falls


@compiled
def _count_new(layout: Records, table: LevelTable, X: Array, n_old: int, new: Indices) -> None:
    """Count each column's values that are not among the table's first `n_old` levels."""
    found, codes = np.empty(len(new), np.int64), np.empty(len(new))
    for t in range(len(X)):
        derive(layout, X[t], codes)
        look_up(table, codes, 0.0, 0.0, found)
        for j in range(len(new)):
            new[j] += not (0 <= found[j] < n_old or _is_gap(CATEGORY, codes[j]))


def _sample(rows: Any) -> Array:
    if rows.shape[0] > len(FRACTIONS):
        rows = rows[(FRACTIONS * rows.shape[0]).astype(int)]
    return dense(rows)


def _describe(finding: int, own: Any, role: int, values: Array, n_new: int) -> str:
    known = values[~np.isnan(values) & ((role != CATEGORY) | (values != 0))]
    if finding == MISSING:
        share, usual = 1 - len(known) / len(values), own["gaps"] / own["rows"]
        return f"is now missing in {share:.0%} of the rows, against {usual:.0%} of those learned."
    if finding == NEW:
        return (
            f"now has new levels in {n_new / len(known):.0%} of the rows, against "
            f"{own['novelty']:.0%} of those learned. Check how they are spelled."
        )
    if finding == OUTSIDE:
        return (
            f"is now around {np.median(known):.6g}, far outside the range that was learned, of "
            f"about {own['low']:.6g} to {own['high']:.6g}."
        )
    size = np.median(np.abs(known[known != 0] if own["zeros"] else known))
    usual = math.exp(own["logs"] / own["nonzero"])
    return (
        f"is now far {'larger' if finding == LARGE else 'smaller'} than it was learned: its size "
        f"is about {size:.3g}, against {usual:.3g}. Check its unit."
    )


class Watch(Part):
    """A warning that is an error leaves a watch as it was: judging rows gives a new one.

    `encoder` is the learner's, if it has one.
    """

    profiles: Records = array("n_profiles", dtype=PROFILE)
    #: The sample of this window.
    latest: Array = array("n_kept", "width")

    def __init__(self, width: int = 0, left: int = 0) -> None:
        self.n_profiles = self.width = width
        self.n_kept = len(PLACES) if left else 0
        self.profiles = np.zeros(width, PROFILE)
        self.latest = np.zeros((self.n_kept, width))
        #: How many of the window's rows are still to come.
        self.left = left
        #: How many levels were known as the last window began, and as this one did. A new level
        #: is learned at once, so it has to count as new for a while.
        self.n_levels = 0, 0

    def _without_rows(self) -> dict[str, Any]:
        return {"latest": np.zeros_like(self.latest)}

    def fits(self, width: int) -> bool:
        return max(self.n_profiles, self.width) <= width

    def check(self, rows: Any, schema: Schema, encoder: Any) -> None:
        """Warn of what has changed in rows that are to be forecast."""
        if rows.shape[0] >= BATCH:
            n_old = len(encoder.level_table) if encoder else 0
            self._report(_sample(rows), schema, encoder, n_old, False)

    def keep(self, row: Array) -> None:
        """Sample a learned row, which the caller has counted off `left` to one of the `PLACES`."""
        if len(row) > self.width:
            self.width, self.latest = len(row), _widened(self.latest, len(row))
        self.latest[PLACES[self.left]] = row

    def reviewed(self, row: Array, schema: Schema, encoder: Any) -> Watch:
        """Once no row is `left`: warn of a spell that goes on in this one, and start a window."""
        X = self.latest if self.width == len(row) else _widened(self.latest, len(row))
        return self._taking(X, WINDOW, row, schema, encoder)

    def after(self, rows: Any, schema: Schema, encoder: Any) -> Watch:
        """Warn of a spell in rows that have just been learned, and return the next watch."""
        if rows.shape[0] >= BATCH:
            watch = self._taking(_sample(rows), rows.shape[0], None, schema, encoder)
            watch.n_levels = watch.n_levels[1], watch.n_levels[1]
            return watch
        X = _sample(rows)
        watch = self if self.left >= len(X) else self.replaced(latest=self.latest.copy())
        for row in X:
            watch = watch if watch.left else watch.reviewed(row, schema, encoder)
            watch.left -= 1
            if watch.left in PLACES:
                watch.keep(row)
        return watch

    def merged(self, other: Watch, sources: Indices) -> Watch:
        """Return a merged model's watch. `sources` has each column's place in `other`, or -1."""
        ours, theirs = (_widened(watch.profiles, len(sources) + 1) for watch in (self, other))
        both, watch = np.array([ours[: len(sources)], theirs[sources]]), Watch(len(sources))
        pooled = watch.profiles
        for name in SUMS:
            pooled[name] = both[name].sum(axis=0)
        seen = both["nonzero"] + both["zeros"] > 0
        pooled["low"] = both["low"].min(axis=0, where=seen, initial=math.inf)
        pooled["high"] = both["high"].max(axis=0, where=seen, initial=-math.inf)
        pooled["novelty"] = both["novelty"].max(axis=0)
        return watch

    def _taking(
        self, X: Array, n_rows: int, row: Array | None, schema: Schema, encoder: Any
    ) -> Any:
        watch = Watch(schema.width, 0 if row is None else WINDOW)
        if len(X) and not self.profiles["rows"].any():
            schema.warn_of_unseen()
        findings = self._report(X, schema, encoder, self.n_levels[0], True, row)
        _absorb.direct(self.profiles, schema.roles, X, n_rows, findings, watch.profiles)
        if encoder and encoder.levels:
            table, slots = encoder.levels.table, encoder.layout["slot"]
            novelty = (table.sources["novel"] + 1) / (table.sources["rows"] + 1)
            watch.n_levels = self.n_levels[1], len(table)
            watch.profiles["novelty"] = encoder.of_copies(novelty)
            encoder.levels.report_unique(lambda found: schema.warn_of_unique(slots[found].tolist()))
        return watch

    def _report(
        self, X: Array, schema: Schema, encoder: Any, n_old: int, once: bool, row: Any = None
    ) -> Indices:
        findings, new = self._findings(X, schema, encoder, n_old, EVIDENCE)
        if new is None:
            return findings
        # One value in the learned range, as partial dependence repeats it, tells of no new unit.
        own, first = self.profiles, X[0, : self.n_profiles]
        is_ordinary = (own["low"] <= first) & (first <= own["high"]) & (first != 0)
        is_ordinary &= (X[:, : self.n_profiles] == first).all(axis=0)
        findings[: self.n_profiles][is_ordinary & (findings[: self.n_profiles] != NEW)] = USUAL
        fresh = own["spell"] * once == 0
        if row is not None:  # or a spell that is over would refuse every row, if it is an error
            odd = self._findings(_sample(row[None]), schema, encoder, n_old, -math.inf)[0]
            findings[: len(fresh)][fresh & (odd[: len(fresh)] == USUAL)] = USUAL
        for j in np.flatnonzero(fresh * findings[: len(fresh)]).tolist():
            change = _describe(findings[j], self.profiles[j], schema.roles[j], X[:, j], new[j])
            warn(f"Feature {schema.key_at(j + 1)!r} {change}", InputChangeWarning)
        return findings

    def _findings(
        self, X: Array, schema: Schema, encoder: Any, n_old: int, evidence: float
    ) -> tuple[Indices, Any]:
        """Return each column's finding and, if there is one, its count of new levels."""
        findings, new = np.zeros(X.shape[1], np.int64), np.zeros(X.shape[1], np.int64)
        if encoder and n_old:
            counts = np.zeros(len(encoder.layout), np.int64)
            _count_new.direct(encoder.layout, encoder.levels.table.handle, X, n_old, counts)
            new = encoder.of_copies(counts)
        found = _judge.direct(self.profiles, schema.roles, X, new, evidence, findings)
        return findings, new if found else None


def _widened(values: Any, width: int) -> Any:
    """Return a copy with zeros for the columns that it lacks."""
    wide = np.zeros((*values.shape[:-1], max(width, values.shape[-1])), values.dtype)
    wide[..., : values.shape[-1]] = values
    return wide
