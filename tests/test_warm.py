"""`warm` calls every kernel that Python can reach, with the types that any caller uses."""

import ast
import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import sf_estimators
from sf_estimators import river, sklearn, warm
from sf_estimators.core.runtime.compiler import Kernel
from tests import streams

ROOT = Path(sf_estimators.__file__).parent


def is_compiled(function):
    return {"compiled", "exclusive", "vectorised"} & set(map(ast.unparse, function.decorator_list))


def called_from_python():
    """Yield the kernels that are named in a function that is not compiled itself."""
    for path in (ROOT / "core").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        names = vars(importlib.import_module(name.removesuffix(".__init__")))
        for function in ast.walk(ast.parse(path.read_text())):
            if isinstance(function, ast.FunctionDef) and not is_compiled(function):
                nodes = list(ast.walk(function))
                own = {n.arg for n in nodes if isinstance(n, ast.arg)}
                own |= {
                    n.id
                    for n in nodes
                    if isinstance(getattr(n, "ctx", 0), ast.Store) and isinstance(n, ast.Name)
                }
                for node in nodes:
                    value = (
                        names.get(node.id)
                        if isinstance(node, ast.Name) and node.id not in own
                        else None
                    )
                    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                        module = names.get(node.value.id)
                        value = (
                            vars(module).get(node.attr) if isinstance(module, type(ast)) else None
                        )
                    values = value if type(value) is tuple else [value]
                    yield from (value for value in values if isinstance(value, Kernel))


def use_in_other_ways():
    X, y = streams.classification(513, 3, 3)  # the last block has one row
    frame, labels = streams.shops(513, 0, 2)
    for name in sklearn.__all__:
        params = getattr(sklearn, name)().get_params()
        for options in ({}, {"method": "fast", "horizon": 3, "drift": True}, {"method": "paper"}):
            if options.keys() <= params.keys() and not (
                "paper" in options.values() and "Kernel" in name
            ):
                options |= {"budget": 12} if "budget" in params else {}
                model = getattr(sklearn, name)(**options)
                model.fit(np.asfortranarray(X, np.float32), y).predict(X)
                if "categorical_features" in params and options.get("method") != "paper":
                    model.fit(frame, labels == "low").predict(frame)
                    assert model.feature_importances_.sum() > 0
                streams.forecasts(
                    getattr(river, name)(**options), X[:30], y[:30], 2.0 ** np.arange(30)
                )


def test_nothing_is_left_to_compile():
    # In a new process, since other tests have loaded kernels into this one.
    done = subprocess.run(
        [sys.executable, "-m", "tests.test_warm"], cwd=ROOT.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    warmed, later, returning_arrays = json.loads(done.stdout)
    assert len(warmed) > 30
    assert [name for name, count in warmed.items() if not count] == []
    assert later == warmed
    assert returning_arrays == []


if __name__ == "__main__":
    kernels = {f"{k.__module__}.{k.__name__} {id(k)}": k for k in called_from_python()}
    for _, job in warm.jobs():
        job()
    counts = {name: len(kernel.for_python.signatures) for name, kernel in kernels.items()}
    use_in_other_ways()
    later = {name: len(kernel.for_python.signatures) for name, kernel in kernels.items()}
    results = {
        name: [s.return_type for s in k.for_python.nopython_signatures]
        for name, k in kernels.items()
    }
    print(json.dumps([counts, later, [name for name in kernels if "array" in str(results[name])]]))
