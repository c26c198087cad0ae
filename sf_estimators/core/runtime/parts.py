"""The internal objects that hold a model's state, and the one declaration of their arrays.

A class declares each attribute that compiled code reads:

    class Ridges(Part):
        penalties: Array = array("n_experts")
        factors: Array = array("n_experts", "n_columns + 1", "n_columns + 2", triangular=True)
        is_linear: bool = field()

From that come the checks of a loaded model, what a pickle leaves out, and the `handle` by which a
kernel reads `ridges.factors`. A named size is the part's own attribute if it has one. Otherwise it
need only be the same wherever it is used.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from .handles import Handle

Value = TypeVar("Value")

PARTS: dict[str, type[Part]] = {}
RECORDS: dict[Any, np.dtype] = {}
_SIZE = re.compile(r"(?:(\d+) \* )?(\w+)(?: \+ (\d+))?")


def record(**fields: Any) -> np.dtype:
    """Declare a structured dtype, which lets compiled code reach state by name."""
    dtype = np.dtype(list(fields.items()), align=True)
    if RECORDS.setdefault(dtype.names, dtype) != dtype:
        raise TypeError(f"Two different records have the fields {dtype.names}.")
    return RECORDS[dtype.names]


@dataclass(frozen=True)
class Field:
    saved: bool = True
    #: None for anything but a saved array.
    shape: tuple[Any, ...] | None = None
    dtype: Any = float
    triangular: bool = False
    spare: bool = False


def array(*shape: Any, dtype: Any = float, triangular: bool = False, spare: bool = False) -> Any:
    """Declare an array. A size is a number, a name, or such as "3 * name + 4". `...` ends a shape.

    A pickle leaves out the zeros under a `triangular` matrix's diagonal, and the `spare` room
    beyond the sizes that are the part's attributes. `_derive` makes that room again.
    """
    return Field(True, shape, dtype, triangular, spare)


def field(saved: bool = True) -> Any:
    """Declare a number or a part that kernels read; or, if not `saved`, whatever is derived."""
    return Field(saved)


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} do not agree")


class lazy(Generic[Value]):
    """An attribute that is derived at its first use. `cached_property` would take a global lock."""

    def __init__(self, derive: Callable[[Any], Value]) -> None:
        self.derive = derive

    def __get__(self, part: Any, owner: type) -> Value:
        if part is None:
            return self  # type: ignore[return-value]
        return vars(part).setdefault(self.derive.__name__, self.derive(part))


class lazy_field(lazy[Value]):
    """One that kernels read."""


def bundle(**values: Any) -> Any:
    """Return a handle of these arrays, numbers and parts."""
    return Handle.of({name: v.handle if isinstance(v, Part) else v for name, v in values.items()})


class Part:
    """Inside a pickle it is a dict under its class name, so it can move.

    Once a part has a `handle`, only `become` may give its declared attributes new values.
    """

    #: The other attributes that are left out of a pickle, because `_derive` computes them.
    _derived: ClassVar[tuple[str, ...]] = ()
    _fields: ClassVar[dict[str, Field]] = {}
    _lazy: ClassVar[tuple[str, ...]] = ("handle",)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        PARTS[cls.__name__] = cls
        own = vars(cls).items()
        cls._lazy += tuple(name for name, value in own if isinstance(value, lazy))
        fields = {name: value for name, value in own if isinstance(value, Field)}
        for name in fields:
            delattr(cls, name)
        fields |= {name: Field(False) for name, value in own if isinstance(value, lazy_field)}
        cls._fields = cls._fields | fields
        cls._derived += tuple(name for name, kind in cls._fields.items() if not kind.saved)

    def _derive(self) -> None:
        """Compute the attributes that a pickle leaves out."""

    def _check(self) -> None:
        """Raise if loaded attributes do not fit together, in ways that no shape tells."""

    @lazy
    def handle(self) -> Any:
        """What a kernel takes in place of the part."""
        return bundle(**{name: getattr(self, name) for name in self._fields})

    def replaced(self, **changes: Any) -> Self:
        """Return a variant that shares every attribute but those given."""
        variant = object.__new__(type(self))
        variant.__dict__ = {k: v for k, v in (vars(self) | changes).items() if k not in self._lazy}
        variant._derive()
        return variant

    def copy(self, sharing: tuple[str, ...] = ()) -> Self:
        """Return a copy that shares no other attribute, far faster than `copy.deepcopy` would."""
        own = self._saved().items()
        return self.replaced(**{name: _copied(v) for name, v in own if name not in sharing})

    def become(self, variant: Self) -> None:
        """Take a variant's attributes, all at once. The handle keeps its address."""
        if variant is self:
            return
        if (handle := vars(self).get("handle")) is None:
            self.__dict__ = vars(variant)
            return
        new, attributes = variant.handle, vars(variant) | {"handle": handle}
        # Python takes Ctrl-C only at a call or in a loop, and there is none from here on.
        handle.words[1:], handle.values = new.words[1:], new.values
        self.__dict__ = attributes

    def _without_rows(self) -> dict[str, Any]:
        """Return stand-ins for the attributes that hold rows which only learning needs."""
        return {}

    def for_serving(self) -> Self:
        """Return a variant that is fit for forecasts only, with those stand-ins in every part."""
        own = self._saved() | self._without_rows()
        return self.replaced(**{name: _for_serving(value) for name, value in own.items()})

    def _saved(self) -> dict[str, Any]:
        unsaved = self._derived + self._lazy
        return {name: value for name, value in vars(self).items() if name not in unsaved}

    def trimmed(self) -> dict[str, Any]:
        """Return the attributes to save, without their spare room."""
        attributes = self._saved()
        for name, kind in self._fields.items():
            if kind.spare and kind.shape is not None:
                used = (slice(getattr(self, str(size), None)) for size in kind.shape)
                attributes[name] = attributes[name][*used]
        return attributes

    def check_loaded(self) -> None:
        """Compiled code checks nothing, so a loaded part's arrays must be as declared."""
        for name, kind in self._fields.items():
            if kind.shape is not None:
                value = getattr(self, name)
                fits = isinstance(value, np.ndarray) and value.dtype == kind.dtype
                fits = fits and (value.ndim == len(kind.shape) or ... in kind.shape)
                require(fits, f"the type of {type(self).__name__}.{name} and its declaration")
        known: dict[str, Any] = {}
        for name, size, length in self._axes():
            expected = int(size) if size.isdigit() else getattr(self, size, length)
            require(known.setdefault(size, expected) == length, f"{name} and {size}")
        self._check()

    def check_sizes(self, **sizes: int) -> None:
        """Raise unless this part, and all those within it, suit their owner's named sizes."""
        for name, size, length in self._axes():
            require(sizes.get(size, length) == length, f"{name} and {size}")
        for size, length in sizes.items():
            require(getattr(self, size, length) == length, f"{type(self).__name__} and {size}")
        for value in self._saved().values():
            for part in value if type(value) is list else [value]:
                if isinstance(part, Part):
                    part.check_sizes(**sizes)

    def _axes(self) -> Iterator[tuple[str, str, float]]:
        """Yield each axis of each array: whose it is, its size's name, and the value implied."""
        for name, kind in self._fields.items():
            for axis, declared in enumerate(kind.shape or ()):
                if declared is ...:
                    break
                factor, size, extra = _SIZE.findall(str(declared))[0]
                length = (getattr(self, name).shape[axis] - int(extra or 0)) / int(factor or 1)
                yield f"the shape of {type(self).__name__}.{name}", size, length


def _for_serving(value: Any) -> Any:
    if type(value) is list:
        return [_for_serving(item) for item in value]
    return value.for_serving() if isinstance(value, Part) else value


def _copied(value: Any) -> Any:
    if type(value) is list:
        return [_copied(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray | Part | dict) else value
