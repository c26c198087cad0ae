"""The layout that docs/contributing.md describes."""

import ast
import graphlib
import importlib
import pkgutil
from pathlib import Path

import pytest

import sf_estimators

ROOT = Path(sf_estimators.__file__).parent
ORDER = [
    "runtime",
    "columns",
    "reading",
    "mixtures",
    "quantiles",
    "experts",
    "learners",
    "batch",
    "merging",
    "sparse",
    "series",
    "paper",
]


@pytest.mark.parametrize("folder", [name for name in ORDER if name != "batch"])
def test_a_folder_imports_only_from_those_before_it(folder):
    for path in (ROOT / "core" / folder).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "core").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level >= depth:
                assert node.level == depth, path
                assert (node.module or "").split(".")[0] in ORDER[: ORDER.index(folder)], path
            elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                names = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
                assert not {n.split(".")[0] for n in names} & {"river", "sklearn", "sf_estimators"}


def test_no_modules_import_each_other_in_a_circle():
    imports = {}
    for path in ROOT.rglob("*.py"):
        imports[path] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                place = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                named = [place, *(place / alias.name for alias in node.names)]
                imports[path] |= {each.with_suffix(".py") for each in named}
    assert sum(map(len, imports.values())) > 500
    graphlib.TopologicalSorter(imports).prepare()


def test_no_folder_has_over_16_files():
    folders = {path.parent for path in ROOT.rglob("*.py")}
    assert max(len(list(folder.glob("*.py"))) for folder in folders) <= 16


def test_no_class_has_over_five_of_ours_in_its_chain():
    for module in pkgutil.walk_packages([str(ROOT)], "sf_estimators."):
        for value in vars(importlib.import_module(module.name)).values():
            chain = getattr(value, "__mro__", ()) if isinstance(value, type) else ()
            assert sum(kind.__module__.startswith("sf_estimators") for kind in chain) <= 5, value
