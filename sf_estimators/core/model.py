"""The one model under both adapters: a learner, how its rows are read, and the watch over them.

An adapter checks its arguments and holds the lock. Every change then takes the same course: read
the input, which changes nothing; take a checkpoint; change; and restore after an error or Ctrl-C.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from itertools import repeat
from typing import Any

import numpy as np

from .batch import learning_route
from .contributions import contributions
from .merging import merged
from .predictor import Predictor
from .reading.labels import Labels
from .reading.rules import warnings_raise
from .reading.schema import Oddities, Schema, Table
from .reading.vocabulary import News, Vocabulary
from .reading.watch import PLACES, Watch
from .runtime.chunks import chunks
from .runtime.compiler import Array, Indices
from .runtime.parts import Part, require

#: A wider copy is dropped once this many rows have been learned since it last forecast.
IDLE_ROWS = 64


class Wider:
    """A copy of a learner with spare columns, for numbers under keys that were never learned.

    Such a number makes a forecast less sure, as it will when the row is learned. Widening costs
    as much as many rows, so the copy is kept, and learns along.
    """

    def __init__(self, learner: Any, width: int) -> None:
        self.learner = learner.widened(width)
        self.row = np.zeros(width)
        self.shares_state = True
        self.idle = 0

    def padded(self, row: Array, numbers: Sequence[float] = ()) -> Array:
        self.row[: len(row)] = row
        for j in range(len(self.row) - len(row)):
            self.row[len(row) + j] = numbers[j] if j < len(numbers) else 0.0
        return self.row

    def learn_one(self, row: Array, y: Any, weight: float) -> None:
        if self.shares_state:
            self.learner, self.shares_state = self.learner.copy(), False
        self.learner.learn_one(self.padded(row), y, weight)
        self.idle += 1


class Model(Part):
    """A regressor has no `labels`, and a sparse model no `watch`."""

    _derived = ("_wider",)
    only_serves = False

    def __init__(
        self, learner: Any, schema: Schema | Vocabulary, labels: Labels | None = None
    ) -> None:
        self.learner = learner.with_labels(len(labels.codes)) if labels else learner
        self.schema: Any = schema
        self.labels: Any = labels
        self.watch: Any = Watch() if isinstance(schema, Schema) else None
        self._orient(labels)
        self._derive()

    def _orient(self, labels: Labels | None) -> None:
        """Give the learner the directions of any constraints, which are for the greater label."""
        if self.watch and self.schema.directions:
            self.schema = self.schema.replaced(side=labels.side if labels else 1)
            self.learner = self.schema.suit(self.learner, None)

    def _derive(self) -> None:
        self._wider: Wider | None = None

    def _check(self) -> None:
        width = self.schema.width
        require(width <= self.learner.n_features, "the keys and the learner")
        require(not self.watch or self.watch.fits(width), "the keys and the watch")
        if self.labels:
            codes = list(self.labels.codes.values())
            require(codes == list(range(self.learner.n_labels)), "the labels and the learner")

    def _without_rows(self) -> dict[str, Any]:
        learner, schema = self.learner, self.schema
        if encoder := learner.encoder:
            groups = [np.array(schema.slots_of(key)) - 1 for key in schema.slots]
            sample = encoder.sample.of_quantiles(groups)
            learner = learner.replaced(encoder=encoder.replaced(sample=sample))
        return {"learner": learner, "only_serves": True}

    def check_learns(self) -> None:
        if self.only_serves:
            raise ValueError(
                "This model is a copy for serving, which lacks what it takes to learn or merge. "
                "Use the model that it was made from, and then call for_serving again."
            )

    def predict_one(self, x: Any) -> Any:
        row, odd = self.schema.read(x, False)
        if odd is None:
            return self.learner.predict_one(row)
        learner, row = self._forecaster(row, odd)
        return learner.predict_one(row)

    def quantiles_one(self, x: Any, levels: Array) -> Array:
        learner, row = self._forecaster(*self.schema.read(x, False))
        return learner.quantiles_one(row, levels)

    def contributions_one(self, x: Any) -> Array:
        forecasts = np.array([self.predict_one(x)])
        rows = self.schema.read(x, False)[0][None].copy()
        return contributions(self.learner, self.schema, rows, forecasts)[0]

    def _forecaster(self, row: Array, odd: Oddities | None) -> tuple[Any, Array]:
        """Return a learner with room for a row, and the row as that learner takes it."""
        schema, numbers = odd or (None, ())
        if schema:
            self.schema.warn_of_absence(schema, self.learner.rows)
        if not numbers:
            return self.learner, row
        wider, width = self._wider, len(row) + len(numbers)
        if wider is None or len(wider.row) < width:
            self._wider = wider = Wider(self.learner, width)
        wider.idle = 0
        return wider.learner, wider.padded(row, numbers)

    def _predictor(self, table: Table, n_threads: int, levels: Array | None = None) -> Predictor:
        """Warn of what has changed in a table, and return what forecasts its rows."""
        rows, new = table
        learner = self.schema.suit(self.learner, new) if new else self.learner
        if self.watch:
            self.watch.check(rows, new or self.schema, learner.encoder)
        return Predictor(learner, self.schema, rows.shape[0], n_threads, levels)

    def predict(self, table: Table, n_threads: int = 1) -> Array:
        return self._predictor(table, n_threads)(table.rows)

    def quantiles(self, table: Table, levels: Array, n_threads: int = 1) -> Array:
        return self._predictor(table, n_threads, levels)(table.rows)

    def contributions(self, table: Table, n_threads: int = 1) -> Array:
        predict, schema = self._predictor(table, n_threads), table.new or self.schema
        rows = schema.encoded(table.rows)
        return contributions(predict.learner, schema, rows, predict(rows), n_threads)

    def learn_one(self, x: Any, y: Any, weight: float) -> None:
        """Learn a dict, with its target or its label."""
        if self.only_serves:  # a call would slow a short row
            self.check_learns()
        row, new = self.schema.read(x, True)
        learner, labels, watch = self.learner, self.labels, self.watch
        if labels:
            labels = labels.including(y)
            y = labels.codes[y]
            if labels.weights is not None:
                weight = float(labels.weighted(y, weight))
        if weight == 0.0:
            return
        if labels is not self.labels or learner.fallible:
            self._wider = None
            with self._all_or_nothing():
                self._prepare_for_row(row, new)
                self._learn_row(row, y, weight, labels)
        else:
            if new or (watch and not watch.left):
                self._prepare_for_row(row, new)
            wider, self._wider = self._wider, None  # so that Ctrl-C cannot leave it a row ahead
            if wider:
                wider.learn_one(row, y, weight)
            self.learner.learn_one(row, y, weight)
            if wider and wider.idle < IDLE_ROWS:
                self._wider = wider
        if watch := self.watch:
            watch.left = left = watch.left - 1
            if left in PLACES:
                watch.keep(row)

    def _prepare_for_row(self, row: Array, new: Any) -> None:
        """Do all that may refuse a row, and only then make room for it."""
        learner, watch = self.learner, self.watch
        if new:
            learner = self.schema.suit(learner, new)
        learner.check_room(row)
        if watch and not watch.left:
            watch = watch.reviewed(row, new or self.schema, learner.encoder)
        if new:
            self._adopt(learner, new)
        self.watch = watch

    def _adopt(self, learner: Any, new: Schema | News | None) -> None:
        """Take a learner and its keys. Ctrl-C cannot come between two assignments."""
        self._wider = None
        if isinstance(new, Schema):
            self.learner, self.schema = learner, new
            return
        self.learner = learner  # first, as spare slots do a sparse learner no harm
        if new:
            self.schema.add(new)

    def _learn_row(self, row: Any, y: Any, weight: float, labels: Labels) -> None:
        """Learn a row after which there are these labels."""
        if labels and list(labels.codes)[y] not in self.labels.codes:
            self.learner = self.learner.with_labels(len(labels.codes))
            self._orient(labels)
            self.learner.learn_unscored(row, y, weight)
        else:
            self.learner.learn_one(row, y, weight)
        self.labels = labels

    def learn(
        self, table: Table, y: Any, weights: Array, changes: Mapping[int, Labels] | None = None
    ) -> None:
        """Learn rows in order. `changes` has the labels after each row that changes them."""
        self.check_learns()
        rows, order = table.rows, weights.nonzero()[0]
        may_fail = len(y) > 1 or changes or self.learner.fallible or warnings_raise()
        with self._all_or_nothing(getattr(rows, "indices", None)) if may_fail else nullcontext():
            self._prepare_for_table(table)
            if changes:  # so that any limit is met now, and not after a long wait
                self.learner.with_labels(len(changes[max(changes)].codes)).check_room(rows)
            for t, labels in (changes or {}).items():
                self._teach(rows, y, weights, order[order < t])
                row = self.learner.row(self.schema.encoded(rows[t : t + 1]), 0)
                self._learn_row(row, int(y[t]), float(weights[t]), labels)
                order = order[order > t]
            self._teach(rows, y, weights, order)
            self._watch(rows, weights)

    def fit(self, table: Table, y: Any, weights: Array, random: Any, progress: bool) -> None:
        """Teach a fresh model a whole table, shuffled by `random` unless that is None."""
        rows, order = table.rows, weights.nonzero()[0]
        if len(order) == 0:
            raise ValueError("Every row's weight is zero, so there is nothing to fit.")
        self._prepare_for_table(table)
        if random is not None:
            self.learner = self.learner.prepared(rows, y, order)
            order = random.permutation(order)
        self._teach(rows, y, weights, order, progress)
        self.learner.finish()
        if random is not None:
            self.learner.settle(rows, y, weights, order, lambda: self.predict(Table(rows, None)))
        self._watch(rows, weights)

    def _prepare_for_table(self, table: Table) -> None:
        learner = self.schema.suit(self.learner, table.new)
        learner.check_room(table.rows)
        self._adopt(learner, table.new)

    def _teach(
        self, rows: Any, y: Any, weights: Array, order: Indices, progress: bool = False
    ) -> None:
        learn, size = learning_route(self.learner, len(order))
        for span in chunks(rows, len(order), progress, size):
            chunk = order[span]
            learn(self.schema.encoded(rows[chunk]), y[chunk], weights[chunk])

    def _watch(self, rows: Any, weights: Array) -> None:
        if self.watch:
            learned = rows if weights.all() else rows[weights > 0]
            self.watch = self.watch.after(learned, self.schema, self.learner.encoder)

    @contextmanager
    def _all_or_nothing(self, slots: Indices | None = None) -> Iterator[None]:
        """Undo the changes after an error or Ctrl-C. A sparse learner keeps only these slots."""
        learner, schema = self.learner.checkpoint(slots), self.schema.checkpoint()
        labels, watch = self.labels, self.watch
        try:
            yield
        except BaseException:
            self.schema, self.learner, self.labels, self.watch = schema(), learner(), labels, watch
            raise

    def merged(self, other: Model, labels: Labels | None = None) -> Model:
        """Return a model of the rows of both. A classifier's `labels` may be given an order."""
        self.check_learns()
        other.check_learns()
        schema, sources = self.schema.merged(other.schema)
        codes = []
        if self.labels:
            labels = labels or self.labels.merged(other.labels)
            both = self.labels.codes, other.labels.seen
            codes = [[labels.codes.get(k, code) for code, k in enumerate(own)] for own in both]
        n_labels = len(labels.codes) if labels else 0
        return self.replaced(
            learner=merged(self.learner, other.learner, schema.roles, sources, codes, n_labels),
            schema=schema,
            labels=labels,
            watch=self.watch.merged(other.watch, sources),
        )

    def _slots(self, keys: Sequence[Hashable]) -> Indices:
        """Return each key's slot; 0 for one that was never learned."""
        return np.fromiter(map(self.schema.slots.get, keys, repeat(0)), np.int64, len(keys))

    def coefficients(self, keys: Sequence[Hashable]) -> tuple[Array, Array]:
        """Return the coefficients of these keys, and the intercept; in a classifier, by class."""
        theta, slots = self.learner.coefficients(), self._slots(keys)
        return np.where(slots > 0, theta[..., slots], 0.0), theta[..., 0]

    def regret_bound(self, keys: Sequence[Hashable], coef: Array, intercept: Any) -> float:
        """The comparator has coefficients for these keys. One never learned has no effect."""
        theta = np.zeros((*coef.shape[:-1], 1 + self.schema.width))
        theta[..., self._slots(keys)] = coef
        if isinstance(self.schema, Schema):
            self.schema.check_numeric(theta[..., 1:])
        return self.learner.regret_bound(theta[..., 1:], intercept)

    def importances(self) -> Array:
        return self.schema.shares(self.learner.importances())
