"""Running other people's river models safely, as the members of a mixture."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from river import base

from ..core.saving import Part
from ._values import as_float, infinite_feature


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
    except ArithmeticError:
        return None
    except ValueError as error:
        # The math module, and conversions of NaN, have no error class of their own.
        if not any(s in str(error) for s in ("math domain", "expected a", "convert float NaN")):
            raise
        return None


def _takes_weight(model: base.Estimator) -> bool:
    parameters = inspect.signature(model.learn_one).parameters  # type: ignore[attr-defined]
    return "w" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


class Trainer(Part):
    """Teaches a row to all members, or, if one of them refuses it, to none."""

    def __init__(self, models: Sequence[Any]) -> None:
        self.takes_weight = [_takes_weight(model) for model in models]
        #: Kinds of value other than numbers that the members have accepted, as (key, type name).
        self.accepted: dict[tuple[Any, str], None] = {}

    def inspect(self, x: Any) -> tuple[bool, list[tuple[Any, str]]]:
        """Refuse infinity; return whether a value is missing, and the untried kinds of value."""
        gaps, kinds = False, []
        for key, value in x.items() if isinstance(x, Mapping) else [(None, x)]:
            number = value if type(value) is float else as_float(value)
            if number is not None and math.isinf(number):
                raise infinite_feature(key)
            gaps |= number is not None and math.isnan(number)
            if not isinstance(value, int | float):
                kinds.append((key, type(value).__name__))
        return gaps, [kind for kind in kinds if kind not in self.accepted]

    def teach(self, models: Sequence[Any], sound: Any, x: Any, y: Any, w: float) -> None:
        """Teach a row. `sound` says whose forecast of it was usable."""
        gaps, untried = self.inspect(x)
        # A member that turns a gap into a NaN forecast would keep that NaN for good.
        pupils = [e for e in range(len(models)) if sound[e] or not gaps]
        # Members cannot unlearn a row, so an untried kind of value is tried on copies first.
        for group in [copy.deepcopy(models), models] if untried else [models]:
            for e in pupils:
                weight = {"w": w} if w != 1 and self.takes_weight[e] else {}
                unless_diverged(group[e].learn_one, x, y, **weight)
        self.accepted.update(dict.fromkeys(untried))
