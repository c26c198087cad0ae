"""What the river estimators share: their parameters, and the core's model."""

import copy
import math
from collections.abc import Collection, Hashable, Mapping
from typing import Any, Self

import numpy as np
from river import base
from river.utils import pretty

from ..core.columns.roles import CATEGORY, NUMBER
from ..core.learners.mixed import Mixed
from ..core.merging import check_models
from ..core.model import Model
from ..core.reading.labels import Labels
from ..core.reading.rules import Rules
from ..core.reading.schema import Schema
from ..core.reading.targets import number
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads, writes
from ..core.runtime.saving import Saved
from ..core.runtime.validation import check_comparator, check_directions
from ._values import kept

Features = Mapping[Any, Any]

NO_NEW_PARAMETERS = (
    "What this model has learned depends on its parameters, so a clone cannot keep the one and "
    "change the other. Leave out include_attributes, or the new parameters."
)


def _keys(parameter: str, given: Any) -> Collection[Hashable]:
    listed = isinstance(given, Collection) and not isinstance(given, str | bytes)
    if not (given is None or (listed and all(isinstance(key, Hashable) for key in given))):
        raise ValueError(f"{parameter} must be None or a list of keys; got {given!r}.")
    return () if given is None else given


class Estimator(Saved, base.Estimator):
    _model: Model

    def _start(self, learner: Any, nominal: Any, texts: Any, labels: Labels | None = None) -> None:
        """Start a dense model."""
        named = _keys("nominal_attributes", nominal), _keys("text_attributes", texts)
        schema = Schema(Rules("nominal_attributes"), *named, keys_vary=True)
        directions = check_directions(getattr(self, "monotonic_cst", None))
        self._model = Model(learner, schema.constrained(directions), labels)
        self.nominal_attributes = kept(nominal)
        self.text_attributes = kept(texts)

    @property
    def _learner(self) -> Any:
        return self._model.learner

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

    def for_serving(self) -> Self:
        """Return a small copy that forecasts new rows as this model does, and refuses to learn.

        It has none of the rows that only learning needs. Neighbours and kernel maps keep theirs.
        """
        served = copy.copy(self)
        served._model = served._model.for_serving()
        return served

    def _predict_frame(self, X: Any) -> Array:
        return self._model.predict(self._model.schema.read_frame(X, False))

    def _merge(self, other: Self) -> Self:
        check_models(self, other)
        self._absorb(copy.deepcopy(other)._model)  # so that the two locks are never held together
        return self

    @writes
    def _absorb(self, other: Model) -> None:
        self._model = self._model.merged(other)

    def _contributions(self, x: Features) -> tuple[list[dict[Any, float]], list[float]]:
        """Return each output's contributions by key, and its base value."""
        schema = self._model.schema
        if not isinstance(schema, Schema):
            raise TypeError("A sparse model has no contributions. Use weights or debug_one.")
        parts = np.atleast_2d(self._model.contributions_one(x))
        each = (dict(zip(schema.slots, own, strict=True)) for own in parts[:, :-1].tolist())
        return [own | {k: 0.0 for k in x if k not in own} for own in each], parts[:, -1].tolist()

    def _explain(self, x: Features, output: int, theta: Array | None, decimals: int) -> str:
        """Tabulate a row's contributions to one output. A linear model gives its coefficients."""
        schema, terms = self._model.schema, list[tuple]()
        values, weights = schema.as_numbers(x), {} if theta is None else self._by_feature(theta)
        if theta is not None and not isinstance(self._learner, Mixed):  # it has no typical row
            for key, value in values.items():
                terms.append((key, value, weight := weights.get(key, 0.0), value * weight))
            return explain([*terms, ("Intercept", 1.0, theta[0], theta[0])], decimals)
        parts, bases = self._contributions(x)
        for key, part in parts[output].items():
            if schema.kinds.get(key, CATEGORY) > NUMBER:
                terms.append((key, f"{x.get(key)!s:.40}", "", part))
            elif key in x or round(part, decimals):
                terms.append((key, values.get(key, 0.0), weights.get(key, ""), part))
        return explain([*terms, ("Base", "", "", bases[output])], decimals)

    def _by_feature(self, theta: Array) -> dict[Hashable, float]:
        values = theta.tolist()
        return {key: values[slot] for key, slot in self._model.schema.slots.items()}

    @staticmethod
    def _comparator(keys: Collection[Hashable], coef: Features, intercept: Any) -> Array:
        """Return the intercept, and the coefficient of each key."""
        given = intercept, *(coef.get(key, 0.0) for key in keys)
        theta = np.array([number("A coefficient", value) for value in given])
        check_comparator(theta)
        return theta

    @property
    @reads
    def expert_weights(self) -> dict[str, float]:
        """Each expert's weight in the mixture, by name. The weights sum to 1."""
        return self._learner.expert_weights()

    @property
    @reads
    def cumulative_loss(self) -> float:
        """The summed loss of the forecasts so far, unweighted: half squared error, or log loss."""
        return self._learner.cumulative_loss


@reads
def _column_kinds(estimator: Estimator) -> dict[Hashable, str]:
    """How each feature is read.

    It is a "number", "category", "ordered category", "timestamp", "words" or "tags"; or "empty"
    while it has had only gaps.
    """
    return estimator._model.schema.described()


@reads
def _feature_importances(estimator: Estimator) -> dict[Hashable, float]:
    """Each feature's share in the forecasts, free of units. The shares sum to 1."""
    model = estimator._model
    return dict(zip(model.schema.slots, model.importances().tolist(), strict=True))


@reads
def _regret(estimator: Estimator) -> float:
    """`cumulative_loss`, less the loss of the best linear model of the numbers in hindsight.

    It is exact, and negative if we beat every such model. Where it cannot be known, the error is
    both a `ValueError` and an `AttributeError`.
    """
    return estimator._learner.regret()


COLUMN_KINDS = property(_column_kinds)
FEATURE_IMPORTANCES = property(_feature_importances)
REGRET = property(_regret)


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
