"""The table that `debug_one` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from river.utils import pretty


def explain(
    x: Mapping[Any, float],
    weights: dict[Any, float],
    intercept: float,
    others: dict[Any, tuple[Any, float]],
    decimals: int,
) -> str:
    """Tabulate each feature's value, weight and contribution, the largest contribution first.

    Categories and timestamps have no weight. `others` has their values and contributions.
    """

    def show(number: float) -> str:
        return "missing" if math.isnan(number) else f"{number:,.{decimals}f}"

    numbers = [(key, value, weights.get(key, 0.0)) for key, value in x.items()]
    terms = [
        (str(key), show(v), show(w), v * w) for key, v, w in [*numbers, ("Intercept", 1, intercept)]
    ]
    terms += [(str(key), f"{v!s:.40}", "", part) for key, (v, part) in others.items()]
    terms.sort(key=lambda term: math.inf if math.isnan(term[3]) else -term[3])
    lines = [(*cells, show(part)) for *cells, part in terms]
    columns = [list(column) for column in zip(*lines, strict=True)]
    return pretty.print_table(["Name", "Value", "Weight", "Contribution"], columns)
