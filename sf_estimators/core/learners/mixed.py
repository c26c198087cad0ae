"""What the default regressor and classifier share: a row's way, and the upkeep between rows.

Start at `Mixed._play`.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ..columns.axis import FIXED_AXIS, extended
from ..columns.derived.layout import joined
from ..columns.derived.shifts import late_shift
from ..columns.encoder import Encoder
from ..columns.level_means import LevelMeans
from ..columns.roles import CATEGORY, NUMBER, TAGS, TOKENS, WORDS
from ..columns.rows import NOTE, Rows
from ..columns.scaler import at_zero, is_milestone, review
from ..columns.warm_up import REPLAYS, WARM_UP
from ..experts.levels.family import LevelEffects
from ..experts.pool import ExpertPool
from ..experts.words.family import Words
from ..mixtures.weights import favour
from ..runtime.binding import bound
from ..runtime.compiler import Array, Indices, Kernel, Records
from ..runtime.saving import expect, require
from ..runtime.validation import MAX_BYTES, check_room, check_width
from . import inspection
from .aggregator import Aggregator, in_use
from .interface import Learner
from .lag import Lag
from .replay import replay
from .steps.fused import NOTE_SIZE, WORK_ROWS, Levels, Room

#: How many of the latest rows are recognised if they come again. A linear model soon forgets one.
REPEATS_LINEAR, REPEATS_NONLINEAR = 2**13, 2**15
#: Up to this many rows go one by one, as a sweep takes longer to start.
FEW_ROWS = 32


class Mixed(Learner):
    _derived = (*Learner._derived, "parts", "room", "has_levels", "spare", "forecast_shape")
    _derived += ("fused", "plain", "fallible", "may_outgrow", "is_twin")
    _derived += ("words", "word_columns", "n_early")
    encoder: Encoder
    pool: ExpertPool
    aggregator: Aggregator
    #: The certified experts' axes.
    fixed_axes: Records
    parts: Any
    room: Any
    #: The kernels of `_play_fused` by `has_levels`, and their last argument for a row that is
    #: only learned.
    row_kernels: ClassVar[tuple[Kernel, Kernel]]
    spare: Any
    lag: Lag | None = None
    #: The rows and columns of an array that holds all the forecasts of one row.
    forecast_shape: tuple[int, int]
    #: Whether this is the late twin of another learner, which then says when a family joins.
    is_twin = False
    #: Whether its rows may take one compiled call.
    fuses = True
    #: The level effects, without and with drift.
    level_settings: ClassVar[dict[bool, tuple]]
    #: The weight of an expert is exp(-rate * loss) in the forecast that later families build on.
    rate: ClassVar[float]

    def __init__(self, families: Sequence[Any], certify: bool) -> None:
        self.encoder, self.pool = Encoder(families[0].n_classes), ExpertPool(families)
        self.fixed_axes = np.zeros(0, FIXED_AXIS)

    def _play(
        self, raw: Array, y: Any, weight: float, late: Any = None
    ) -> tuple[Array, bool, Array]:
        """Forecast rows, and learn the one row if `weight` is positive.

        Returns the forecasts, whether upkeep is due, and each expert's forecasts. The experts are
        scored on `late` forecasts, at their pace, if those are given.
        """
        rows = self._encode(raw, y, weight)  # columns, level means, scaler and outlier filter
        forecasts = np.zeros((self.forecast_shape[0], *rows.base.shape))
        taught = self._consult_words(raw, rows, forecasts) if self.words else rows
        self._consult(taught, self._wanted(weight == 0 and not self.is_twin), forecasts)
        if weight > 0:  # first, so that a new level has an entry for its noise
            self.encoder.learn(rows)
        played, due = self._aggregate(raw, rows, y, weight, self._scoring(forecasts, late))
        return played, due, forecasts

    def _columns(self, raw: Array) -> tuple[Array, Array, float]:
        codes, X, trust = self.encoder.encode(raw, self.aggregator.repeats)
        if self.words:
            self.words.encode(self.encoder.layout, raw, X)
        return codes, X, trust

    def _encode(self, raw: Array, y: Any, weight: float) -> Rows:
        codes, X, trust = self._columns(raw)
        (n, d), n_outputs = X.shape, self.forecast_shape[1]
        Z, notes, base = np.empty((n, d + 1)), np.empty(n, NOTE), np.empty((n, n_outputs))
        return Rows(codes, X, Z, notes, base, *self._scale(codes, X, y, weight, Z, notes), trust)

    def _consult(self, rows: Rows, wanted: Array, forecasts: Array) -> None:
        """Have each family, in order, write its forecasts and learn."""
        self.pool.step(rows, wanted, forecasts, self._mix)

    def _linear_base(self, rows: Rows, Z: Array, weight: float, forecasts: Array) -> Array:
        """Step the linear experts at these coordinates, and return their mixture."""
        asked = Rows(*rows[:2], Z, rows.notes, np.empty(rows.base.shape), rows.y, weight)
        self.pool.linear.step(asked, self.pool.everyone, forecasts)
        self._mix(self.pool.places[0][1].stop, asked, forecasts)
        return asked.base

    def _consult_words(self, raw: Array, rows: Rows, forecasts: Array) -> Rows:
        """Step the words, on what the numbers leave. Return the rows for the other families.

        A copy's words have seen its target, so it is to teach no expert.
        """
        words, span = next(place for place in self.pool.places if place[0] is self.words)
        if rows.weight > 0 and words.joined and rows.notes[0]["target"] == rows.y:
            rows = rows._replace(weight=rows.weight * float(rows.notes[0]["chance"]))
        at_zero.direct(self.encoder.columns, self.word_columns, rows.Z, Z := np.empty(rows.Z.shape))
        base = self._linear_base(rows, Z, 0.0, forecasts)
        # Until the numbers' slopes are roughly known, their errors would pass for the words'.
        weight = rows.weight * (self.rows > self.n_early)
        words.step(Rows(raw, *rows[1:4], base, rows.y, weight), self.pool.everyone, forecasts[span])
        return rows

    def _wanted(self, lazy: bool) -> Array:
        """Return 0 for the experts that may be skipped: if `lazy`, those without weight."""
        pool, aggregator = self.pool, self.aggregator
        if not lazy:
            return pool.everyone
        in_use.direct(aggregator.parts, pool.bases, wanted := np.empty(pool.size))
        return wanted

    @abstractmethod
    def _scale(self, raw: Array, X: Array, y: Any, weight: float, *out: Any) -> tuple[float, float]:
        """Call the stage `scale`, which gives the target and the weight that the experts learn."""

    @abstractmethod
    def _mix(self, n_experts: int, rows: Rows, forecasts: Array) -> None:
        """Fill `rows.base` with the mixture of the first experts."""

    @abstractmethod
    def _aggregate(self, raw: Array, rows: Rows, y: Any, weight: float, scoring: tuple) -> tuple:
        """Add the certified experts' forecasts, mix, and score."""

    @abstractmethod
    def _play_fused(self, x: Array, y: Any, weight: float, pace: float = 0.0) -> tuple[Any, bool]:
        """`_play` for one row in one compiled call, where Python would cost more than the work.

        It serves a pool that has only linear experts and level effects. The experts' forecasts
        are left in `room`; given a `pace`, they are scored on the late ones there.
        """

    @abstractmethod
    def _sweep(self, X: Array, y: Any, weights: Array, room: Room) -> tuple[Array, int]:
        """Run `_play_fused` until upkeep is due; return the forecasts, and that row's index."""

    def _room(self) -> Room:
        effects: Any = self.pool.families[-1]
        parts = None
        if self.fused and (means := self.encoder.levels):
            parts = bound(Levels(self.encoder.layout, means.parts, effects.parts))
        work = np.empty((WORK_ROWS, max(self.n_columns + 1, *self.forecast_shape, NOTE_SIZE)))
        return bound(Room(self.parts, parts, work, *np.empty((2, *self.forecast_shape))))

    def _scoring(self, forecasts: Array, late: Any) -> tuple:
        return (forecasts, forecasts, 1.0) if late is None else (forecasts, *late)

    def _play_one(self, x: Array, y: Any, weight: float, late: Any = None) -> tuple:
        """`_play` for one row, by the quickest way."""
        if not self.fused:
            played, due, forecasts = self._play(x[None], y, weight, late)
            return played[0] if played.ndim > 1 else played.item(), due, forecasts
        if late:
            self.room.late[: len(late[0])] = late[0]
        return *self._play_fused(x, y, weight, late[1] if late else 0.0), self.room.forecasts

    def predict_one(self, x: Array) -> Any:
        return self._play_one(x, self.no_target, 0.0)[0]

    def predict(self, X: Array) -> Array:
        if self.fused and len(X) > FEW_ROWS:  # with room of its own, as other threads may run
            y, weights = np.full(len(X), self.no_target), np.zeros(len(X))
            return self._sweep(X, y, weights, self._room())[0]
        return super().predict(X)

    def frozen(self) -> Self:
        """Return a twin for `predict_block`."""
        return self.replaced(pool=self.pool.frozen(self._wanted(True)))

    def predict_block(self, X: Array) -> Array:
        return self._play(X, self.no_target, 0.0)[0]

    def learn_one(self, x: Array, y: Any, weight: float) -> None:
        if weight != self.weight_unit:
            super().learn_one(x, y, weight)
        elif not self.plain:
            self._step(x, y, weight)
        elif self.row_kernels[self.has_levels].direct(self.room, x, y, weight, 0.0, self.spare)[1]:
            # As `_step` does, whose calls would slow the row.
            self.upkeep(x, y, weight)

    def _step(self, x: Array, y: Any, weight: float) -> Any:
        if self.may_outgrow:
            self.check_room(x)
        late = self.lag and self.lag.forecasts(x, self.aggregator.mixtures)
        played, due, _ = self._play_one(x, y, weight, late)
        if due or not self.fused:
            self._family_upkeep()
        if self.lag:
            self.lag.judge(played, y, self)
            self.lag.push(x, y, weight)
        if due:
            self._scaler_upkeep(x, y, weight)
        return played

    def _run(self, X: Array, y: Any, weights: Array) -> None:
        t = max(WARM_UP - self.rows, 0) if self.plain and len(X) > FEW_ROWS else len(X)
        super()._run(X[:t], y[:t], weights[:t])
        while t < len(X):
            t += self._sweep(X[t:], y[t:], weights[t:], self.room)[1] + 1
            if t <= len(X):
                self.upkeep(X[t - 1], y[t - 1], weights[t - 1])

    def upkeep(self, x: Array, y: Any, weight: float) -> None:
        """Follow a learned row for which compiled code said that this is due."""
        self._family_upkeep()
        self._scaler_upkeep(x, y, weight)

    def _family_upkeep(self) -> None:
        for position, family in enumerate(self.pool.families):
            family.upkeep()
            if not (family.joined or self.is_twin) and family.ready():
                self.join(position)
        if (levels := self.encoder.levels) is not None:
            levels.upkeep()
            effects: Any = self.pool.families[-1]
            if (own := self.room.levels) and (own.means, own.effects[1]) != (
                levels.parts,
                effects.table.parts,
            ):
                self.room = self._room()  # as a table has grown

    def finish(self) -> None:
        for family, span in self.pool.places:
            if nats := family.finish():
                favour(self.aggregator.mixtures, span, nats, self.rate)

    def join(self, position: int) -> None:
        """Let a family's experts into the mixture."""
        family, span = self.pool.places[position]
        family.joined = True
        self.aggregator = self.aggregator.with_experts(span.start, len(family.names()))
        self.pool = self.pool.replaced()
        self._derive()
        if self.lag:
            self.lag.twin.join(position)

    def _scaler_upkeep(self, x: Array, y: Any, weight: float) -> None:
        """Keep a row of the warm-up and perhaps replay them, or refit the columns that are due."""
        if is_milestone.direct(self.rows) and self.encoder.derives:
            self._add_columns()
            self._renew_slopes(self)
        columns, warm_up = self.encoder.columns, self.encoder.warm_up
        if warm_up is None:
            for move in review(columns, self.rows):
                for family in self.pool.families:
                    family.follow(move, columns)
            return
        warm_up.keep(x, y, weight)
        if self.rows in REPLAYS or self.rows > WARM_UP:
            rows = warm_up.rows
            replay(self, rows[:, 2:].copy(), rows[:, 0].astype(type(self.no_target)), rows[:, 1])

    def _renew_slopes(self, teacher: Self) -> None:
        """Take the numbers' effects, which the level means leave out, from a learner."""

    def _add_columns(self) -> None:
        """Add the columns for which there is now evidence, unless the state would be too large."""
        if len(layout := self.encoder.earned(self.rows)) > self.n_columns:
            with suppress(ValueError):
                for name, value in vars(self._laid_out(self.encoder, layout)).items():
                    setattr(self, name, value)

    def prepared(self, X: Array, y: Any, rows: Indices) -> Self:
        encoder = self.encoder
        if len(shift := late_shift(X, y, rows, encoder.slot_roles)):
            return self._laid_out(encoder, joined(encoder.layout, shift))
        return self

    def _restarted(self, X: Array, y: Array) -> Self:
        """Return a learner with fresh practical experts, and a scaler fitted to these rows."""
        encoder, sizes = self.encoder.restarted(X, self.rows), self._sizes
        pool = self.pool.changed(
            lambda f: f.restarted(encoder.columns).resized(*sizes).replaced(joined=f.joined)
        )
        fresh = self._uncertified(encoder, pool)
        fresh.state["tally"]["unit"], fresh.is_twin = self.state["tally"]["unit"], True
        return fresh

    def _uncertified(self, encoder: Encoder, pool: ExpertPool) -> Self:
        """Return a learner with these parts, a fresh aggregator, and no certified experts."""
        fresh = type(self)(pool.families, certify=False)
        aggregator = fresh.aggregator.resized(*self._sizes)
        return fresh.replaced(n_features=self.n_features, encoder=encoder, aggregator=aggregator)

    def _take_over(self, fresh: Self) -> None:
        self.encoder, self.pool = fresh.encoder.replaced(trials=self.encoder.trials), fresh.pool

    def enlarge_repeats(self) -> None:
        size = REPEATS_LINEAR if self.fused else REPEATS_NONLINEAR
        self.aggregator.repeats = self.aggregator.repeats.enlarged(
            0 if self.encoder.warm_up else size
        )
        self._derive()

    def _derive(self) -> None:
        families = self.pool.families
        self.fused = self.fuses and all(type(family) is LevelEffects for family in families[1:])
        self.words = next((family for family in families if isinstance(family, Words)), None)
        sources = self.encoder.slot_roles[self.encoder.layout["slot"]]
        self.n_early = min(2 * int((sources == NUMBER).sum()), WARM_UP // 2)
        self.word_columns = np.isin(sources, (CATEGORY, WORDS, TAGS))
        self.plain = self.fused and self.lag is None
        self.fallible = any(family.fallible for family in families)
        endless = np.broadcast_to(0.0, (2**40, self.n_features))
        self.may_outgrow = 8 * self._floats_after(endless) > MAX_BYTES
        self.room, self.has_levels = self._room(), self.encoder.levels is not None

    def _check(self) -> None:
        self.encoder.check(self.n_features)
        expect(self.fixed_axes, self.n_columns, dtype=FIXED_AXIS)
        for family in self.pool.families:
            family.check(*self._sizes)
            if isinstance(family, Words):
                expect(family.sizes, self.n_features)
        if self.lag is not None:
            twin = self.lag.twin
            alike = twin.aggregator.first.shape == self.aggregator.first.shape
            require(alike and twin.n_features == self.n_features, "the learner and its late twin")

    @property
    def n_columns(self) -> int:
        """The experts see this many columns. `n_features` counts a raw row's slots."""
        return len(self.encoder.layout)

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.n_columns, self.pool.linear.n_classes

    def with_horizon(self, horizon: int) -> Self:
        """Return this fresh learner, with its experts scored this many rows ahead."""
        return self.replaced(lag=Lag(self._twin(), horizon)) if horizon > 1 else self

    def _twin(self) -> Self:
        return self.copy()

    def _rescale(self, factor: float) -> None:
        for part in (*self.pool.families, self.aggregator, self.encoder.levels):
            if part is not None:
                part.rescale(factor)

    def _floats_after(self, X: Array) -> int:
        """A late twin comes to hold as much again."""
        return self.pool.floats_after(X) * (2 if self.lag else 1)

    def check_room(self, X: Array) -> None:
        if self.may_outgrow:
            check_room(self._floats_after, X)

    def widened(self, n_features: int) -> Self:
        return self.suited(np.pad(self.encoder.slot_roles, (0, n_features - self.n_features)))

    def suited(self, roles: Indices) -> Self:
        if np.array_equal(before := self.encoder.slot_roles, roles):
            return self
        encoder, lag = self.encoder.suited(roles), self.lag and self.lag.suited(before, roles)
        return self.replaced(lag=lag)._laid_out(encoder, encoder.layout)

    def _laid_out(self, encoder: Encoder, layout: Records) -> Self:
        """Return a learner with these columns. New ones were 0, or gaps, in every row so far."""
        check_width(n := len(layout))
        linear, others, started = self.pool.linear, self.pool.families[1:], self.rows > 0
        drift, n_classes = linear.drifts, linear.n_classes
        roles, slot_roles = layout["role"].copy(), encoder.slot_roles
        means = partial(LevelMeans, n_classes, drift, encoder.derives)
        encoder = encoder.laid_out(layout, means, started).with_classes(n_classes, self._nonlinear)
        if encoder.levels and not self.encoder.levels:
            others.insert(0, LevelEffects(self.level_settings[drift]))
        if TOKENS in slot_roles and not self.words:
            others.insert(1, Words(n_classes))
        families = [f.with_slots(slot_roles).resized(n, n_classes) for f in (linear, *others)]
        # On such an axis every value counts as missing, so the certified experts see numbers only.
        fixed_axes = extended(self.fixed_axes, n, started)
        fixed_axes["axis"][roles != NUMBER] = (math.nan, 1.0)
        return self._with_columns(
            n,
            n_features=len(slot_roles),
            encoder=encoder,
            pool=ExpertPool([f.with_roles(roles) if roles.any() else f for f in families]),
            aggregator=self.aggregator.resized(n, n_classes),
            fixed_axes=fixed_axes,
        )

    @abstractmethod
    def _with_columns(self, n_columns: int, **changes: Any) -> Self:
        """Return a twin with these changes, and with certified experts for this many columns."""

    @property
    def _nonlinear(self) -> bool:
        return not all(family.merges for family in self.pool.families)

    @property
    def levels(self) -> Encoder | None:
        return self.encoder if self.encoder.levels else None

    @abstractmethod
    def _slopes(self) -> Array:
        """Return each score's intercept and coefficients, on rows with their level means."""

    def coefficients(self) -> Array:
        return inspection.coefficients(self)

    def importances(self) -> Array:
        return self.encoder.by_slot(inspection.importances(self))
