"""From the plain data of pickle format 1 to that of format 2.

Constants here are those of the old format, and must not follow later changes to the library.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Attributes: TypeAlias = dict[str, Any]


def from_format_1(attributes: Attributes) -> Attributes:
    """Convert a public model's attributes."""
    new = {name: _value(value) for name, value in attributes.items()}
    if "drift" in new:
        new |= {
            "horizon": 1,
            "categorical_features" if "shuffle" in new else "nominal_attributes": None,
        }
    if "budget" in new:
        new["memory"] = 16384 if "shuffle" in new else 4096  # for a refit or a clone only
    if "n_features_in_" in new and "_vocabulary" not in new:
        keys = list(new.get("feature_names_in_", ()))
        keys = keys if len(set(keys)) == new["n_features_in_"] else [*range(new["n_features_in_"])]
        slots = {key: slot for slot, key in enumerate(keys, 1)}
        new["_schema"] = _schema("Schema", slots, "categorical_features")
    if "_trainer" in new:
        new["_members"] = _fresh("Members", len(new["models"]))
        new["models"] = list(new["models"])
        del new["_trainer"]
    elif "_labels" in new:
        new["_labels"] = part("Labels", codes=new["_labels"], guessed=False)
    return new


def part(name: str, /, **attributes: Any) -> Attributes:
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
    if "state" in attributes:
        attributes["state"] = _state(attributes["state"])
    if "errors" in attributes:  # only their sizes were kept
        attributes["errors"] = attributes["errors"] * np.resize([1.0, -1.0], 256)
    return _CHANGED[name](name, attributes) if name in _CHANGED else part(name, **attributes)


def fields_of(records: np.ndarray) -> Any:
    names = records.dtype.names
    return {name: fields_of(records[name]) for name in names} if names else records


def records_of(fields: Attributes, *shape: int) -> Attributes:
    return {"fields": fields, "shape": shape}


def _state(old: np.ndarray) -> Attributes:
    state = fields_of(old)
    tally = state["tally"]
    tally |= {"unit": tally["mean_weight"], "mass": tally["rows"], "squares": tally["rows"]}
    return records_of(state, *old.shape)


def _poll(votes: np.ndarray, first: np.ndarray, n_clues: int, **ballot: Any) -> Attributes:
    ballots, repeats = records_of(ballot, 3), _fresh("Repeats", 2**13)
    classes = np.ones((first.shape[1] if first.ndim > 1 else 0, 2))
    return part(
        "Poll",
        classes=classes,
        clues=np.outer([0.0, 0.0, 0.007], np.ones(2 * n_clues)),
        repeats=repeats,
        ballots=ballots,
        votes=np.tile(votes, (3, 1)),
        first=first,
    )


def _with_poll(old: Attributes) -> Attributes:
    """Split a regressor's fast mixture into a poll and a scope."""
    state, votes = old["state"]["fields"], old.pop("votes")
    fast, rows = state["guard"].pop("fast"), state["tally"]["rows"]
    spread, middle = fast.pop("spread"), fast["low"] / 2 + fast["high"] / 2
    state["guard"]["rows"], state["scope"] = fast["rows"], fast | {"mean": middle}
    ballot = {"mass": fast["rows"], "spread": spread, "errors": old.pop("errors")}
    ballot["n_errors"], n_clues = np.maximum(rows - 1, 0), 1 + len(old.get("anchors", ()))
    return old | {"poll": _poll(votes, np.zeros(len(votes)), n_clues, **ballot)}


def _schema(name: str, slots: dict[Any, int], parameter: str) -> Attributes:
    tables = {"slots": slots, "kinds": dict.fromkeys(slots, 0), "cycles": {}, "nominal": {}}
    return part(
        name, rules=_fresh("Rules", parameter), **{k: {"dict": v} for k, v in tables.items()}
    )


def _filters(name: str, old: Attributes) -> Attributes:
    return part(name, **old, temperings=np.tile([1.0, 0.0], (len(old["settings"]), 1)))


def _kernel_maps(old: Attributes, widths: tuple[float, ...], clip: float) -> list[Attributes]:
    kernel, gamma, emphasis, banks = map(old.pop, ("kernel", "gamma", "emphasis", "banks"))
    old.pop("settings", None)
    del old["budget"]
    labels = [f"(width={width:g})" for width in widths[:-1]] + ["(widths by relevance)"]
    return [
        part(
            "KernelMap",
            label=(kernel if isinstance(kernel, str) else "kernel") + labels[m] * (len(banks) > 1),
            gamma=gamma,
            multiple=widths[m],
            clip=clip,
            fallible=callable(kernel),
            emphasis=emphasis if m == len(widths) - 1 else np.ones(len(emphasis)),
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
        else part("WarmUp", rows=frame["kept"], count=len(frame["kept"]))
    )
    linear = old.pop("practical")
    # The range and the spread of the rows were not kept.
    columns = fields_of(frame["columns"]) | {"least": -1e100, "most": 1e100, "square": 1.0}
    return part(
        "Panel",
        columns=records_of(columns, len(frame["columns"])),
        warm_up=warm_up,
        linear=linear,
        groups=groups,
    )


def _regressor(name: str, old: Attributes) -> Attributes:
    maps = _kernel_maps(old, (0.5, 1.5, 5.0, 1.0), math.inf) if "banks" in old else []
    panel, safe_votes = _panel(old, maps), old["certified"]["attributes"].pop("votes")
    del old["unproven"]
    state = old["state"]["fields"]
    state["minimum"] = np.where(state["tally"]["rows"], math.nan, 0.0)
    return part("MixedRegressor", **_with_poll(old), panel=panel, safe_votes=safe_votes)


def _classifier(name: str, old: Attributes) -> Attributes:
    maps = _kernel_maps(old, (0.5, 2.0, 1.0), 1.5 * 8.0137) if "banks" in old else []
    panel, votes = _panel(old, maps), old.pop("votes")
    first = np.ones((len(votes), max(old.get("n_labels", 0), 2)))
    poll = _poll(votes, first, 0, mass=old["state"]["fields"]["tally"]["rows"], spread=0.0)
    state, unproven = old["state"]["fields"], old.pop("unproven") or ""
    del state["charged"]
    if "too wide" in unproven:  # such a model has a bound now, from its next row on
        state["retired"] = state["tally"]["uneven"]
    tangents = np.zeros((0 if "fast" in unproven else first.shape[1], len(old["anchors"]) + 2))
    return part("MixedClassifier", **old, panel=panel, poll=poll, tangents=tangents)


def _paper_classifier(name: str, old: Attributes) -> Attributes:
    epochs = records_of(dict.fromkeys(("unit", "loss", "constant", "penalty"), 0.0), 0)
    return part(name, **old, epochs=epochs, run=0, run_norm=0.0, patience=16.0)


def _paper_regressor(name: str, old: Attributes) -> Attributes:
    if "dictionary" in old:
        old["fallible"] = callable(old["dictionary"]["attributes"]["kernel"])
    votes = old["experts"]["attributes"].pop("votes")
    old["grows"] = False
    return part(name, **old, votes=votes, charged=np.zeros(len(votes)), spent=np.zeros(len(votes)))


_CHANGED: dict[str, Callable[[str, Attributes], Attributes]] = {
    "LinearRegressor": _regressor,
    "KernelRegressor": _regressor,
    "LinearClassifier": _classifier,
    "KernelClassifier": _classifier,
    "DenseColumns": lambda name, old: _schema(name, old["slots"]["dict"], "nominal_attributes"),
    "FilterExperts": _filters,
    "RegressionMixture": lambda name, old: part(name, **_with_poll(old)),
    "PaperClassifier": _paper_classifier,
    "PaperRegressor": _paper_regressor,
    "PaperKernelRegressor": _paper_regressor,
}
