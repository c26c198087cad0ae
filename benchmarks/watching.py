"""`InputChangeWarning`: how often it is false, and how often it names a broken column.

Usage: python -m benchmarks.watching FOLDER [--only SECTION ...] [--rows N]

FOLDER is that of `benchmarks.accuracy`. Every table below it is used.
"""

from __future__ import annotations

import argparse
import copy
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sf_estimators import InputChangeWarning, river, sklearn


def tables(options: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame]]:
    for path in sorted(options.folder.rglob("*.csv.gz")):
        frame = pd.read_csv(path, nrows=options.rows).drop(columns="target")
        if "time" in frame and frame["time"].dtype == "str":
            frame["time"] = pd.to_datetime(frame["time"])
        yield str(path.relative_to(options.folder)).removesuffix(".csv.gz"), frame


def _text(frame: pd.DataFrame) -> list[str]:
    return list(frame.select_dtypes(["object", "string"]))


def changes(job: Callable[[], Any]) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job()
    return [str(w.message) for w in caught if w.category is InputChangeWarning]


def _names(messages: list[str], key: str, frame: pd.DataFrame, case: str) -> bool:
    if not (named := any(repr(key) in message for message in messages)):
        gaps, zeros, distinct = frame[key].isna(), frame[key] == 0, ~frame[key].duplicated()
        shares = f"{gaps.mean():.0%} gaps, {zeros.mean():.0%} zeros, {distinct.mean():.0%} distinct"
        print(f"Missed {key!r} in {case}: {shares}")
    return named


def faults(column: pd.Series) -> Iterator[tuple[str, Any]]:
    """Yield each way to break a column that would change it."""
    if column.notna().any():
        yield "emptied", column.where(np.zeros(len(column), bool))
    if column.dtype == "str":
        yield "new levels", "new " + column
    elif column.dtype.kind in "if" and column.abs().max() > 0:
        yield "1,000 times larger", column * 1000
        yield "1,000 times smaller", column / 1000


def batches(options: argparse.Namespace) -> None:
    """Fit on three quarters of each shuffled table; forecast the rest, as it is and broken."""
    rng, n_tables, false, tries, named = np.random.default_rng(0), 0, [], Counter(), Counter()
    for name, frame in tables(options):
        frame, n = frame.sample(frac=1, random_state=0), 3 * len(frame) // 4
        model = sklearn.AdaptiveVAWRegressor("fast", categorical_features=_text(frame))
        test = frame[n:]
        changes(partial(model.fit, frame[:n], rng.normal(size=n)))  # the target plays no part
        false += [f"{name}: {message}" for message in changes(partial(model.predict, test))]
        n_tables += 1
        for key in rng.permutation(frame.columns)[:4].tolist():
            for fault, values in faults(test[key]):
                messages = changes(partial(model.predict, test.assign(**{key: values})))
                tries[fault] += 1
                named[fault] += _names(messages, key, frame, f"{name}, {fault}")
    print(f"{len(false)} warnings on held-out quarters of {n_tables} tables", *false, sep="\n")
    for fault, n in tries.items():
        print(f"{fault}: named in {named[fault]} of {n} tries, {named[fault] / n:.1%}")


def _learn(model: Any, frame: pd.DataFrame) -> None:
    for t, x in enumerate(frame.to_dict("records")):
        model.learn_one(x, float(t % 7))


def streams(options: argparse.Namespace) -> None:
    """Learn each table row by row, in its own order; then 300 more rows with a column broken."""
    rng, n_rows, found, tries, named = np.random.default_rng(0), 0, [], 0, 0
    for name, frame in tables(options):
        model = river.AdaptiveVAWRegressor("fast", nominal_attributes=_text(frame))
        n_rows += len(frame)
        found += [(name, message) for message in changes(partial(_learn, model, frame))]
        more, key = frame.sample(300, replace=True, random_state=0), rng.choice(frame.columns)
        for fault, values in faults(more[key]):
            broken = more.assign(**{key: values})
            messages = changes(partial(_learn, copy.deepcopy(model), broken))
            tries, named = tries + 1, named + _names(messages, key, frame, f"{name}, {fault}")
    print(*(f"{name}: {message}" for name, message in found), sep="\n")
    print(f"{len(found)} warnings in {n_rows:,} rows, from {len(dict(found))} tables")
    print(f"A broken column was named in {named} of {tries} tries, {named / tries:.1%}")


def main() -> None:
    sections = {section.__name__: section for section in (batches, streams)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--rows", type=int, default=10_000, help="the most to read of each table")
    options = parser.parse_args()
    for name in options.only:
        print(f"\n{sections[name].__doc__}", flush=True)
        sections[name](options)


if __name__ == "__main__":
    main()
