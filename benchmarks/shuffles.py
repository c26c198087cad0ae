"""How much one `fit` depends on its shuffle.

Usage: python -m benchmarks.shuffles FOLDER [--only SECTION ...]

FOLDER is that of `benchmarks.boosting`.
"""

from itertools import combinations
from pathlib import Path

import numpy as np
from sklearn.metrics import log_loss, mean_squared_error

from sf_estimators.sklearn import AdaptiveClassifier, AdaptiveRegressor

from . import boosted
from .accuracy import report
from .tables import run_sections, split, standard_tables

SEEDS = range(5)


def _table(folder: Path, task: str, name: str) -> tuple:
    return next((X, y) for own, X, y, _ in standard_tables(folder / "raw", task) if own == name)


def worst(folder: Path) -> None:
    """The worst of five shuffles over their median. Balanced fits get a balanced loss."""
    for title, task, make, options in [
        ("Regression", "regression", AdaptiveRegressor, {}),
        ("Classification", "classification", AdaptiveClassifier, {}),
        ("Balanced", "classification", AdaptiveClassifier, {"class_weight": "balanced"}),
    ]:
        ratios = {}
        for name, X, y, _ in standard_tables(folder / "business", task):
            (train, test), losses = split(len(y)), []
            weights = 1 / np.bincount(y[train])[y[test]] if options else None
            for seed in SEEDS:
                model = make(random_state=seed, **options).fit(X.iloc[train], y[train])
                if task == "regression":
                    losses.append(mean_squared_error(y[test], model.predict(X.iloc[test])))
                else:
                    chances = model.predict_proba(X.iloc[test])
                    losses.append(log_loss(y[test], chances, sample_weight=weights))
            ratios[name] = max(losses) / np.median(losses)
        report(f"{title}, worst of five shuffles", ratios)


def totals(folder: Path) -> None:
    """The mean forecast of the training rows over their mean target, which has a heavy tail."""
    X, y = _table(folder, "regression", "car_claims")
    train, _ = split(len(y))
    X, y = X.iloc[train], y[train]
    means = [AdaptiveRegressor(random_state=seed).fit(X, y).predict(X).mean() for seed in SEEDS]
    print(f"Totals of claims: {min(means) / y.mean():.3f} to {max(means) / y.mean():.3f}")


def reasons(folder: Path) -> None:
    """How often two seeds give a row the same top reason. LightGBM samples rows and columns."""
    import lightgbm

    X, y = _table(folder, "classification", "credit_default")
    train, test = split(len(y))
    test, coded, ours, theirs = test[:200], boosted.features(X), [], []
    sampling = {"subsample": 0.8, "subsample_freq": 1, "colsample_bytree": 0.8}
    for seed in SEEDS[:3]:
        model = AdaptiveClassifier(random_state=seed).fit(X.iloc[train], y[train])
        ours.append(model.predict_contributions(X.iloc[test])[:, 1, :-1])
        peer = lightgbm.LGBMClassifier(
            num_leaves=15, learning_rate=0.05, random_state=seed, n_jobs=1, verbose=-1, **sampling
        ).fit(coded.iloc[train], y[train])
        theirs.append(np.asarray(peer.predict(coded.iloc[test], pred_contrib=True))[:, :-1])
    for name, parts in {"AdaptiveClassifier": ours, "LightGBM": theirs}.items():
        tops = np.abs(parts).argmax(axis=2)
        print(f"Same top reason, {name}: {np.mean([a == b for a, b in combinations(tops, 2)]):.0%}")


if __name__ == "__main__":
    run_sections(__doc__, worst, totals, reasons)
