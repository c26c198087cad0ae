"""Which kind of column some values make, and the errors and warnings for values that do not fit."""

import inspect
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

from ..columns.roles import CATEGORY, CLOCK, NUMBER
from ..runtime.parts import Part
from .cells import COLLECTIONS, MOST_ITEMS, form_of
from .change import InputChangeWarning
from .text import AMBIGUOUS, AMOUNT, CODE, FLAG, FOREIGN, GAP, MOMENT, NUMERAL, WORD

#: The kind of a column that has had only gaps.
UNSETTLED = -1
#: How the warnings start that this thread leaves out. A filter would affect all threads.
MUTED: ContextVar[tuple[str, ...]] = ContextVar("muted", default=())


class UnreadableValue(TypeError, ValueError):
    """river raises the one and scikit-learn the other."""


def infinite_feature(key: Hashable) -> ValueError:
    return ValueError(
        f"Feature {key!r} is infinite, or too large for a float. Replace infinity with a finite "
        "number, or with None if it is missing."
    )


def check_mapping(what: str, value: Any) -> None:
    if not isinstance(value, Mapping):
        raise TypeError(f"{what} must be a dict; got {type(value).__name__}.")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's line. It may raise, so call it before a change or where it is undone."""
    if message.startswith(MUTED.get()):
        return
    frame, depth, package = inspect.currentframe(), 1, __name__.split(".")[0] + "."
    while frame and frame.f_globals.get("__name__", "").startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def warnings_raise() -> bool:
    """Say whether `warn` may raise, so that a copy is worth its cost."""
    return any(r[0] == "error" and issubclass(InputChangeWarning, r[2]) for r in warnings.filters)


class Rules(Part):
    """`parameter` is the adapter's way to name categories, if it has one."""

    def __init__(self, parameter: str | None) -> None:
        self.parameter = parameter

    @property
    def to_declare(self) -> str:
        how = f"name it in {self.parameter}" if self.parameter else "put a letter before each"
        return f"If the feature is a category, {how}."

    def kind(self, key: Hashable, values: Sequence[Any], form_of: Callable = form_of) -> int:
        """Return the kind that most of the values have. Reading will refuse the others."""
        known = {text: form_of(text) for text in {v for v in values if type(v) is str}}
        forms = [known[value] if type(value) is str else form_of(value) for value in values]
        counts = Counter(forms)
        amounts, real = counts[AMOUNT] + counts[NUMERAL], len(forms) - counts[GAP]
        if FOREIGN in counts:
            raise self.refusal(key, values[forms.index(FOREIGN)], UNSETTLED)
        words = counts[WORD] and counts[WORD] + counts[FLAG]
        if 2 * words > real or (counts[CODE] and not counts[AMOUNT] + counts[MOMENT]):
            return CATEGORY
        if counts[MOMENT] > amounts:  # one date may settle the order of the others
            return CLOCK
        if AMBIGUOUS in counts:
            raise self.refusal(key, values[forms.index(AMBIGUOUS)], UNSETTLED)
        return NUMBER if real else UNSETTLED

    def refusal(self, key: Hashable, value: Any, kind: int) -> UnreadableValue:
        form = form_of(value)
        if isinstance(value, COLLECTIONS) and len(value) > MOST_ITEMS:
            return UnreadableValue(
                f"Feature {key!r} has a list of {len(value):,} items, but a list of tags may have "
                f"{MOST_ITEMS:,} at most. Keep those that matter."
            )
        if form == FOREIGN:
            return UnreadableValue(
                f"Feature {key!r} has the {type(value).__name__} {value!r:.60}, but each value in "
                "the argument must be a string, a number, a timestamp, a list of tags or missing. "
                "Convert it, or spread it over several features."
            )
        if form == AMBIGUOUS:
            cause = "looks like an amount, a date or a time in a local format"
            remedy = "Convert the column to numbers or to timestamps, or write it in ISO 8601"
        elif kind == CLOCK:
            cause, remedy = "is no timestamp, as the others are", "Mend it, or make it None"
        else:
            cause, remedy = "is no number, as the others are", "Mend it, or make it None"
        return UnreadableValue(
            f"Feature {key!r} has the value {value!r:.60}, which {cause}. {remedy}. "
            + self.to_declare
        )
