"""The pickle format: a format number and plain data, with no reference to internal classes.

In that data a dict is `{"part": name, "attributes": ...}` for one of our objects, `{"upper": ...}`
for triangular matrices, or `{"keys": ..., "values": ...}` for a real one. So no key or label of the
user's can be mistaken for ours, and skops, whose keys are JSON's, can write any of them.
"""

import copy
import sys
from typing import Any, ClassVar, Self

import numpy as np

from .from_format_1 import from_format_1
from .from_format_2 import from_format_2
from .from_format_3 import from_format_3
from .locking import Lock, writes
from .parts import PARTS, RECORDS, Part

FORMAT = 4
#: Each takes the attributes of its format to those of the next.
MIGRATIONS = {1: from_format_1, 2: from_format_2, 3: from_format_3}


def expect(array: Any, *shape: int, dtype: Any = float) -> None:
    """Check a loaded array, since compiled code does not."""
    if not (isinstance(array, np.ndarray) and array.shape == shape and array.dtype == dtype):
        found = (array.shape, array.dtype.name) if isinstance(array, np.ndarray) else type(array)
        raise ValueError(f"expected an array of {shape, np.dtype(dtype).name}, found {found}")


class Saved:
    """A public model. It has a lock, and pickles its attributes as versioned plain data."""

    # A slot is not among the attributes, so pickles and clones leave it out.
    __slots__ = ("_lock",)
    _lock: Lock
    _derived: ClassVar[tuple[str, ...]] = ()

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        model._lock = Lock()
        return model

    def _derive(self) -> None:
        """As for a `Part`."""

    def _check(self) -> None:
        """As for a `Part`."""

    def _attributes(self) -> dict[str, Any]:
        """Return the attributes to save."""
        return vars(self)

    @writes
    def __getstate__(self) -> dict[str, Any]:
        # Copies, since the lock is released before the pickler reads them.
        return {"format": FORMAT, "attributes": _flatten_all(self._attributes(), self._derived)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This model was saved in format {state['format']} by a newer sf_estimators; "
                f"this version reads formats up to {FORMAT}. Upgrade sf_estimators to load it."
            )
        self._lock = Lock()  # the oldest pickle protocols skip __new__
        try:
            attributes = state["attributes"]
            for old in range(state["format"], FORMAT):
                attributes = MIGRATIONS[old](attributes)
            for name, value in attributes.items():
                setattr(self, name, _restore(value))
            self._check()
            self._derive()
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(f"This saved {type(self).__name__} is damaged: {error}.") from error


def _flatten_all(attributes: dict[str, Any], derived: tuple[str, ...]) -> dict[str, Any]:
    return {name: _flatten(value) for name, value in attributes.items() if name not in derived}


def _flatten(value: Any) -> Any:
    if isinstance(value, Part):
        attributes = _flatten_all(value.trimmed(), ())
        triangular = [name for name, kind in value._fields.items() if kind.triangular]
        for name in triangular:
            matrices = attributes[name]
            attributes[name] = {"upper": matrices[..., _upper(matrices)], "shape": matrices.shape}
        return {"part": type(value).__name__, "attributes": attributes}
    if type(value) is list:
        return [_flatten(item) for item in value]
    if type(value) is dict:
        return {"keys": list(value), "values": list(value.values())}
    if _holds_dict(value):
        return {"tuple": _flatten(list(value))}
    return copy.copy(value) if isinstance(value, np.ndarray) else value


def _holds_dict(value: Any) -> bool:
    return type(value) is dict or (type(value) is tuple and any(map(_holds_dict, value)))


def _upper(matrices: np.ndarray) -> np.ndarray:
    return ~np.tri(matrices.shape[-2], matrices.shape[-1], -1, dtype=bool)


def _restore(value: Any) -> Any:
    if type(value) is dict:
        if "keys" in value:
            return dict(zip(value["keys"], value["values"], strict=True))
        if "tuple" in value:
            return tuple(_restore(value["tuple"]))
        if "dict" in value:
            return dict(value["dict"])
        if "fields" in value:
            return _records(value["fields"], value["shape"])
        if "upper" in value:
            upper = _upper(matrices := np.zeros(value["shape"]))
            expect(value["upper"], *matrices.shape[:-2], upper.sum())
            matrices[..., upper] = value["upper"]
            return matrices
        kind = PARTS[value["part"]]
        if "arguments" in value:  # a migration asks for a part that the old format lacked
            return kind(*_restore(value["arguments"]))
        part = object.__new__(kind)
        part.__dict__ = {sys.intern(k): _restore(item) for k, item in value["attributes"].items()}
        part.check_loaded()
        part._derive()
        return part
    if type(value) is list:
        return [_restore(item) for item in value]
    if isinstance(value, np.ndarray):
        # A copy, since a memory map is read-only; and the declared dtype object, since numba
        # dispatches on it faster than on an equal one.
        array = np.zeros(value.shape, RECORDS.get(value.dtype.names, value.dtype))
        array[...] = value
        return array
    return value


def _records(fields: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    """For a migration: fill the smallest declared record that has these fields. The rest are 0."""

    def fill(array: np.ndarray, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            if type(value) is dict:
                fill(array[name], value)
            else:
                array[name] = value

    names = min((names for names in RECORDS if fields.keys() <= set(names)), key=len)
    records = np.zeros(shape, RECORDS[names])
    fill(records, fields)
    return records
