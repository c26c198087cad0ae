"""Which kind of column some values make, and the errors for values that do not fit."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

from ..columns.roles import CATEGORY, CLOCK, NUMBER
from ..runtime.saving import Part
from .cells import amount, form_of, plain
from .text import AMBIGUOUS, AMOUNT, FOREIGN, GAP, MOMENT, NUMERAL, WORD

#: The kind of a column that has had only gaps.
UNSETTLED = -1


class UnreadableValue(TypeError, ValueError):
    """river raises the one and scikit-learn the other."""


def infinite_feature(key: Hashable) -> ValueError:
    return ValueError(
        f"Feature {key!r} is infinite, or too large for a float. Replace infinity with a finite "
        "number, or with None if it is missing."
    )


class Rules(Part):
    """`parameter` is the adapter's way to name categories, if it has one."""

    def __init__(self, parameter: str | None, reads_numerals: bool) -> None:
        self.parameter, self.reads_numerals = parameter, reads_numerals

    def kind(self, key: Hashable, values: Sequence[Any]) -> int:
        """Return the kind that most of the values have. Reading will refuse the others."""
        forms = list(map(form_of, values))
        counts = Counter(forms)
        amounts, real = counts[AMOUNT] + counts[NUMERAL], len(forms) - counts[GAP]
        if FOREIGN in counts:
            raise self.refusal(key, values[forms.index(FOREIGN)], UNSETTLED)
        if 2 * counts[WORD] > real:
            return CATEGORY
        if AMBIGUOUS in counts:
            raise self.refusal(key, values[forms.index(AMBIGUOUS)], UNSETTLED)
        return CLOCK if counts[MOMENT] > amounts else NUMBER if real else UNSETTLED

    def number(self, key: Hashable, value: Any) -> float:
        number = value if type(value) is float else amount(value)
        if number is None:
            if not (self.reads_numerals and form_of(value) == NUMERAL):
                raise self.refusal(key, value, NUMBER)
            number = float(plain(value))
        if math.isinf(number):
            raise infinite_feature(key)
        return number

    def refusal(self, key: Hashable, value: Any, kind: int) -> UnreadableValue:
        form = form_of(value)
        if form == FOREIGN:
            return UnreadableValue(
                f"Feature {key!r} has the {type(value).__name__} {value!r:.60}, but each value in "
                "the argument must be a string, a number, a timestamp or missing. Convert it, or "
                "spread it over several features."
            )
        if form == AMBIGUOUS:
            cause = "looks like an amount, a date or a time in a local format"
            remedy = "Convert the column to numbers or to timestamps, or write it in ISO 8601"
        elif kind == CLOCK:
            cause, remedy = "is no timestamp, as the others are", "Mend it, or make it None"
        elif form == NUMERAL:
            cause, remedy = "is text that looks like a number", "Convert it with float()"
        else:
            cause, remedy = "is no number, as the others are", "Mend it, or make it None"
        declare = f"name it in {self.parameter}" if self.parameter else "put a letter before each"
        return UnreadableValue(
            f"Feature {key!r} has the value {value!r:.60}, which {cause}. {remedy}. If the "
            f"feature is a category, {declare}."
        )
