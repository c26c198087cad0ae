"""Running other people's river models safely, as the members of a mixture."""

from __future__ import annotations

import copy
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from river import base

from ..core.runtime.saving import Part
from ._values import as_float, infinite_feature

#: A kind of value: a key, and the name of a type or GAP.
Kind = tuple[Any, str]
GAP = "NaN"

BROKEN_ARITHMETIC = re.compile("math domain|expected a (positive|nonnegative) input|float NaN")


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
        if not BROKEN_ARITHMETIC.search(str(error)):
            raise
        return None


def _takes_weight(model: base.Estimator) -> bool:
    parameters = inspect.signature(model.learn_one).parameters  # type: ignore[attr-defined]
    return "w" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


class Trainer(Part):
    """Teaches a row to the members or, if one of them refuses it, to none.

    Members cannot unlearn, so an unfamiliar kind of row is first tried on copies of them.
    """

    def __init__(self, models: Sequence[Any]) -> None:
        self.takes_weight = [_takes_weight(model) for model in models]
        #: For each kind of value that has been tried, the members that it would ruin.
        self.ruins: dict[Kind, list[int]] = {}

    def teach(self, models: Sequence[Any], x: Any, y: Any, w: float, new_label: bool) -> None:
        kinds = unusual_kinds(x)
        untried = [kind for kind in kinds if kind not in self.ruins]
        if untried or new_label:
            ruined = [e for e, m in enumerate(copy.deepcopy(models)) if not _survives(m, x, y)]
            self.ruins.update({kind: ruined if kind[1] == GAP else [] for kind in untried})
        spared = {e for kind in kinds for e in self.ruins[kind]}
        for e, model in enumerate(models):
            if e not in spared:
                weight = {"w": w} if w != 1 and self.takes_weight[e] else {}
                unless_diverged(model.learn_one, x, y, **weight)


def unusual_kinds(x: Any) -> list[Kind]:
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


def _survives(model: Any, x: Any, y: Any) -> bool:
    """Teach a row; say whether the model can still forecast one without gaps."""
    unless_diverged(model.learn_one, x, y)
    gaps = [key for key, kind in unusual_kinds(x) if kind == GAP]
    if not (gaps and isinstance(x, Mapping)):
        return True
    whole = {**x, **dict.fromkeys(gaps, 1.0)}
    unless_diverged(model.learn_one, whole, y)
    if isinstance(model, base.Classifier):
        answer = unless_diverged(model.predict_proba_one, whole)
        return answer is not None and math.isfinite(sum(answer.values()))
    answer = unless_diverged(model.predict_one, whole)
    return answer is not None and math.isfinite(answer)
