"""What the river estimators share: reading rows, and handing them to a core learner."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, Self, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
from river import base
from river.utils import pretty

from ..core.batch import learning_route, prediction_route
from ..core.columns.roles import NUMBER
from ..core.contributions import contributions
from ..core.learners.interface import Learner
from ..core.learners.mixed import Mixed
from ..core.merging import check_models, merged
from ..core.reading.joining import joined
from ..core.reading.targets import number
from ..core.reading.watch import Watch
from ..core.runtime.chunks import chunks
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads, writes
from ..core.runtime.saving import Saved, require
from ..core.runtime.validation import check_comparator
from . import _values
from ._columns import DenseColumns, Features

Core = TypeVar("Core", bound=Learner)

NO_NEW_PARAMETERS = (
    "What this model has learned depends on its parameters, so a clone cannot keep the one and "
    "change the other. Leave out include_attributes, or the new parameters."
)


class Estimator(Saved, base.Estimator, Generic[Core]):
    """Input is read, and the learner grown to suit it, before anything is changed."""

    _learner: Core
    _columns: Any
    #: None in the sparse models. The others replace this blank one at their first row.
    _watch: Watch | None = Watch()

    def _check(self) -> None:
        require(self._columns.width <= self._learner.n_features, "the keys and the learner")
        require(not self._watch or self._watch.fits(self._columns.width), "the keys and the watch")

    @writes
    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a fresh estimator, or with `include_attributes` a copy that keeps its learning."""
        new_params = {
            k: [] if type(v) is tuple and not v else v for k, v in (new_params or {}).items()
        }
        fresh = super().clone(new_params)
        if not include_attributes:
            return fresh
        if all(np.array_equal(getattr(self, k), getattr(fresh, k)) for k in new_params):
            return copy.deepcopy(self)
        if self._learner.rows:
            raise ValueError(NO_NEW_PARAMETERS)
        return fresh

    def _forecast(self, x: Features) -> Any:
        """The caller holds the lock's mutex."""
        row, new = self._columns.read(x, False, True)
        return (self._with_room(new) if new else self._learner).predict_one(row)

    def _forecast_frame(self, X: nw.DataFrame[Any]) -> Array:
        rows, learner, new = self._read_frame(X, False)
        if self._watch:
            self._watch.check(rows, new or self._columns, learner.levels)
        predict, size = prediction_route(learner, len(X))
        return np.concatenate([predict(rows[span]) for span in chunks(rows, len(X), fixed=size)])

    @contextmanager
    def _all_or_nothing(self, rows: Any) -> Iterator[None]:
        """Undo a batch of these rows after an error or Ctrl-C."""
        before, n_keys = dict(vars(self)), len(self._columns.slots)
        restore = self._learner.checkpoint(getattr(rows, "indices", None))
        try:
            yield
        except BaseException:
            vars(self).update(before, _learner=restore())
            self._columns.truncate(n_keys)
            raise

    @staticmethod
    def _teach(learner: Core, rows: Any, y: Any, weights: Array) -> None:
        learn, size = learning_route(learner, len(y))
        for span in chunks(rows, len(y), fixed=size):
            learn(rows[span], y[span], weights[span])

    def _read_frame(self, X: Any, learning: bool) -> tuple[Any, Core, Any]:
        """Return the rows, a learner with room for them, and their new keys."""
        rows, new = self._columns.read_frame(X, learning)
        return rows, self._with_room(new), new

    def _with_room(self, new: Any) -> Core:
        return self._columns.suit(self._learner, new) if new else self._learner

    def _pupil(self, new: Any) -> Core:
        """Return the learner to teach a row to, and then to commit: a copy, if that may fail."""
        learner = self._with_room(new)
        return learner.copy() if learner.fallible else learner

    def _commit(self, learner: Core, new: Any) -> None:
        self._learner = learner
        if new:
            self._columns = self._columns.after(new)

    def _merge(self, other: Self) -> Self:
        check_models(self, other)
        self._absorb(copy.deepcopy(other))  # so that the two locks are never held together
        return self

    @writes
    def _absorb(self, other: Self) -> None:
        columns, sources = joined(self._columns, other._columns)
        self._learner = merged(self._learner, other._learner, columns.roles, sources)
        self._join(other, columns, sources)

    def _join(self, other: Any, columns: Any, sources: Any) -> None:
        self._columns = columns
        self._watch = self._watch and self._watch.joined(other._watch, sources)

    def _watch_batch(self, rows: Any) -> None:
        if self._watch:
            self._watch = self._watch.after(rows, self._columns, self._learner.levels)

    def _contributions(self, x: Features) -> tuple[Any, Array, Array]:
        """Return a row's schema and cells, and each output's contributions and base value."""
        if not isinstance(self._columns, DenseColumns):
            raise TypeError("A sparse model has no contributions. Use weights or debug_one.")
        row, new = self._columns.read(x, False)
        learner, schema = self._with_room(new), new or self._columns
        parts = contributions(learner, schema, row[None], np.array([learner.predict_one(row)]))
        return schema, row, np.atleast_2d(parts[0])

    def _explain(self, x: Features, output: int, theta: Array | None, decimals: int) -> str:
        """Tabulate a row's contributions to one output. A linear model gives its coefficients."""
        weights: dict[Any, Any] = {} if theta is None else self._by_feature(theta)
        terms: list[tuple] = []
        if theta is not None and not isinstance(self._learner, Mixed):  # it has no typical row
            for key, value in self._columns.as_numbers(x).items():
                terms.append((key, value, weight := weights.get(key, 0.0), value * weight))
            return explain([*terms, ("Intercept", 1.0, theta[0], theta[0])], decimals)
        schema, row, parts = self._contributions(x)
        for key, part in zip(schema.slots, parts[output], strict=False):
            if schema.kinds[key] > NUMBER:
                terms.append((key, f"{x.get(key)!s:.40}", "", part))
            elif key in x or round(part, decimals):
                terms.append((key, row[schema.slots[key] - 1], weights.get(key, ""), part))
        return explain([*terms, ("Base", "", "", parts[output, -1])], decimals)

    def _by_feature(self, theta: Array) -> dict[Hashable, float]:
        values = theta.tolist()
        return {key: values[slot] for key, slot in self._columns.slots.items()}

    def _comparator(self, coef: Features, intercept: Any) -> Array:
        """Return (intercept, coefficients). A feature that never occurred has no effect."""
        _values.check_mapping("coef", coef)
        given = np.array([number("A coefficient", v) for v in (intercept, *coef.values())])
        check_comparator(given)
        theta, slots = np.zeros(self._columns.width + 1), self._columns.slots
        theta[0] = given[0]
        for key, value in zip(coef, given[1:], strict=True):
            if key in slots:
                theta[slots[key]] = value
        if isinstance(self._columns, DenseColumns):
            self._columns.check_numeric(theta[1:])
        return theta

    @property
    @reads
    def cumulative_loss(self) -> float:
        """The summed loss of the forecasts so far, unweighted: half squared error, or log loss."""
        return self._learner.cumulative_loss


@reads
def _feature_importances(model: Estimator) -> dict[Hashable, float]:
    """Each feature's share in the forecasts, free of units. The shares sum to 1."""
    shares = model._columns.shares(model._learner.importances())
    return dict(zip(model._columns.slots, shares.tolist(), strict=True))


@reads
def _regret(model: Estimator) -> float:
    """`cumulative_loss`, less the loss of the best linear model of the numbers in hindsight.

    It is exact, and negative if we beat every such model. Where it cannot be known, the error is
    both a `ValueError` and an `AttributeError`.
    """
    return model._learner.regret()


FEATURE_IMPORTANCES, REGRET = property(_feature_importances), property(_regret)


def explain(terms: list[tuple], decimals: int) -> str:
    """Tabulate (name, value, weight, contribution): the largest first, and missing values last."""

    def show(cell: Any) -> str:
        if isinstance(cell, str):
            return cell
        return "missing" if math.isnan(cell) else f"{cell:,.{decimals}f}"

    terms = sorted(terms, key=lambda term: (show(term[1]) == "missing", -term[3]))
    lines = [(str(name), *map(show, cells)) for name, *cells in terms]
    headers = ["Name", "Value", "Weight", "Contribution"]
    columns = {h: list(c) for h, c in zip(headers, zip(*lines, strict=True), strict=True) if any(c)}
    return pretty.print_table(list(columns), list(columns.values()))
