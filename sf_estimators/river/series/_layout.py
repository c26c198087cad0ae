"""Which columns hold a row's series and its time; reading long tables, and writing them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from importlib.util import find_spec
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw

from ...core.reading.cells import amount, plain
from ...core.reading.dates import day_order
from ...core.reading.keys import canonical
from ...core.reading.levels import level
from ...core.reading.rules import MUTED, UnreadableValue
from ...core.runtime.parts import Part
from ...core.series.calendar import Moment, moment
from ...core.series.tracks import Series

#: The ways to write a date as a number, each with the range in which a number is taken for one.
SERIAL, EXCEL_EPOCH = "Excel's days", datetime(1899, 12, 30)
CODES = {"%Y%m%d": (19e6, 22e6), "%Y%m": (19e4, 22e4), SERIAL: (2e4, 8e4)}


class Row(NamedTuple):
    series: Series
    at: Moment | None
    features: dict[Hashable, Any]
    y: Any = None


class Layout(Part):
    """Never changed. It also knows the library and the types of the last table that was learned."""

    def __init__(self, series: Any, time: Any) -> None:
        self.keys = () if series is None else tuple(series) if _is_list(series) else (series,)
        self.time = time
        for name in (*self.keys, time):
            if not isinstance(name, Hashable) or _is_list(name):
                raise TypeError(f"series and time must be names of columns; got {name!r}.")
        if len({*self.keys, time}) <= len(self.keys):
            raise ValueError(
                f"series and time must name different columns; got {series!r}, {time!r}."
            )
        #: Whether days come before months, once a time has proved it.
        self.order: str | None = None
        #: The one of the `CODES` in which the times come, if any.
        self.code: str | None = None
        self.library: str | None = None
        #: The narwhals type of each column of keys or times, as its name and its arguments.
        self.types: dict[Hashable, tuple[Any, ...]] = {}

    def describe(self, key: Sequence[Any], time: Any) -> str:
        name = f"Series {key[0] if len(key) == 1 else tuple(key)!r}" if key else "The series"
        return name if self.time is None else f"{name} at time {time}"

    @contextmanager
    def naming(self, key: Sequence[Any], time: Any) -> Iterator[None]:
        """Name the series and the time in any error, and mute warnings of derived inputs."""
        token = MUTED.set(("Feature 'series.",))
        try:
            yield
        except (TypeError, ValueError, OverflowError) as error:
            time = time.value if isinstance(time, Moment) else time
            kind = UnreadableValue if isinstance(error, TypeError) else ValueError
            raise kind(f"{self.describe(key, time)}: {error}") from error
        finally:
            MUTED.reset(token)

    def read(self, x: Any, needs_time: bool = True, series: Series | None = None) -> Row:
        """Split a row. One that names no series belongs to `series`."""
        if not isinstance(x := {} if x is None else x, Mapping):
            raise TypeError(f"x must be a dict; got {type(x).__name__}.")
        features = dict(x)
        key = tuple(features.pop(column, None) for column in self.keys)
        time = None if self.time is None else features.pop(self.time, None)
        try:
            if series is None or any(column in x for column in self.keys):
                series = self.series(key)
            if self.time is None or (plain(time) is None and not needs_time):
                return Row(series, None, features)
            if plain(time) is None:
                raise ValueError(f"The time, {self.time!r}, is missing.")
            return Row(series, moment(_decoded(time, self.code), self.order), features)
        except (TypeError, ValueError, OverflowError):
            with self.naming(key, time):  # only now, as it would slow every row
                raise

    def proved_by(self, times: list[Any], is_fresh: bool) -> Layout:
        """Return the layout that reads times as these prove. Only the first can be in a code."""
        orders = (day_order(time) for time in times if isinstance(time, str))
        order = next(filter(None, orders), self.order)
        code = _code_of(times, str(self.time)) if is_fresh else self.code
        is_news = (order, code) != (self.order, self.code)
        return self.replaced(order=order, code=code) if is_news else self

    def series(self, key: tuple[Any, ...]) -> Series:
        names = tuple(level(value)[0] if isinstance(value, Hashable) else None for value in key)
        if None in names:
            column = self.keys[names.index(None)]
            raise ValueError(f"The series' key, {column!r}, is missing, or is not a single value.")
        return Series(names, key)

    def rows(self, X: nw.DataFrame[Any], series: Series | None = None) -> list[Row]:
        """Read a table, whose features are in one order whatever that of the columns."""
        names: Any = canonical(X.columns)
        columns = [X.get_column(name).to_list() for name in names]
        rows = zip(*columns, strict=True) if columns else [()] * len(X)
        has_time = self.time in names
        return [self.read(dict(zip(names, row, strict=True)), has_time, series) for row in rows]

    def require(self, X: nw.DataFrame[Any], names: Sequence[Hashable]) -> None:
        for name in names:
            if name is not None and name not in X.columns:
                raise ValueError(f"X has no column {name!r}. Its columns are {X.columns!r:.200}.")

    def like(self, X: nw.DataFrame[Any], is_fresh: bool) -> Layout:
        """Return the layout that reads times, and writes tables, as X has them."""
        library, schema = X.implementation.value, X.schema
        types = dict(self.types) if library == self.library else {}
        for name, dtype in schema.items():
            if name in (*self.keys, self.time):
                types[name] = type(dtype).__name__, *_arguments(dtype)
        is_plain = schema.get(self.time, nw.Date) not in (nw.Date, nw.Datetime)
        times = X.get_column(self.time).to_list() if is_plain else []
        return self.proved_by(times, is_fresh).replaced(library=library, types=types)

    def table(self, keys: list[Any], times: dict[Any, list[Any]], numbers: dict[str, Any]) -> Any:
        """Return a long table. Keys and times get the types that they came in, where they fit."""
        installed = filter(find_spec, ["pandas", "polars", "pyarrow"])
        library: Any = self.library or next(installed, None)
        if library is None:
            raise ImportError("forecast_many returns a table, so it needs pandas or polars.")
        names = [*self.keys, *times, *numbers]
        if len(set(names)) < len(names):
            raise ValueError(f"The columns {names} clash with the forecasts' own.")
        columns = [
            self._keys(name, [key[j] for key in keys], library) for j, name in enumerate(self.keys)
        ]
        columns += [self._times(name, values, library) for name, values in times.items()]
        parts = [*(column.to_frame() for column in columns), nw.from_dict(numbers, backend=library)]
        return nw.concat(parts, how="horizontal").to_native()

    def _keys(self, name: Any, values: list[Any], library: Any) -> nw.Series[Any]:
        kind, *arguments = self.types.get(name, ("",))
        column = nw.new_series(name, values, backend=library)
        fits = {
            "Categorical": library == "pandas" or all(isinstance(value, str) for value in values),
            "Enum": kind == "Enum" and set(values) <= set(arguments[0]),
            "String": not values,
        }
        return column.cast(getattr(nw, kind)(*arguments)) if fits.get(kind) else column

    def _times(self, name: Any, values: list[Any], library: Any) -> nw.Series[Any]:
        kind, *arguments = self.types.get(self.time, ("",))
        if values and (zone := getattr(values[0], "tzinfo", None)):
            values = [value.astimezone(zone) for value in values]  # a column has one zone
        if self.code:
            values = [_encoded(value, self.code) for value in values]
        elif kind == "Date":
            values = [value.date() for value in values]
        column = nw.new_series(name, values, backend=library)
        if kind == "Datetime" and isinstance(column.dtype, nw.Datetime):
            if arguments[1] and column.dtype.time_zone:
                column = column.dt.convert_time_zone(arguments[1])
            return column.cast(nw.Datetime(arguments[0], column.dtype.time_zone))  # type: ignore
        return column


def _arguments(dtype: Any) -> tuple[Any, ...]:
    if isinstance(dtype, nw.Datetime):
        return dtype.time_unit, dtype.time_zone
    return (dtype.categories,) if isinstance(dtype, nw.Enum) else ()


def _decoded(time: Any, code: str | None) -> Any:
    if code is None or (number := amount(time)) is None:
        return time
    if code == SERIAL:
        return EXCEL_EPOCH + timedelta(seconds=round(86400 * number))
    return datetime.strptime(f"{number:.0f}", code)


def _encoded(time: datetime, code: str) -> float:
    number = (time - EXCEL_EPOCH) / timedelta(days=1) if code == SERIAL else time.strftime(code)
    return int(number) if float(number).is_integer() else float(number)


def _code_of(times: list[Any], name: str) -> str | None:
    """Return the code in which nearly all these times are dates.

    Months must be told from weeks, by a year of them; and Excel's days from steps, by their name.
    """
    numbers = {amount(time) for time in times}
    is_told = {"%Y%m": len(numbers) > 12, SERIAL: re.search("date|day", name, re.IGNORECASE)}
    for code, (low, high) in CODES.items():
        n_dates = 0
        for number in numbers:
            with suppress(ValueError):
                n_dates += bool(number and low < number < high and _decoded(number, code))
        if is_told.get(code, True) and n_dates > 0.9 * len(numbers):
            return code
    return None


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def natural(series: Series) -> list[Any]:
    """Return a key that sorts "shop 2" before "shop 10"."""
    parts = re.split(r"([0-9]{1,18})", "\0".join(series.name))  # type: ignore[arg-type]
    return [(int(part), part) if j % 2 else part for j, part in enumerate(parts)]
