"""What the default regressor and classifier share: sending rows along the route, and the upkeep.

A row is one compiled call. Upkeep builds what is new aside, and then takes it all at once. So
wherever Ctrl-C comes, the learner is whole.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from ..columns.axis import FIXED_AXIS, LARGEST, extended
from ..columns.encoder import Encoder
from ..columns.layout import including
from ..columns.level_means import LevelMeans
from ..columns.roles import CATEGORY, CYCLE, NUMBER, TOKENS, directions
from ..columns.rows import COLUMNS_DUE, Rows
from ..columns.scaler import REPLAYS, WARM_UP, deviations, fit_columns, is_milestone, review
from ..columns.shifts import late_shift
from ..experts.levels import LevelEffects
from ..experts.pool import ExpertPool
from ..experts.words import Words
from ..mixtures.weights import favour, temper
from ..runtime.chunks import dense
from ..runtime.compiler import Array, Indices, Records
from ..runtime.parts import array, field, lazy, require
from ..runtime.validation import MAX_BYTES, check_room, check_width
from .interface import Learner
from .lag import Lag
from .route import Route, Task, learn_many, play_one

#: How many of the latest rows are recognised if they come again. A linear model soon forgets one.
REPEATS_LINEAR, REPEATS_NONLINEAR = 2**13, 2**15
#: Up to this many rows are forecast one by one, as a block takes longer to start.
FEW_ROWS = 32
#: Where the outputs go that nobody reads.
NOWHERE = np.empty(0)


class Mixed(Learner):
    _derived = (*Learner._derived, "n_outputs", "fallible", "_may_outgrow", "_interrupted")
    encoder: Encoder = field()
    aggregator: Any = field()
    #: The certified experts' axes.
    fixed_axes: Records = array("n_columns", dtype=FIXED_AXIS)
    pool: ExpertPool
    lag: Lag | None = None
    #: Whether this is the late twin of another learner, which then gives it columns and families.
    is_twin = False
    #: True from a row's start to the end of its upkeep.
    _interrupted = False
    #: The level effects, without and with drift.
    level_settings: ClassVar[dict[bool, tuple]]
    #: The weight of an expert is exp(-rate * loss) in the forecast that later families build on.
    rate: ClassVar[float]

    def __init__(self, families: Sequence[Any], certify: bool) -> None:
        self.encoder, self.pool = Encoder(families[0].n_classes), ExpertPool(families)
        self.fixed_axes = np.zeros(0, FIXED_AXIS)

    def _derive(self) -> None:
        self.n_outputs = max(self.pool.linear.n_classes, 1)
        self.fallible = any(family.step_kernel() is None for family in self.pool.families)
        endless = np.broadcast_to(0.0, (2**40, self.n_features))
        self._may_outgrow = 8 * self._floats_after(endless) > MAX_BYTES

    def _check(self) -> None:
        n_classes = self.pool.linear.n_classes
        self.check_sizes(
            n_slots=self.n_features,
            n_columns=self.n_columns,
            n_classes=n_classes,
            n_outputs=max(n_classes, 1),
        )
        alike = not self.lag or self.lag.twin.aggregator.first.shape == self.aggregator.first.shape
        require(alike, "the learner and its late twin")

    def _without_rows(self) -> dict[str, Any]:
        return {"lag": None}

    @property
    def n_columns(self) -> int:
        """The experts see this many columns. `n_features` counts a raw row's slots."""
        return len(self.encoder.layout)

    @abstractmethod
    def task(self, in_blocks: bool) -> Task: ...

    @lazy
    def route(self) -> Route:
        return Route(self)

    def _new_row_route(self) -> Any:
        """A `fallible` learner needs one for each forecast, as other threads may run meanwhile."""
        return self.route.with_row(self.new_rows(np.empty((1, self.n_features))))

    @lazy
    def _row_route(self) -> Any:
        return self._new_row_route()

    def new_rows(self, X: Array) -> Rows:
        """Return rows with these slots, and room for all that the stages write."""
        rows = Rows(np.ascontiguousarray(X), self.n_columns, self._n_forecasts, self.n_outputs)
        if not self.encoder.levels:
            rows.codes = rows.X = rows.slots
        return rows

    @property
    @abstractmethod
    def _n_forecasts(self) -> int: ...

    def _play_one(self, x: Array, y: Any, weight: float) -> tuple[Any, int]:
        """Return the forecast, and what upkeep is due."""
        outputs = np.empty(self.n_outputs)
        first, due = play_one.direct(self._row_route, x, y, weight, outputs)
        return outputs if self.n_outputs > 1 else first, due

    def _forecast(self, route: Route, rows: Rows) -> Array:
        return route.forecast(rows) if self.n_outputs > 1 else route.forecast(rows)[:, 0]

    def predict(self, X: Array) -> Array:
        if len(X) <= FEW_ROWS:
            return super().predict(X)
        return self._forecast(self.route, self.new_rows(X))

    def block_predictor(self, n_rows: int, then: Callable[[Rows], Array] | None) -> Callable:
        """Return a `predict` that uses matrix products. It holds until a row is learned.

        In place of the forecasts, it may give what is `then` made of the rows.
        """
        route = Route(self, in_blocks=True)

        @lru_cache(maxsize=1)  # as fresh memory costs more than a narrow row's work
        def rows_for(shape: tuple[int, int]) -> Rows:
            return self.new_rows(np.empty(shape)).replaced(n_in_table=n_rows)

        def predict(X: Array) -> Array:
            (rows := rows_for(X.shape)).slots[:] = X
            forecasts = self._forecast(route, rows)
            return then(rows) if then else forecasts

        return predict

    def _step(self, x: Array, y: Any, weight: float) -> None:
        if self._interrupted:
            self._make_room()
        if self._may_outgrow:
            self.check_room(x)
        self._interrupted = True
        if self.lag:
            self._step_late(self.lag, x, y, weight)
        elif due := play_one.direct(self._row_route, x, float(y), weight, NOWHERE)[1]:
            self.upkeep(due)
        self._interrupted = False

    def _run(self, X: Array, y: Any, weights: Array) -> None:
        if self.lag or self._may_outgrow or self._interrupted:
            super()._run(X, y, weights)
            return
        t, y, self._interrupted = 0, y.astype(float), True
        while t < len(X):
            n_learned, due = learn_many.direct(self._row_route, X[t:], y[t:], weights[t:])
            t += n_learned
            if due:
                self.upkeep(due)
        self._interrupted = False

    def _step_late(self, lag: Lag, x: Array, y: Any, weight: float) -> None:
        """Learn a row, and score the experts on the twin's forecasts if lateness matters."""
        lag.twin.aggregator.mixtures[:] = self.aggregator.mixtures  # to build on what ours do
        late_forecast, rows = lag.twin._play_one(x, 0.0, 0.0)[0], self._row_route.rows
        if lag.matters:
            late = lag.twin._row_route.rows.forecasts
            rows.late[: len(late)], rows.notes["pace"] = late, lag.pace
        forecast, due = self._play_one(x, float(y), weight)
        if due:
            self.upkeep(due)
            lag = self.lag or lag
        if lag.shows_lateness(forecast, late_forecast, y) and not lag.matters:
            for family in (*self.pool.families, *lag.twin.pool.families):
                family.expect_late_targets()
            temper(self.aggregator.mixtures, 0.0)  # the evidence so far was about fresh forecasts
            lag.matters = True
        lag.push(x, y, weight)

    def upkeep(self, due: int) -> None:
        """Follow a learned row whose stages asked for it."""
        self._make_room()
        for position, family in enumerate(self.pool.families):
            if not (family.joined or self.is_twin) and family.ready():
                self.become(self.with_joined(position))
        if not due & COLUMNS_DUE:
            return
        if is_milestone.direct(self.rows):
            with suppress(ValueError):  # the state would be too large
                if not self.is_twin:
                    self.become(self._with_columns(self.encoder.earned(self.rows)))
            self._renew_slopes(self)
        if not self.encoder.is_warming:
            self._review_scaler()
        elif self.rows in REPLAYS or self.rows > WARM_UP:
            self.become(self._replayed())

    def _make_room(self) -> None:
        for family in self.pool.families:
            family.upkeep()
        if self.encoder.levels:
            self.encoder.levels.table.upkeep()

    def _review_scaler(self) -> None:
        columns = self.encoder.columns.copy()
        if not (moves := review(columns, self.rows)):
            self.encoder.columns[:] = columns
            return
        pool = self.pool.copy()
        for move in moves:
            for family in pool.families:
                family.follow(move, columns)
        self.become(self.replaced(encoder=self.encoder.replaced(columns=columns), pool=pool))

    def _renew_slopes(self, teacher: Self) -> None:
        """Take the numbers' effects, which the level means leave out, from a learner."""

    def with_joined(self, position: int) -> Self:
        """Return a learner with this family's experts in the mixture."""
        families = list(self.pool.families)
        families[position] = family = families[position].replaced(joined=True)
        first, lag = self.pool.places[position][1].start, self.lag
        aggregator = self.aggregator.with_experts(first, len(family.names()))
        if lag:
            twin = lag.twin._with_columns(self.encoder.layout)
            lag = lag.replaced(twin=twin.with_joined(position))
        return self.replaced(pool=ExpertPool(families), aggregator=aggregator, lag=lag)

    def _replayed(self) -> Self:
        """Refit the scaler, and teach the first rows to fresh experts. Their weights carry on."""
        X, y, weights = self.encoder.kept()
        codes = self.route.read(self.new_rows(X)).codes
        columns = np.where(np.isin(self.encoder.roles, (CATEGORY, CYCLE)), 0.0, codes)
        teacher = self
        if self.encoder.levels:  # the scaler is to suit the level means
            teacher, columns = self._dry_run(columns, X, y, weights)
        fresh = self._restarted(teacher.encoder, self.pool, columns, y)
        fresh._renew_slopes(teacher)
        fresh._rehearse(X, y, weights)
        return self._with_experts_of(fresh)

    def _dry_run(self, columns: Array, X: Array, y: Array, weights: Array) -> tuple[Self, Array]:
        """Return a linear learner of these rows, and their columns with its level means."""
        linear = ExpertPool([family for family in self.pool.families if family.is_linear])
        teacher = self._restarted(self.encoder, linear, columns, y)
        return teacher, teacher._rehearse(X, y, weights)

    def _restarted(self, encoder: Encoder, pool: ExpertPool, columns: Array, y: Array) -> Self:
        """Return a learner with fresh practical experts, and a scaler fitted to these columns."""
        encoder = encoder.restarted(columns)
        sizes = encoder.roles.copy(), encoder.slot_roles, pool.linear.n_classes
        scaler, hidden = encoder.columns.copy(), np.flatnonzero(directions(encoder.roles))
        scaler[hidden] = fit_columns(self.encoder.sample.kept[:, hidden])  # as their columns are 0
        pool = pool.changed(
            lambda f: f.restarted(scaler).laid_out(*sizes).replaced(joined=f.joined)
        )
        target_scale = float(fit_columns(y[:, None])["axis"]["scale"][0])
        fresh = self._uncertified(encoder.coarsened(target_scale), pool)
        fresh.state["tally"]["unit"] = self.state["tally"]["unit"]
        return fresh

    def _uncertified(self, encoder: Encoder, pool: ExpertPool) -> Self:
        """Return a learner with these parts, a fresh aggregator, and no certified experts."""
        fresh = type(self)(pool.families, certify=False)
        aggregator = fresh.aggregator.resized(self.n_columns, pool.linear.n_classes)
        return fresh.replaced(n_features=self.n_features, encoder=encoder, aggregator=aggregator)

    def _rehearse(self, X: Array, y: Array, weights: Array) -> Array:
        """Learn rows under a fixed scaler, and return their columns with the level means."""
        columns = np.empty((len(X), self.n_columns))
        for t, (target, weight) in enumerate(zip(y.tolist(), weights.tolist(), strict=True)):
            if play_one.direct(self._row_route, X[t], target, weight, NOWHERE)[1]:
                self._make_room()
            columns[t] = self._row_route.rows.X[0]
        return columns

    def _with_experts_of(self, fresh: Self) -> Self:
        own = {name: getattr(fresh.encoder, name) for name in ("columns", "levels", "target_scale")}
        learner = self.replaced(encoder=self.encoder.replaced(**own), pool=fresh.pool)
        return learner.warmed() if self.rows >= WARM_UP else learner

    def warmed(self) -> Self:
        """Return a learner whose warm-up is over."""
        plain = self.pool.is_linear and not self.pool.words
        aggregator = self.aggregator.recognising(REPEATS_LINEAR if plain else REPEATS_NONLINEAR)
        return self.replaced(encoder=self.encoder.warmed(), aggregator=aggregator)

    def prepared(self, X: Array, y: Any, rows: Indices) -> Self:
        """The certified experts get axes like those from two typical rows, but from no real one."""
        fixed_axes, roles = self.fixed_axes.copy(), self.encoder.roles
        sample = dense(X[rows[:: len(rows) // WARM_UP + 1]])
        axes = fit_columns(sample)["axis"]
        # From the very medians they would win small tables, whose coefficients would then mislead.
        with np.errstate(all="ignore"):
            side = np.nan_to_num(np.sign(sample[0] - axes["centre"]))
            axes["centre"] += side * np.minimum(axes["scale"], LARGEST - np.abs(axes["centre"]))
        fixed_axes["axis"][roles == NUMBER] = axes[self.encoder.layout["slot"][roles == NUMBER]]
        pool = self.pool.changed(lambda family: family.expecting(len(rows)))
        centred = self.replaced(fixed_axes=fixed_axes, pool=pool)
        return centred._with_columns(late_shift(X, y, rows, self.encoder.slot_roles))

    def finish(self) -> None:
        for family, span in self.pool.places:
            if nats := family.finish():
                favour(self.aggregator.mixtures, span, nats, self.rate)

    def _rescale(self, factor: float) -> None:
        for part in (*self.pool.families, self.aggregator, self.encoder.levels):
            if part is not None:
                part.rescale(factor)

    def with_horizon(self, horizon: int) -> Self:
        """Return this fresh learner, with its experts scored this many rows ahead."""
        return self.replaced(lag=Lag(self._twin(), horizon)) if horizon > 1 else self

    def _twin(self) -> Self:
        return self.copy()

    def _floats_after(self, X: Array) -> int:
        """A late twin comes to hold as much again."""
        return self.pool.floats_after(X) * (2 if self.lag else 1)

    def check_room(self, X: Array) -> None:
        if self._may_outgrow:
            check_room(self._floats_after, X)

    def widened(self, n_features: int) -> Self:
        return self.suited(np.pad(self.encoder.slot_roles, (0, n_features - self.n_features)))

    def suited(self, roles: Indices) -> Self:
        if np.array_equal(before := self.encoder.slot_roles, roles):
            return self
        lag = self.lag and self.lag.suited(before, roles)
        encoder = self.encoder.suited(roles)
        return self.laid_out(encoder, encoder.layout).copy(sharing=("lag",)).replaced(lag=lag)

    def _with_columns(self, places: Records) -> Self:
        """Return a learner that has these derived columns, as then its twin does."""
        if (
            not len(places)
            or len(layout := including(self.encoder.layout, places)) == self.n_columns
        ):
            return self
        lag = self.lag and self.lag.replaced(twin=self.lag.twin._with_columns(layout))
        return self.laid_out(self.encoder, layout).replaced(lag=lag)

    def laid_out(self, encoder: Encoder, layout: Records) -> Self:
        """Return a learner with these columns. New ones were 0, or gaps, in every row so far."""
        check_width(n := len(layout))
        linear, others, started = self.pool.linear, self.pool.families[1:], self.rows > 0
        drift, n_classes = linear.drifts, linear.n_classes
        roles, slot_roles = layout["role"].copy(), encoder.slot_roles
        encoder = encoder.laid_out(layout, LevelMeans(n_classes, drift), started)
        encoder = encoder.with_classes(n_classes, counted=not self.pool.is_linear)
        if encoder.levels and not self.encoder.levels:
            others.insert(0, LevelEffects(self.level_settings[drift]))
        if TOKENS in slot_roles and not self.pool.words:
            others.insert(1, Words(n_classes))
        # On such an axis every value counts as missing, so the certified experts see numbers only.
        fixed_axes = extended(self.fixed_axes, n, started)
        fixed_axes["axis"][roles != NUMBER] = (math.nan, 1.0)
        return self._certifying(n).replaced(
            n_features=len(slot_roles),
            encoder=encoder,
            pool=ExpertPool([f.laid_out(roles, slot_roles, n_classes) for f in (linear, *others)]),
            aggregator=self.aggregator.resized(n, n_classes),
            fixed_axes=fixed_axes,
        )

    @abstractmethod
    def _certifying(self, n_columns: int) -> Self:
        """Return a learner whose certified experts have this many columns."""

    @abstractmethod
    def _slopes(self) -> Array:
        """Return each score's intercept and coefficients, on rows with their level means."""

    def _weighted(self, weights: Array) -> list[Array]:
        """Return each family's experts' weights, with their part in the later families'."""
        totals = []
        for _, span in self.pool.places:
            later = weights[span.stop : self.pool.size].sum()
            within_base = self.aggregator.weights_among(span.stop, self.rate)[span]
            totals.append(weights[span] + later * within_base)
        return totals

    def coefficients(self) -> Array:
        return self.encoder.slot_coefficients(self._slopes())

    def column_importances(self) -> Array:
        effects = np.atleast_2d(self._slopes())[:, 1:] * deviations(self.encoder.columns)
        shares = np.hypot.reduce(effects, axis=0, initial=0.0) / len(effects) ** 0.5
        if self.pool.words and self.n_outputs > 2:  # then no one column stands for a bag
            shares += self.encoder.by_column(self.pool.words.sizes)
        weighted = zip(self.pool.families, self._weighted(self.aggregator.weights), strict=True)
        for family, weights in weighted:
            shares = family.importances(shares, weights)
        return shares

    def importances(self) -> Array:
        return self.encoder.by_slot(self.column_importances())
