"""Our loss over the best peer's, on real data.

Usage: python -m benchmarks.accuracy [FOLDER] [--only SECTION ...] [--recorded]

FOLDER holds regression/, classification/ and text/, with .csv.gz tables that have a `target`
column. Without it, the sets that come with river and scikit-learn are used.
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from river import (
    base,
    feature_extraction,
    linear_model,
    optim,
)
from scipy.stats import gmean
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.preprocessing import scale

from sf_estimators import river as sf_river
from sf_estimators import sklearn as sf_sklearn

from .peers import batch_peer, linear_grid, stream_peers
from .streams import late_loss, progressive_loss, tables
from .timing import dict_rows

ESTIMATORS = {
    ("regression", "linear"): "AdaptiveVAWRegressor",
    ("classification", "linear"): "AdaptiveLogisticClassifier",
    ("regression", "nonlinear"): "AKAARRegressor",
    ("classification", "nonlinear"): "KernelLogisticClassifier",
}
SPARSE = ("SparseLinearClassifier", "SparseLinearRegressor")
IN_TIME_ORDER = ("bike_hourly", "trump_approval", "elec2", "weather")


def report(title: str, ratios: dict[str, float]) -> None:
    values = list(ratios.values())
    print(f"{title}: geometric mean {gmean(values):#.3g}, worst {max(values):#.4g}")
    print("   ", ", ".join(f"{name} {ratio:#.3g}" for name, ratio in ratios.items()), flush=True)


def streams(options: argparse.Namespace) -> None:
    """Progressive loss over that of each stream's best peer, chosen in hindsight."""
    recorded = json.loads((options.folder / "peers.json").read_text()) if options.recorded else None
    for (task, group), estimator in ESTIMATORS.items():
        methods = ("auto", "paper") if group == "linear" else ("auto",)
        ratios: dict[str, dict[str, float]] = {method: {} for method in methods}
        for name, X, y, n_classes in tables(options.folder, task):
            rows = dict_rows(X, y)[: 5000 if group == "nonlinear" else None]
            if recorded:
                best = min(recorded[task][name][group].values())
            else:
                best = min(progressive_loss(peer, rows) for peer in stream_peers(group, n_classes))
            for method in methods:
                model = getattr(sf_river, estimator)(method)
                ratios[method][name] = progressive_loss(model, rows) / best
        for method in methods:
            report(f"Stream, {estimator}({method!r})", ratios[method])


def batch(options: argparse.Namespace) -> None:
    """Test loss after one fit on 75% of the shuffled rows, over a scaled and tuned peer's."""
    for task in ("regression", "classification"):
        estimator, ratios = ESTIMATORS[task, "linear"], {}
        for name, X, y, n_classes in tables(options.folder, task):
            order = np.random.default_rng(0).permutation(len(y))[: 4000 if n_classes else 2000]
            train, test = np.split(order, [int(0.75 * len(order))])
            losses = []
            for model in (getattr(sf_sklearn, estimator)(), batch_peer(task)):
                model.fit(X[train], y[train])
                if n_classes:
                    P = model.predict_proba(X[test])
                    losses.append(log_loss(y[test], P, labels=model.classes_))
                else:
                    losses.append(mean_squared_error(y[test], model.predict(X[test])))
            ratios[name] = losses[0] / losses[1]
        report(f"Batch, {estimator}", ratios)


def late(options: argparse.Namespace) -> None:
    """Loss on the streams that are in time order, with targets 48 rows late."""
    print("| Stream | Model | `horizon=49` | `drift=True` | `drift=False` | Ratio | river |")
    for (task, group), estimator in ESTIMATORS.items():
        make = getattr(sf_river, estimator)
        for name, X, y, n_classes in tables(options.folder, task):
            if name in IN_TIME_ORDER:
                rows = dict_rows(X, y)[: 5000 if group == "nonlinear" else None]
                models = make(horizon=49), make(), make(drift=False)
                ours = [late_loss(model, rows, 48) for model in models]
                peer = min(late_loss(peer, rows, 48) for peer in linear_grid(n_classes))
                cells = " | ".join(f"{v:.4g}" for v in (*ours, ours[0] / min(ours[1:]), peer))
                print(f"| {name} | {estimator} | {cells} |", flush=True)


def regret(options: argparse.Namespace) -> None:
    """The classifier's bound against `LogisticRegression`, over its own loss."""
    ratios = {}
    for name, X, y, _ in tables(options.folder, "classification"):
        order = np.random.default_rng(0).permutation(len(y))[:5000]
        X, y = scale(X[order]), y[order]
        ours = sf_sklearn.AdaptiveLogisticClassifier(shuffle=False).fit(X, y)
        peer, loss = LogisticRegression().fit(X, y), ours.cumulative_loss_
        ratios[name] = ours.regret_bound(peer.coef_, peer.intercept_) / loss
    report("Bound over our loss", ratios)


def text(options: argparse.Namespace) -> None:
    """Log loss or squared error, and time, behind BagOfWords, whose own time is left out."""
    words = feature_extraction.BagOfWords()
    for path in sorted(options.folder.glob("text/*.csv.gz")) if options.folder else []:
        frame = pd.read_csv(path)
        labels = (frame["target"] == frame["target"].max()).tolist()
        rows = list(zip(map(words.transform_one, frame["text"]), labels, strict=True))
        models = {name: getattr(sf_river, name)() for name in SPARSE} | {
            f"{peer.__name__}, {kind.__name__}({rate})": peer(kind(rate))
            for peer in (linear_model.LogisticRegression, linear_model.LinearRegression)
            for kind, rates in [
                (optim.SGD, (0.003, 0.01, 0.03, 0.1, 0.3)),
                (optim.AdaGrad, (0.03, 0.1, 0.3, 1)),
            ]
            for rate in rates
        }
        for name, model in models.items():
            own = rows if isinstance(model, base.Classifier) else [(x, float(y)) for x, y in rows]
            progressive_loss(model.clone(), own[:10])  # compiles
            start = time.perf_counter()
            loss = progressive_loss(model, own)
            cost = 1e6 * (time.perf_counter() - start) / len(rows)
            print(f"{path.name}, {name}: loss {loss:.4f}, {cost:.1f} µs a row", flush=True)


def main() -> None:
    sections = {f.__name__: f for f in (streams, batch, late, regret, text)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument(
        "--recorded",
        action="store_true",
        help="read the peers' stream losses from FOLDER/peers.json, rather than run them",
    )
    options = parser.parse_args()
    if options.folder and not (options.folder / "regression").is_dir():
        parser.error(f"{options.folder} has no regression/ folder")
    if options.recorded and not options.folder:
        parser.error("--recorded needs a FOLDER")
    for category in (FutureWarning, ConvergenceWarning, RuntimeWarning):  # from the peers
        warnings.simplefilter("ignore", category)
    for name in options.only:
        sections[name](options)


if __name__ == "__main__":
    main()
