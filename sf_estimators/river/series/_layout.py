"""Which columns hold a row's series and its time; reading long tables, and writing them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw

from ...core.reading.cells import plain
from ...core.reading.keys import canonical
from ...core.reading.levels import level
from ...core.reading.rules import UnreadableValue
from ...core.runtime.saving import Part
from ...core.series.forecaster import Series
from ...core.series.moments import Moment, moment


class Row(NamedTuple):
    series: Series
    at: Moment | None
    features: dict[Hashable, Any]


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
        self.library: str | None = None
        #: The narwhals type of each column of keys or times, as its name and its arguments.
        self.types: dict[Hashable, tuple[Any, ...]] = {}

    def describe(self, key: Sequence[Any], time: Any) -> str:
        name = f"Series {key[0] if len(key) == 1 else tuple(key)!r}" if key else "The series"
        return name if self.time is None else f"{name} at time {time}"

    @contextmanager
    def naming(self, key: Sequence[Any], time: Any) -> Iterator[None]:
        """Name the series and the time in any error of input."""
        try:
            yield
        except (TypeError, ValueError, OverflowError) as error:
            time = time.value if isinstance(time, Moment) else time
            kind = UnreadableValue if isinstance(error, TypeError) else ValueError
            raise kind(f"{self.describe(key, time)}: {error}") from error

    def read(self, x: Any, needs_time: bool = True, series: Series | None = None) -> Row:
        """Split a row. One that names no series belongs to `series`."""
        if not isinstance(x := {} if x is None else x, Mapping):
            raise TypeError(f"x must be a dict; got {type(x).__name__}.")
        features = dict(x)
        key = tuple(features.pop(column, None) for column in self.keys)
        time = None if self.time is None else features.pop(self.time, None)
        with self.naming(key, time):
            if series is None or any(column in x for column in self.keys):
                series = self.series(key)
            if self.time is None or (plain(time) is None and not needs_time):
                return Row(series, None, features)
            if plain(time) is None:
                raise ValueError(f"The time, {self.time!r}, is missing.")
            return Row(series, moment(time), features)

    def series(self, key: tuple[Any, ...]) -> Series:
        names = tuple(level(value)[0] if isinstance(value, Hashable) else None for value in key)
        if None in names:
            column = self.keys[names.index(None)]
            raise ValueError(f"The series' key, {column!r}, is missing, or is not a single value.")
        return Series(names, key)

    def rows(self, X: nw.DataFrame[Any]) -> list[dict[Hashable, Any]]:
        """Return a table's rows, whose keys are in one order whatever that of the columns."""
        names: Any = canonical(X.columns)
        columns = [X.get_column(name).to_list() for name in names]
        rows = zip(*columns, strict=True) if columns else [()] * len(X)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def require(self, X: nw.DataFrame[Any], names: Sequence[Hashable]) -> None:
        for name in names:
            if name is not None and name not in X.columns:
                raise ValueError(f"X has no column {name!r}. Its columns are {X.columns!r:.200}.")

    def like(self, X: nw.DataFrame[Any]) -> Layout:
        """Return the layout that writes tables as X is."""
        library, schema = X.implementation.value, X.schema
        types = dict(self.types) if library == self.library else {}
        for name, dtype in schema.items():
            if name in (*self.keys, self.time):
                fields = ("time_unit", "time_zone") if isinstance(dtype, nw.Datetime) else ()
                arguments = [getattr(dtype, field) for field in fields]
                arguments += [dtype.categories] if isinstance(dtype, nw.Enum) else []
                types[name] = type(dtype).__name__, *arguments
        return self.replaced(library=library, types=types)

    def table(self, keys: list[Any], times: list[Any], numbers: dict[str, Any]) -> Any:
        """Return a long table. Keys and times get the types that they came in, where they fit."""
        installed = filter(find_spec, ["pandas", "polars", "pyarrow"])
        library: Any = self.library or next(installed, None)
        if library is None:
            raise ImportError("forecast_many returns a table, so it needs pandas or polars.")
        labels = {name: [key[j] for key in keys] for j, name in enumerate(self.keys)}
        labels["step" if self.time is None else self.time] = times
        if len({*labels, *numbers}) < len(self.keys) + 1 + len(numbers):
            raise ValueError(
                f"The columns {[*self.keys, self.time]} clash with the forecasts' own."
            )
        columns = [self._column(name, values, library) for name, values in labels.items()]
        parts = [*(column.to_frame() for column in columns), nw.from_dict(numbers, backend=library)]
        return nw.concat(parts, how="horizontal").to_native()

    def _column(self, name: Any, values: list[Any], library: Any) -> nw.Series[Any]:
        if name == self.time and values and (zone := getattr(values[0], "tzinfo", None)):
            values = [value.astimezone(zone) for value in values]  # a column has one zone
        kind, *arguments = self.types.get(name, ("",))
        if kind == "Date":
            values = [value.date() if name == self.time else value for value in values]
        column = nw.new_series(name, values, backend=library)
        if kind == "Datetime" and isinstance(column.dtype, nw.Datetime):
            if arguments[1] and column.dtype.time_zone:
                column = column.dt.convert_time_zone(arguments[1])
            return column.cast(nw.Datetime(arguments[0], column.dtype.time_zone))  # type: ignore
        fits = kind == "Categorical" or (kind == "Enum" and set(values) <= set(arguments[0]))
        if name != self.time and (fits or (not values and kind == "String")):
            return column.cast(getattr(nw, kind)(*arguments))
        return column


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def natural(series: Series) -> list[Any]:
    """Return a key that sorts "shop 2" before "shop 10"."""
    parts = re.split(r"([0-9]{1,18})", "\0".join(series.name))  # type: ignore[arg-type]
    return [(int(part), part) if j % 2 else part for j, part in enumerate(parts)]
