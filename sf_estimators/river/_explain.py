"""The table that `debug_one` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from river.utils import pretty

from ._values import feature


def explain(
    x: Mapping[Any, Any], weights: dict[Any, float], intercept: float, decimals: int
) -> str:
    """Tabulate each feature's value, weight and contribution, the largest contribution first."""
    terms = [(str(key), feature(key, value), weights.get(key, 0.0)) for key, value in x.items()]
    terms.append(("Intercept", 1.0, intercept))
    terms.sort(key=lambda term: math.inf if math.isnan(term[1]) else -term[1] * term[2])

    def show(number: float) -> str:
        return "missing" if math.isnan(number) else f"{number:,.{decimals}f}"

    lines = [(name, show(v), show(weight), show(v * weight)) for name, v, weight in terms]
    columns = [list(column) for column in zip(*lines, strict=True)]
    return pretty.print_table(["Name", "Value", "Weight", "Contribution"], columns)
