"""Looking inside other people's river models, through public names only."""

import copy
import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from river import base, compose

from ..core.runtime.saving import Saved


def children(model: Any) -> list[base.Estimator]:
    """Return the estimators that a model holds directly."""
    held: list[Any] = []
    for value in () if isinstance(model, Saved) else getattr(model, "__dict__", {}).values():
        many = value.values() if isinstance(value, Mapping) else value
        held += many if isinstance(value, Mapping | list | tuple) else [value]
    return list({id(item): item for item in held if isinstance(item, base.Estimator)}.values())


def parts(model: Any, seen: set[int] | None = None) -> Iterator[base.Estimator]:
    """Yield a model and every estimator inside it."""
    seen = set() if seen is None else seen
    if id(model) not in seen:
        seen.add(id(model))
        yield model
        for child in children(model):
            yield from parts(child, seen)


def unshared(models: Sequence[Any]) -> list[Any]:
    """Return the models, each with its own copy of any step that an earlier one also holds."""
    taken: set[int] = set()
    result = []
    for model in models:
        own = {id(p): p for p in parts(model) if taken.isdisjoint(map(id, parts(p)))}
        result.append(copy.deepcopy(model, dict(own)))
        taken.update(own)
    return result


def takes(model: Any, method: str, keyword: str) -> bool:
    """Say whether a method can be given a keyword. A wrapper takes what its contents take."""
    if _names(model, method, keyword):
        return True
    if not _names(model, method, "**"):
        return False
    inner = [child for child in children(model) if hasattr(child, method)]
    if isinstance(model, compose.Pipeline | compose.TransformerUnion):
        # These leave a keyword out for a step whose signature refuses it.
        inner = [step for step in inner if _names(step, method, "**")]
    return all(takes(child, method, keyword) for child in inner)


def _names(model: Any, method: str, keyword: str) -> bool:
    parameters = inspect.signature(getattr(model, method)).parameters.values()
    return any(("**" if p.kind is p.VAR_KEYWORD else p.name) == keyword for p in parameters)


class _Probe(base.Transformer):
    def learn_one(self, x: Any) -> None:
        x["learned"] = True

    def transform_one(self, x: Any) -> Any:
        return x


_PROBE = compose.Pipeline(_Probe())


def predictions_teach() -> bool:
    """Say whether `compose.learn_during_predict` is in force."""
    return bool(_PROBE.transform_one({}))


def bypass(model: Any, x: Any) -> tuple[Any, Any]:
    """Return a model and a row whose forecast is this one's, but teaches it nothing."""

    def expendable(step: Any) -> Any:
        teachable = any(isinstance(part, compose.Pipeline) for part in parts(step))
        return copy.deepcopy(step) if teachable else step

    *steps, last = model.steps.values() if isinstance(model, compose.Pipeline) else [model]
    for step in steps:
        x = expendable(step).transform_one(x) if hasattr(step, "transform_one") else x
    return expendable(last), x
