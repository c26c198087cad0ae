"""From the plain data of pickle format 2 to that of format 3.

Names and constants here are those of the two formats, and must not follow later changes.
"""

from typing import Any

import numpy as np

from .from_format_1 import Attributes, fields_of, part, records_of

#: New names of attributes, and of records' fields.
NAMES = {
    "votes": "mixture",
    "safe_votes": "safe_mixture",
    "top_votes": "top_mixture",
    "poll": "aggregator",
    "ballots": "strata",
    "clues": "noise_features",
    "anchors": "fixed_axes",
    "surprise": "prior_cost",
    "guard": "budget",
    "scope": "target_range",
}
#: The estimators that had the first of these parameters gained the second.
PARAMETERS = {"categorical_features": "text_features", "nominal_attributes": "text_attributes"}


def from_format_2(attributes: Attributes) -> Attributes:
    """Convert a public model's attributes."""
    new = {name: _value(v) if type(v) is dict else v for name, v in attributes.items()}
    return new | {text: None for nominal, text in PARAMETERS.items() if nominal in new}


def _renamed(values: Attributes) -> Attributes:
    kept = {k: v for k, v in values.items() if k not in ("judged", "typical", "latest")}
    return {NAMES.get(k, k): _renamed(v) if type(v) is dict else v for k, v in kept.items()}


def _value(value: Any) -> Any:
    if type(value) is list:
        return [_value(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = records_of(fields_of(value), *value.shape)
    if type(value) is not dict or "dict" in value or "arguments" in value:
        return value
    if "fields" in value:
        return records_of(_renamed(value["fields"]), *value["shape"])
    name, old = value["part"], {NAMES.get(k, k): _value(v) for k, v in value["attributes"].items()}
    if name == "Poll":
        old["mixtures"] = old.pop("mixture")
        return part("Aggregator", **old | _with_sketch(old))
    if "errors" in old:
        rings, rows = old.pop("errors").reshape(-1, 256), old["state"]["fields"]["tally"]["rows"]
        old["sketch"] = _sketch(rings, np.full(len(rings), rows - 1))
        old["ranges"] = records_of({"floor": 0.0, "ceiling": 0.0}, len(rings))
    if name == "RidgeExperts":
        old["linear"] = True
    if name == "KernelMap" and old["bank"]["part"] == "RidgeExperts":
        old["bank"]["attributes"]["linear"] = False
    if name == "SparseClassifier":
        old["state"]["fields"]["pools"] = 0
    if name in ("SparseClassifier", "SparseRegressor"):
        # It goes on as it did: there is room for magnifiers, but all of them count as taken.
        for key in ("sizes", "cells"):
            old[key] = np.concatenate([old[key], np.zeros((256, *old[key].shape[1:]))])
        votes = 256 * (np.arange(len(old["sizes"])) == 0)
        old["crowds"] = records_of({"magnifier": 0, "votes": votes}, len(votes))
    if "cycles" in old:
        old["blocks"] = {
            "dict": {(key, 3): slot for key, slot in old.pop("cycles")["dict"].items()}
        }
    if "panel" in old:
        old |= _split_panel(old.pop("panel")["attributes"])
    return part(name, **old)


def _sketch(rings: np.ndarray, counts: np.ndarray) -> Attributes:
    """Start sketches from the errors that the intervals rested on."""
    past = [
        ring.take(range(n - min(max(n // 4, 19), n, 256), n), mode="wrap")
        for ring, n in zip(rings, counts.tolist(), strict=True)
    ]
    return {"part": "Sketch", "arguments": [len(past), past]}


def _with_sketch(poll: Attributes) -> Attributes:
    strata, features = poll["strata"]["fields"], poll["noise_features"]
    rings, counts = strata.pop("errors", 0.0), strata.pop("n_errors", 0)
    n = 3 if features.size else 0
    if n:  # some features are new, and variances are now shares of their priors
        places = [2, 2, *[features.shape[1]] * (features.shape[1] // 2 - 1)]
        features = np.insert(features, places, [[0.0], [0.0], [1.0]], axis=1)
        features[2] = np.minimum(features[2] / 0.007, 1.0)
    sketch = _sketch(np.broadcast_to(rings, (3, 256))[:n], np.broadcast_to(counts, 3)[:n])
    return {"noise_features": features, "sketch": sketch}


def _split_panel(panel: Attributes) -> Attributes:
    means, groups = None, panel["groups"]
    roles = np.zeros(panel["columns"]["shape"], np.int64)
    if groups and groups[0]["part"] == "Levels":
        roles[:] = groups[0]["attributes"]["roles"]["fields"]["role"]
        means, groups[0] = _split_levels(groups[0]["attributes"])
    layout = records_of({"slot": np.arange(len(roles)), "role": roles}, len(roles))
    return {
        "encoder": part(
            "Encoder",
            columns=panel["columns"],
            warm_up=panel["warm_up"],
            levels=means,
            slot_roles=roles,
            layout=layout,
            trials={"part": "Trials", "arguments": [1]},
            derives=False,
        ),
        "pool": part("ExpertPool", families=[panel["linear"], *groups]),
    }


def _split_levels(old: Attributes) -> tuple[Attributes, Attributes]:
    """Return the level means and the level effects, each with a table of its own."""
    table, roles = old["table"]["attributes"], old["roles"]["fields"]
    totals = old["totals"]["fields"]
    n, d, settings = int(table["count"][0]), len(roles["role"]), old["settings"]
    stamp = totals.pop("stamp")
    entries = {name: values[:n] for name, values in table["entries"]["fields"].items()}
    entries["judged"] = np.minimum(entries["rows"], 4)  # so that they are not taken for new

    def some(fields: Attributes, size: int, *names: str) -> Attributes:
        return records_of({name: fields[name] for name in names}, size)

    def with_values(values: np.ndarray, blank: np.ndarray) -> Attributes:
        return part(
            "LevelTable",
            usage=records_of({"levels": n, "stamp": stamp}, 1),
            sources=some(roles, d, "role", "rows", "novel"),
            entries=some(entries, n, "column", "bits", "stamp", "mass", "judged"),
            blank=blank,
            values=values,
            width=blank.size,
        )

    n_outputs = table["effects"].shape[2]
    prior = np.outer(settings[:, 0], [0, 1])[:, None].repeat(n_outputs, axis=1)
    totals |= {"n_classes": n_outputs * (n_outputs > 1), "drift": settings[0, 1] > 0}
    means = part(
        "LevelMeans",
        table=with_values(np.c_[entries["rows"], entries["total"]], np.zeros(2)),
        totals=records_of(totals, 1),
        summaries=some(roles, d, "mean", "reported"),
    )
    effects = with_values(table["effects"][:n], prior)
    return means, part("LevelEffects", settings=settings, joined=old["active"], table=effects)
