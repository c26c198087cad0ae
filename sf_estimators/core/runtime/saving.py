"""The pickle format: a format number and plain data, with no reference to internal classes."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np

FORMAT = 1

_PARTS: dict[str, type[Part]] = {}
_RECORDS: dict[tuple[str, ...] | None, np.dtype] = {}


def record(**fields: Any) -> np.dtype:
    """Declare a structured dtype, which lets compiled code reach state by name."""
    dtype = np.dtype(list(fields.items()), align=True)
    _RECORDS[dtype.names] = dtype
    return dtype


class Saved:
    """Pickles its attributes as versioned plain data."""

    #: Attributes that are left out of a pickle, because `_derive` computes them.
    _derived: ClassVar[tuple[str, ...]] = ()

    def _derive(self) -> None:
        """Compute the attributes named in `_derived`."""

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "attributes": _flatten_attributes(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This model was saved in format {state['format']} by a newer sf_estimators; "
                f"this version reads formats up to {FORMAT}. Upgrade sf_estimators to load it."
            )
        _restore_attributes(self, state["attributes"])


class Part(Saved):
    """An internal object. Inside a pickle it is a dict under its class name, so it can move."""

    def __init_subclass__(cls) -> None:
        _PARTS[cls.__name__] = cls

    def replaced(self, **changes: Any) -> Self:
        """Return a twin that shares every attribute but those given."""
        twin = object.__new__(type(self))
        # Through setattr, not the twin's __dict__, which would slow every later attribute access.
        for name, value in (vars(self) | changes).items():
            setattr(twin, name, value)
        twin._derive()
        return twin


def _flatten_attributes(owner: Saved) -> dict[str, Any]:
    return {k: _flatten(v) for k, v in vars(owner).items() if k not in owner._derived}


def _flatten(value: Any) -> Any:
    if isinstance(value, Part):
        return {"__part__": type(value).__name__, "attributes": _flatten_attributes(value)}
    if type(value) is list:
        return [_flatten(item) for item in value]
    return value


def _restore_attributes(owner: Saved, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(owner, name, _restore(value))
    owner._derive()


def _restore(value: Any) -> Any:
    if type(value) is dict:
        if "__part__" not in value:
            return dict(value)
        part = object.__new__(_PARTS[value["__part__"]])
        _restore_attributes(part, value["attributes"])
        return part
    if type(value) is list:
        return [_restore(item) for item in value]
    if isinstance(value, np.ndarray):
        # A copy, since a memory map is read-only; and the declared dtype object, since numba
        # dispatches on it faster than on an equal one.
        return np.array(value, dtype=_RECORDS.get(value.dtype.names, value.dtype), order="C")
    return value
