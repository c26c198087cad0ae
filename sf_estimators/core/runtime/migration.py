"""From the plain data of an older pickle format to that of the current one.

Constants here are those of the old format, and must not follow later changes to the library.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

Attributes: TypeAlias = dict[str, Any]


def from_format_1(attributes: Attributes) -> Attributes:
    """Convert a public model's attributes."""
    new = {name: _value(value) for name, value in attributes.items()}
    if "_trainer" in new:
        new["_members"] = _fresh("Members", len(new["models"]))
        new["models"] = list(new["models"])
        del new["_trainer"]
    elif "_labels" in new:
        new["_labels"] = _part("Labels", codes=new["_labels"], guessed=False)
    return new


def _part(name: str, /, **attributes: Any) -> Attributes:
    return {"part": name, "attributes": attributes}


def _fresh(name: str, *arguments: Any) -> Attributes:
    return {"part": name, "arguments": list(arguments)}


def _value(value: Any) -> Any:
    if type(value) is list:
        return [_value(item) for item in value]
    if type(value) is not dict:
        return value
    # A user's dict may have these keys too, but it never holds a dict.
    if value.keys() != {"__part__", "attributes"} or type(value["attributes"]) is not dict:
        return {"dict": value}
    name = value["__part__"]
    attributes = {key: _value(item) for key, item in value["attributes"].items()}
    return _CHANGED[name](name, attributes) if name in _CHANGED else _part(name, **attributes)


def _kernel_maps(old: Attributes, widths: tuple[float, ...], clip: float) -> list[Attributes]:
    kernel, gamma, emphasis, banks = map(old.pop, ("kernel", "gamma", "emphasis", "banks"))
    old.pop("settings", None)
    del old["budget"]
    labels = [f"(width={width:g})" for width in widths[:-1]] + ["(widths by relevance)"]
    return [
        _part(
            "KernelMap",
            label=(kernel if isinstance(kernel, str) else "kernel") + labels[m] * (len(banks) > 1),
            gamma=gamma,
            multiple=widths[m],
            emphasises=m == len(widths) - 1,
            clip=clip,
            fallible=callable(kernel),
            emphasis=emphasis,
            dictionary=dictionary,
            bank=banks[m],
        )
        for m, dictionary in enumerate(old.pop("dictionaries"))
    ]


def _panel(old: Attributes, groups: list[Attributes]) -> Attributes:
    frame = old.pop("frame")["attributes"]
    warm_up = (
        None
        if frame["kept"] is None
        else _part("WarmUp", rows=frame["kept"], count=len(frame["kept"]))
    )
    linear = old.pop("practical")
    return _part("Panel", columns=frame["columns"], warm_up=warm_up, linear=linear, groups=groups)


def _regressor(name: str, old: Attributes) -> Attributes:
    maps = _kernel_maps(old, (0.5, 1.5, 5.0, 1.0), math.inf) if "banks" in old else []
    panel, safe_votes = _panel(old, maps), old["certified"]["attributes"].pop("votes")
    del old["unproven"]
    return _part("MixedRegressor", **old, panel=panel, safe_votes=safe_votes)


def _classifier(name: str, old: Attributes) -> Attributes:
    maps = _kernel_maps(old, (0.5, 2.0, 1.0), 1.5 * 8.0137) if "banks" in old else []
    panel = _panel(old, maps)
    return _part("MixedClassifier", **old, panel=panel)


def _paper_regressor(name: str, old: Attributes) -> Attributes:
    if "dictionary" in old:
        old["fallible"] = callable(old["dictionary"]["attributes"]["kernel"])
    return _part(name, **old, votes=old["experts"]["attributes"].pop("votes"))


_CHANGED: dict[str, Callable[[str, Attributes], Attributes]] = {
    "LinearRegressor": _regressor,
    "KernelRegressor": _regressor,
    "LinearClassifier": _classifier,
    "KernelClassifier": _classifier,
    "PaperRegressor": _paper_regressor,
    "PaperKernelRegressor": _paper_regressor,
}
