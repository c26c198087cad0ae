"""Running other people's river models safely, as the members of a mixture."""

from __future__ import annotations

import copy
import io
import math
import pickle
import re
import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from river import base, compose

from ..core.reading.cells import amount, as_float, plain
from ..core.reading.keys import canonical
from ..core.reading.levels import level
from ..core.reading.rules import infinite_feature, warnings_raise
from ..core.reading.text import FLAG, NUMERAL, form_of_text
from ..core.runtime.parts import Part
from ..core.runtime.saving import Saved
from . import _anatomy

#: A kind of value: a key, and the name of a type or GAP.
Kind = tuple[Any, str]
#: A member is shown a gap in the first of these forms that does it no harm, or else not the row.
GAP, NONE, ABSENT, NO_ROW = "NaN", "None", "absent", "no row"

#: The bytes of a NaN that arithmetic passes on, so that it can be traced in a member's state.
DYE = bytes.fromhex("7ff85ca1ab1e0d1e")

BROKEN_ARITHMETIC = re.compile("math domain|expected a (positive|nonnegative) input|float NaN")


class Weight(NamedTuple):
    """A row's weight. Our own models find its unit; others take it as a multiple of their step."""

    given: float
    relative: float


def row_hash(x: Any) -> int:
    """Hash a row's values, alike in every process and for any order of its keys."""
    values = [x[key] for key in canonical(x)] if isinstance(x, Mapping) else [x]
    numbers = ((v, v if type(v) is float else as_float(v)) for v in values)
    words = (_text(v) if n is None else n.hex() for v, n in numbers)
    text = " ".join(words).encode(errors="replace")
    return zlib.crc32(text) + (zlib.adler32(text) >> 1 << 32)


def _text(value: Any) -> str:
    if isinstance(value, set | frozenset | tuple) and "{" in str(value):  # its order is not fixed
        return str(level(frozenset(value) if isinstance(value, set) else value)[0])
    return str(value)


def check_members(models: Any, kind: type[base.Estimator]) -> None:
    if isinstance(models, str) or not isinstance(models, Sequence) or not models:
        raise ValueError(f"models must be a non-empty list of river models; got {models!r}.")
    for model in models:
        if not isinstance(model, kind):
            raise TypeError(f"Each model must be a river {kind.__name__}; got {model!r}.")
    if len({id(model) for model in models}) < len(models):
        raise ValueError("The same model is listed twice, and would learn each row twice.")


def unless_diverged(call: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Return the call's result, or None if its arithmetic broke down."""
    try:
        return call(*args, **kwargs)
    except (ArithmeticError, RuntimeWarning):  # NumPy's, where warnings are errors
        return None
    except ValueError as error:
        # The math module, and conversions of NaN, have no error class of their own.
        if not BROKEN_ARITHMETIC.search(str(error)):
            raise
        return None


class Members(Part):
    """Asks the members for forecasts, and teaches a row to all of them or to none.

    Members cannot unlearn, so an unfamiliar kind of row is first tried on copies of them.
    """

    _derived = ("_takes",)
    #: Whether some member needs text such as "3.5" as a number; None until there has been any.
    converts: bool | None = None

    def __init__(self, n_members: int) -> None:
        self.n_members = n_members
        #: For each kind of value that has been tried, the form in which each member takes it.
        self.forms: dict[Kind, list[str]] = {}
        self._derive()

    def _derive(self) -> None:
        self._takes: dict[tuple[int, str, str], bool] = {}

    def _readable(self, x: Any) -> Any:
        """Return a row with NaN for each gap but None; and, if need be, numbers for numerals."""
        if not isinstance(x, Mapping):
            return x
        return {key: v if type(v) is float else _cell(v, self.converts) for key, v in x.items()}

    def _rows(self, x: Any) -> list[Any]:
        """Return each member's own copy of a row, as it takes it; None if it cannot."""
        x = self._readable(x)
        gaps = [kind for kind in _unusual_kinds(x) if kind[1] == GAP and kind in self.forms]
        if not isinstance(x, Mapping):
            return [x] * self.n_members
        return [
            _reshaped(x, {key: self.forms[key, GAP][e] for key, _ in gaps})
            for e in range(self.n_members)
        ]

    def _with_numerals(self, attempt: Callable[[Members], Any]) -> Any:
        """Make an attempt with the first numerals as they are, and failing that as numbers."""
        try:
            return attempt(self.replaced(converts=False))
        except (TypeError, ValueError):
            return attempt(self.replaced(converts=True))

    def _keywords(
        self, e: int, model: Any, method: str, keywords: dict[str, Any]
    ) -> dict[str, Any]:
        for name in keywords:
            if (e, method, name) not in self._takes:
                self._takes[e, method, name] = _anatomy.takes(model, method, name)
        own = {name: value for name, value in keywords.items() if self._takes[e, method, name]}
        if isinstance(weight := own.get("w"), Weight):
            last = list(model.steps.values())[-1] if isinstance(model, compose.Pipeline) else model
            own["w"] = weight.given if isinstance(last, Saved) else weight.relative
            if own["w"] == 1:
                del own["w"]
        return own

    def ask(
        self, models: Sequence[Any], method: str, x: Any, keywords: dict[str, Any], scoring: bool
    ) -> list[Any]:
        """Return each member's answer, or None. One asked for `scoring` only must not learn."""
        if len(models) != self.n_members:
            raise ValueError("The list of models was changed. Make a new aggregator instead.")
        if self.converts is None and _has_numerals(x):
            return self._with_numerals(lambda own: own.ask(models, method, x, keywords, scoring))
        must_bypass = scoring and _anatomy.predictions_teach()
        answers = []
        for e, (model, row) in enumerate(zip(models, self._rows(x), strict=True)):
            if row is not None and must_bypass:
                model, row = unless_diverged(_anatomy.bypass, model, row) or (model, None)
            own = self._keywords(e, model, method, keywords) if keywords else keywords
            answer = None if row is None else unless_diverged(getattr(model, method), row, **own)
            answers.append(answer)
        return answers

    def tried(
        self, models: Sequence[Any], x: Any, y: Any, keywords: dict[str, Any], new_label: bool
    ) -> Members:
        """Return members that know how to take this row, or raise if one refuses it."""
        if self.converts is None and _has_numerals(x):
            return self._with_numerals(lambda own: own.tried(models, x, y, keywords, True))
        x = self._readable(x)
        kinds = _unusual_kinds(x)
        untried = [kind for kind in kinds if kind not in self.forms]
        if not (untried or new_label or warnings_raise()):
            return self
        members = self.replaced(forms=self.forms | {kind: [GAP] * len(models) for kind in untried})
        for key, kind in untried:
            if kind == GAP and isinstance(x, Mapping):
                whole = {**x, **{name: 1.0 for name, other in kinds if other == GAP}}
                for e, model in enumerate(models):
                    own = self._keywords(e, model, "learn_one", keywords)
                    members.forms[key, GAP][e] = _harmless_form(model, whole, key, y, own)
        members.teach(copy.deepcopy(models), x, y, keywords)
        return members

    def teach(self, models: Sequence[Any], x: Any, y: Any, keywords: dict[str, Any]) -> None:
        for e, (model, row) in enumerate(zip(models, self._rows(x), strict=True)):
            if row is not None:
                own = self._keywords(e, model, "learn_one", keywords)
                unless_diverged(model.learn_one, row, y, **own)


def _has_numerals(x: Any) -> bool:
    return isinstance(x, Mapping) and any(
        type(value) is str and form_of_text(value) == NUMERAL for value in x.values()
    )


def _cell(value: Any, converts: bool | None) -> Any:
    if type(value) is str:
        is_number = converts and (not value or form_of_text(value) in (NUMERAL, FLAG))
        return amount(value) if is_number else value
    return math.nan if value is not None and plain(value) is None else value


def _unusual_kinds(x: Any) -> list[Kind]:
    """Return the kinds of a row's values that are not plain numbers. Refuse infinity."""
    kinds = []
    for key, value in x.items() if isinstance(x, Mapping) else [(None, x)]:
        number = value if type(value) is float else as_float(value)
        if number is not None and math.isinf(number):
            raise infinite_feature(key)
        if isinstance(value, float | np.floating) and math.isnan(value):
            kinds.append((key, GAP))
        elif not isinstance(value, int | float):
            kinds.append((key, type(value).__name__))
    return kinds


def _reshaped(x: Mapping[Any, Any], forms: dict[Any, str]) -> dict[Any, Any] | None:
    """Return a copy of a row with its gaps in these forms."""
    row = dict(x)
    for key, form in forms.items():
        if form == NONE:
            row[key] = None
        elif form == ABSENT:
            del row[key]
    return None if NO_ROW in forms.values() else row


def _harmless_form(model: Any, x: Any, key: Any, y: Any, keywords: dict[str, Any]) -> str:
    """Return the first form of a gap that a copy of the model learns without keeping a NaN."""
    for form in (GAP, NONE, ABSENT):
        trial = copy.deepcopy(model)
        row: Any = _reshaped({**x, key: struct.unpack(">d", DYE)[0]}, {key: form})
        try:
            for _ in range(2):  # a first row is often only stored
                if _anatomy.predictions_teach():
                    trial.predict_one(dict(row))
                trial.learn_one(dict(row), y, **keywords)
                if _is_dyed(trial):
                    break
            else:
                return form
        except Exception:  # any way of failing rules the form out
            continue
    return NO_ROW


class _Tracer(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        # Our own models keep gaps safely. Code holds no state, and may not be picklable.
        local = isinstance(value, FunctionType | type) and "<" in value.__qualname__
        return "" if local or isinstance(value, Saved) else None

    def reducer_override(self, value: Any) -> Any:
        if "<" in type(value).__qualname__:
            return list, ([getattr(value, "__dict__", None)],)
        return NotImplemented


def _is_dyed(model: Any) -> bool:
    state = io.BytesIO()
    _Tracer(state).dump(model)
    return DYE[2:] in state.getvalue() or DYE[:1:-1] in state.getvalue()
