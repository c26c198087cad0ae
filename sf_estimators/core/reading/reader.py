"""Reading values in the light of a column's habit: the styles in which it has been learned.

A value in another style is matched where that is safe, and otherwise named in a warning. A style
that has been learned is part of the habit, so learning warns of it once.
"""

import math
from collections.abc import Container, Hashable, Mapping
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ..columns import roles
from ..columns.roles import CATEGORY, CLOCK, NUMBER
from ..runtime.compiler import Array
from .cells import NO_TIME, amount, calendar, form_of, is_collection, plain, seconds
from .change import InputChangeWarning
from .dates import ORDERS, day_order, moment
from .levels import (
    BLANKS,
    BOOLS,
    CODES,
    DATES,
    NUMBERS,
    NUMERALS,
    PHRASES,
    QUANTITIES,
    WORDS,
    first_name,
    level,
    level_code,
    number_in,
    two_spellings,
)
from .rules import Rules, infinite_feature, warn
from .tables import Column
from .text import CODE, FIRST_GAPS, FLAG, GAP, GAPS, JOINT, WORD, extra_words, listed
from .words import HABITS, MANY_RECURRING, MANY_WORDS, tags_in

#: Styles, as in `levels`. A timestamp's are day orders, zones' names and offsets in hours. A
#: category's also has the codes of its levels that look like amounts, until it is MEANT as one.
#: Until it is known to hold words or tags, it has (code, extra words, recurs) for each phrase.
Habit = tuple[Any, ...]
Habits = dict[Hashable, Habit]
DURATIONS, MEANT = "durations", "a category"
#: The habit of a category that was learned in format 1 or 2, whose levels keep their names.
FIRST_NAMES = "first names"
#: A category with this many levels in these styles may be a column of numbers, misread.
MANY_AMOUNTS, AMOUNT_LIKE = 12, (NUMBERS, NUMERALS, CODES, QUANTITIES, DATES)


def routine(habit: Habit, kind: int) -> Container:
    """Return the styles and level codes that a column can take without a `Reader`."""
    if kind <= NUMBER or FIRST_NAMES in habit or HABITS[roles.TAGS] in habit:
        return () if habit else (NUMBERS,)
    usual = {BLANKS, *(item[0] if type(item) is tuple else item for item in habit)}
    return usual - set(() if MEANT in habit else AMOUNT_LIKE)


def bag_role(habit: Habit) -> int | None:
    """Return the role of a column that holds words or tags."""
    return next((role for role, name in HABITS.items() if name in habit), None)


def settled(role: int) -> Habit:
    """Return the habit of a column of words or tags, in which no style of value is odd."""
    return HABITS[role], MEANT, PHRASES, WORDS, BOOLS, *AMOUNT_LIKE


class Reader:
    """Reads one row or table. What it adds to the habits is in `noted`, for a learner to keep."""

    #: Whether a table is to be read as its rows would be singly.
    in_order = True

    def __init__(
        self, rules: Rules, habits: Habits, known: Container, nominal: Container, learning: bool
    ) -> None:
        self.rules, self.nominal, self.learning = rules, nominal, learning
        self.habits = habits
        #: The keys that have been learned. With no habit, such a one has had plain numbers.
        self.known = known
        self.noted: dict[Hashable, Habit] = {}
        #: For each column that turned out to hold words or tags, the value that showed it.
        self.proofs: dict[Hashable, Any] = {}
        self._warned: tuple[Hashable, ...] = ()

    @property
    def news(self) -> Mapping[Hashable, Habit]:
        return self.noted if self.learning else {}

    def habit(self, key: Hashable) -> Habit:
        return self.noted.get(key) or self.habits.get(key, ())

    def _note(self, key: Hashable, style: str | float) -> None:
        if style not in (habit := self.habit(key)):
            self.noted[key] = (*habit, style)

    def warn(
        self, key: Hashable, message: str, category: type[Warning] = InputChangeWarning
    ) -> None:
        if key not in self._warned:
            self._warned += (key,)
            warn(f"Feature {key!r} {message}", category)

    def _hint(self, key: Hashable, message: str) -> None:
        self.warn(key, f"{message} {self.rules.to_declare}", UserWarning)

    def number(self, key: Hashable, value: Any) -> float:
        value = plain(value)
        form, number = form_of(value) if isinstance(value, str) else None, amount(value)
        if form == GAP:  # it may yet turn out to be a level
            code = self.code(key, value)
            return code if math.isnan(code) else math.nan
        if form == WORD and BOOLS in self.habit(key):
            self._hint(key, "has true and false, and words that are read as missing.")
            return math.nan
        length = seconds(value) if number is None else None
        if (number := length if number is None else number) is None:
            raise self.rules.refusal(key, value, NUMBER)
        if math.isinf(number):
            raise infinite_feature(key)
        if form == FLAG and key not in self.known:
            self._note(key, BOOLS)
        if form == CODE and self.learning and CODES not in self.habit(key):
            self._hint(key, "is read as numbers, but has a leading zero, as codes do.")
            self._note(key, CODES)
        if not math.isnan(number):
            self._check_unit(key, length is not None)
        return number

    def numbers(self, column: Column) -> Array:
        key, numbers = column.key, column.numbers()
        if numbers is None:
            return np.array([self.number(key, value) for value in column.values()], float)
        if np.isinf(numbers).any():
            raise infinite_feature(key)
        if not np.isnan(numbers).all():
            self._check_unit(key, column.is_duration)
        return numbers

    def _check_unit(self, key: Hashable, is_duration: bool) -> None:
        style, learned = DURATIONS if is_duration else NUMBERS, self.habits.get(key, ())
        if style in learned or not (is_duration or DURATIONS in learned):
            return
        if key in self.known:
            self.warn(
                key,
                "has been both a duration and a plain number. Durations are read in seconds, so "
                "the numbers must be seconds too.",
            )
            self._note(key, NUMBERS)
        self._note(key, DURATIONS)

    def name(self, key: Hashable, value: Any) -> str | None:
        """Return the name of a category's level; None if it is missing."""
        if FIRST_NAMES in self.habit(key) and isinstance(plain(value), Hashable):
            return first_name(value)
        value = self._unpacked(key, value)
        if is_collection(value) and key not in self.nominal:
            if self.learning and not bag_role(self.habit(key)):
                self._settle_bag(key, roles.TAGS, value)
            # A tuple is also the one level that it always was.
            value = value if isinstance(value, tuple) else frozenset(value)
        if not isinstance(plain(value), Hashable):
            raise self.rules.refusal(key, value, CATEGORY)
        (name, style), habit, learned = level(value), self.habit(key), self.habits.get(key, ())
        if name is None or style == BLANKS or bag_role(habit):
            return name
        if style == CODES and NUMBERS in habit and CODES not in habit:
            return number_in(name)
        typed = style in (NUMBERS, BOOLS, DATES) and not isinstance(value, str)
        matched = style == NUMBERS and NUMERALS in learned and CODES not in learned
        if typed and learned and style not in learned and not matched:
            was = " and ".join(s for s in (WORDS, BOOLS, *AMOUNT_LIKE) if s in learned)
            self.warn(
                key,
                f"is a category of {was}, but now has {style}, which may not match its levels. "
                "Give it one type throughout; read codes such as '01' as text.",
            )
        if self.learning:
            self._note(key, style)
            if style in AMOUNT_LIKE and MEANT not in habit:
                self._count_amount(key, name)
            if style == WORDS and PHRASES not in habit and isinstance(value, str):
                self._count_phrase(key, value)
        return name

    def _unpacked(self, key: Hashable, value: Any) -> Any:
        """Return text that spells a list as that list, unless the column is known as no tags."""
        learned = self.habits.get(key)
        if not isinstance(value, str) or key in self.nominal:
            return value
        items = listed(value) if not learned or bag_role(learned) == roles.TAGS else None
        return value if items is None else items

    def _count_phrase(self, key: Hashable, text: str) -> None:
        if not (n_words := extra_words(text)):
            return
        if key in self.nominal:
            self._note(key, PHRASES)
            return
        habit, code = self.habit(key), level_code(level(text)[0])
        phrases = [item for item in habit if type(item) is tuple]
        if code in (seen := {phrase[0] for phrase in phrases}):
            return
        tags = tags_in(text) if JOINT.search(text) else []
        new = [
            (code, max(n_words - 1, 0.25), not seen.isdisjoint(tags)),
            *((tag, 0, False) for tag in tags),
        ]
        _, words, recurring = map(sum, zip(*phrases, *new, strict=True))
        self.noted[key] = (*habit, *new)
        # A long list of tags has many words too, and needs other lists to show what it is.
        if recurring >= MANY_RECURRING:
            self._settle_bag(key, roles.TAGS, text)
        elif words >= MANY_WORDS * (4 if 3 * len(tags) > n_words else 1):
            self._settle_bag(key, roles.WORDS, text)

    def _settle_bag(self, key: Hashable, role: int, value: Any) -> None:
        self.noted[key], self.proofs[key] = settled(role), value

    def first_in_bag(self, key: Hashable, values: list[Any]) -> int:
        """Return the first row that has tokens: in order, the one that showed the kind."""
        proof = self.proofs.get(key)
        same = (t for t, value in enumerate(values) if isinstance(value, str) and value == proof)
        return next(same) if self.in_order and isinstance(proof, str) else 0

    def _count_amount(self, key: Hashable, name: str) -> None:
        if key not in self.nominal and form_of(name) != CODE:
            self._note(key, level_code(name))
            if sum(type(item) is float for item in self.habit(key)) < MANY_AMOUNTS:
                return
            self._hint(
                key,
                f"is read as a category, but many of its values, such as {name!r:.60}, look like "
                "amounts or dates. Drop their units, and make placeholders None.",
            )
        self.noted[key] = (*(item for item in self.habit(key) if type(item) is not float), MEANT)

    def code(self, key: Hashable, value: Any) -> float:
        return self._code(key, self.name(key, value))

    def _code(self, key: Hashable, name: str | None) -> float:
        return level_code(name, FIRST_GAPS if FIRST_NAMES in self.habit(key) else GAPS)

    def names(self, column: Column) -> list[str | None]:
        key, values = column.key, column.values()
        texts = dict.fromkeys(value for value in values if type(value) is str)
        if self.learning and key not in self.habits:
            n_words = sum(level(text)[1] == WORDS for text in texts)
            if column.is_categorical or n_words > max(MANY_AMOUNTS, len(texts) / 2):
                self._note(key, MEANT)
        named = {text: self.name(key, text) for text in texts}
        if not bag_role(self.habit(key)) and (pair := two_spellings(values)):
            self.warn(
                key,
                f"has both {pair[0]!r:.60} and {pair[1]!r:.60}, which are read as two levels. If "
                "they mean the same, spell them alike.",
                UserWarning,
            )
        return [named[value] if type(value) is str else self.name(key, value) for value in values]

    def codes(self, column: Column) -> list[float]:
        names = self.names(column)
        codes = {name: self._code(column.key, name) for name in set(names)}
        return [codes[name] for name in names]

    def time(self, key: Hashable, value: Any) -> tuple[float, ...]:
        """Return a timestamp's seconds and its cycles."""
        if isinstance(given := plain(value), str) and (order := day_order(given)):
            self._note(key, order)
        orders = [order for order in ORDERS if order in self.habit(key)]
        if (when := moment(given, orders[0] if len(orders) == 1 else None)) is None:
            if form_of(given) != GAP:
                raise self.rules.refusal(key, value, CLOCK)
            return NO_TIME
        if (zone := zone_of(when)) not in self.habit(key):
            when = self._from_new_zone(key, when, zone)
        return calendar(when)

    def times(self, column: Column) -> list[tuple[float, ...]]:
        values = column.values()
        for value in values:
            if isinstance(value, str) and (order := day_order(value)):  # any row may prove it
                self._note(column.key, order)
        return [self.time(column.key, value) for value in values]

    def _from_new_zone(self, key: Hashable, when: datetime, zone: str | float) -> datetime:
        """Return a timestamp on the wall clock that the calendar is to follow."""
        zones = [item for item in self.habit(key) if item not in ORDERS]
        if len(zones) > 2:  # a column of local times from many places
            return when
        aware, offset = when if when.tzinfo else when.replace(tzinfo=UTC), _hours(when)
        at_home = [aware.astimezone(ZoneInfo(name)) for name in zones if isinstance(name, str)]
        if zone == 0 and when.tzinfo and len(at_home) == len(zones) == 1:
            return at_home[0]  # databases and files hand local times back in UTC
        if offset in map(_hours, at_home):
            return when
        summer_time = offset and any(z and z in (offset - 1, offset + 1) for z in zones)
        if zones and key in self.known and offset not in zones and not summer_time:
            was, now = (z if isinstance(z, str) else f"UTC{z:+g}" for z in (zones[0], zone))
            self.warn(
                key,
                f"was learned in the zone {was}, but now has {now}. Hours and days follow each "
                "timestamp's own clock, so convert them if they are from the same place.",
            )
        self._note(key, zone)
        return when


def zone_of(when: datetime) -> str | float:
    """Return the name of a timestamp's zone, or else its offset. UTC and no zone are both 0."""
    if (zone := when.tzinfo) is None:
        return 0.0
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, or pytz's
    return name if name and not name.endswith(("UTC", "GMT")) else _hours(when)


def _hours(when: datetime) -> float:
    return offset.total_seconds() / 3600 if (offset := when.utcoffset()) else 0.0
