"""A Dask table as partitions of rows, and dealing those rows afresh if the table is sorted."""

import pickle
import re
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import delayed
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets

from ..core.reading.rules import warn
from ..core.reading.tables import wrapped
from ..core.reading.targets import check_label, numbers
from ..core.runtime.validation import check_class_count, check_targets

#: A partition's features, targets and weights.
Rows = tuple[Any, np.ndarray, np.ndarray]

#: A table counts as sorted if its partitions' targets differ by this chi-square distance beyond
#: chance. For numbers, that is the share of their variance that the partitions explain.
UNEVEN = 0.02
ALIKE = "Partition them alike, for example by taking them from one frame."


def partitions(name: str, values: Any, X: Any) -> list[Any]:
    if not isinstance(values, da.Array | dd.DataFrame | dd.Series):
        raise TypeError(
            f"{name} must be a Dask array, frame or series; got {type(values).__name__}."
        )
    if isinstance(values, da.Array):
        chunks: dict[int, Any] = dict.fromkeys(range(1, values.ndim), -1)
        if isinstance(X, da.Array) and values.shape[:1] == X.shape[:1] and X.shape[0] > 0:
            chunks[0] = X.chunks[0]
        values = values.rechunk(chunks)
    if values.npartitions != (n := X.numblocks[0] if isinstance(X, da.Array) else X.npartitions):
        raise ValueError(f"X has {n} partitions, but {name} has {values.npartitions}. {ALIKE}")
    # Optimised apart, X and y would each get their own shuffle, and their own partitions of a file.
    parts = values.to_delayed(optimize_graph=False)
    return list(parts.ravel() if isinstance(parts, np.ndarray) else parts)


def _shuffles(parts: list[Any]) -> set[str]:
    """Name the shuffles behind some partitions that leave the rows in no fixed order."""
    names = {str(key[0]) for key in parts[0].dask if isinstance(key, tuple)}
    return {name for name in names if re.match("diskshuffle|p2pshuffle|hashjoinp2p", name)}


def check_paired(name: str, parts: list[Any], features: list[Any]) -> None:
    ours, theirs = _shuffles(parts), _shuffles(features)
    if ours - theirs and theirs - ours:
        warn(
            f"X and {name} come from separate shuffles, as arrays made from one frame do, so their "
            "rows may be in different orders. Pass the frame's own columns, or persist it first."
        )


def _targets(y: Any, weights: Any, classifies: bool) -> tuple[np.ndarray, np.ndarray]:
    if np.ma.is_masked(y) or np.any(pd.isna(y)):
        raise ValueError("y contains NaN or another missing value. Drop such rows.")
    y = np.asarray(y) if classifies else numbers("The target", wrapped(y))
    weights = np.ones(len(y)) if weights is None else numbers("A weight", wrapped(weights))
    if y.shape[1:] not in ((), (1,)):
        raise ValueError(f"y must have one column; a partition has shape {y.shape}.")
    if len(y) != len(weights):
        raise ValueError(
            f"A partition has {len(y):,} targets and {len(weights):,} weights. {ALIKE}"
        )
    return y.ravel(), weights


def as_rows(X: Any, y: Any, weights: Any, classifies: bool) -> Rows:
    if X.shape[0] != len(y):
        raise ValueError(f"A partition has {X.shape[0]:,} rows and {len(y):,} targets. {ALIKE}")
    X = X if hasattr(X, "iloc") else wrapped(X)
    return X.tocsr() if sparse.issparse(X) else X, *_targets(y, weights, classifies)


def take(rows: Rows, positions: np.ndarray) -> Rows:
    X, y, weights = rows
    return (X.iloc if hasattr(X, "iloc") else X)[positions], y[positions], weights[positions]


def summary(y: Any, weights: Any, classifies: bool) -> Any:
    """Return each class's rows and weight; or the count, mean and deviation of the targets."""
    y, weights = _targets(y, weights, classifies)
    if not classifies:
        check_targets(y)
        return (len(y), y.mean(), y.std()) if len(y) else (0, 0.0, 0.0)
    if len(y):
        check_classification_targets(y)
    labels, codes = np.unique(y, return_inverse=True)
    check_class_count(len(labels))
    for label in labels:
        check_label(label)
    return pd.DataFrame({"rows": np.bincount(codes), "mass": np.bincount(codes, weights)}, labels)


@np.errstate(all="ignore")
def is_sorted(summaries: list[Any], classifies: bool) -> bool:
    chance = 2 * len(summaries) + 16
    if classifies:  # each class is judged alone, lest a rare one be overlooked
        counts = pd.concat([own["rows"] for own in summaries], axis=1).fillna(0).to_numpy()
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
        distances = np.nansum((counts - expected) ** 2 / expected, axis=1)
        lacking = ((counts == 0) & (expected > 3)).any()
        return bool(lacking or (distances > UNEVEN * counts.sum(axis=1) + chance).any())
    counts, means, deviations = np.transpose(summaries)
    between = counts @ (means - counts @ means / counts.sum()) ** 2
    return bool(between / (between + counts @ deviations**2) > UNEVEN + chance / counts.sum())


def _deal(rows: Rows, source: int, n_hands: int, seed: int) -> Any:
    """Cut a partition into random pieces. As bytes, any kind of table can ride in a frame."""
    order = np.random.default_rng([seed, source]).permutation(len(rows[1]))
    pieces = [pickle.dumps(take(rows, order[hand::n_hands])) for hand in range(n_hands)]
    hands = (np.arange(n_hands) + source) % n_hands
    return pd.DataFrame({"hand": hands, "source": source, "piece": pd.Series(pieces, dtype=object)})


def _gather(pieces: Any) -> Rows:
    return stack([pickle.loads(piece) for piece in pieces.sort_values("source")["piece"]])


def dealt(parts: list[Any], seed: int) -> list[Any]:
    """Return partitions with the rows dealt at random. Dask's shuffle spills to disk."""
    pieces = [delayed(_deal)(rows, i, len(parts), seed) for i, rows in enumerate(parts)]
    meta = pd.DataFrame({"hand": 0, "source": 0, "piece": pd.Series([b""], dtype=object)})[:0]
    hands = dd.from_delayed(pieces, meta).set_index("hand", divisions=[*range(len(parts) + 1)])
    return list(map(delayed(_gather), hands.to_delayed()))


def stack(parts: list[Rows]) -> Rows:
    tables, y, weights = zip(*parts, strict=True)
    if hasattr(tables[0], "iloc"):
        X = pd.concat(tables)  # which drops the categorical dtype, unless the levels agree
        X = X.astype(dict.fromkeys(tables[0].select_dtypes("category"), "category"))
    elif sparse.issparse(tables[0]):
        X = sparse.vstack(tables, "csr")
    else:
        X = (np.ma if any(map(np.ma.isMaskedArray, tables)) else np).concatenate(tables)
    return X, np.concatenate(y), np.concatenate(weights)
