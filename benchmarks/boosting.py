"""The loss of `AdaptiveRegressor` and `AdaptiveClassifier` over that of boosted trees.

Usage: python -m benchmarks.boosting FOLDER [--only SECTION ...]

FOLDER is that of `benchmarks.tables`. It may also hold `business`, `long` and `worded`, of the same
layout, and sentences in `text`.
"""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lightgbm as lgb
import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.stats import gmean

from sf_estimators import river, sklearn

from . import boosted
from .accuracy import report
from .forest import LIGHTGBM
from .tables import TASKS, batch_loss, run_sections, standard_tables, stream_loss

FIRST_CHOICE = dict(zip(TASKS, ("AdaptiveRegressor", "AdaptiveClassifier"), strict=True))
PLACES = {"Numeric": "", "Raw": "raw", "Business": "business"}
#: Constraints that someone who knows each table would ask for.
CONSTRAINTS = {
    "adult": {"education_num": 1, "hours_per_week": 1},
    "auto_mpg": {"weight": -1, "horsepower": -1},
    "california": {"median_income": 1},
    "concrete": {"x0": 1, "x7": 1},  # cement and age
    "credit_default": {"LIMIT_BAL": -1, "PAY_1": 1, "PAY_AMT1": -1, "PAY_AMT2": -1},
    "house_prices": {"Gr_Liv_Area": 1, "Lot_Area": 1, "Total_Bsmt_SF": 1, "Year_Built": 1},
    "king_county_houses": {"sqft_living": 1, "grade": 1, "condition": 1, "view": 1},
    "pension_plans": {"inc": 1, "nettfa": 1},
    "power_plant": {"x0": -1},  # the air's temperature
    "runs_batted_in": {"h": 1, "hr": 1},
    "staff_attrition": {"MonthlyIncome": -1, "DistanceFromHome": 1},
    "taxi_fare": {"distance": 1},
    "women_wages": {"grade": 1, "ttl_exp": 1, "tenure": 1},
}


def compare(folder: Path, title: str, task: str, adapter: Any, loss: Callable, group: str) -> dict:
    """Report our loss over each peer's; return that over LightGBM's."""
    ratios: dict[str, dict] = {}
    for name, frame, y, peers in standard_tables(folder, task):
        ours = loss(getattr(adapter, FIRST_CHOICE[task])(), frame, y)
        losses = {"LightGBM": peers.get(group) or getattr(boosted, group)(frame, y)}
        if adapter is sklearn and "catboost_batch" in peers:
            losses["CatBoost"] = peers["catboost_batch"]
        for peer, each in losses.items():
            ratios.setdefault(peer, {})[name] = ours / min(each.values())
    for peer, each in ratios.items():
        report(f"{title} {task}, over {peer}", each)
    return {f"{title} {task}": ratios["LightGBM"]} if ratios else {}


def draw(results: dict[str, dict], path: str) -> None:
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax = pyplot.subplots(figsize=(8, 3.4), layout="constrained")[1]
        for row, ratios in enumerate(results.values()):
            heights = row + np.resize([-0.12, 0, 0.12], len(ratios))
            ax.plot([*ratios.values()], heights, "o", alpha=0.7)
            ax.plot(gmean([*ratios.values()]), row, "k|", markersize=22, markeredgewidth=2)
        ax.axvline(1, color="grey", linestyle="--")
        ax.set(xscale="log", ylim=(len(results) - 0.5, -0.5))
        ax.set_title("A dot for each stream, and their geometric mean. Lower is better.", size=10)
        ax.set_xlabel("Our loss, untuned, over that of the best retrained LightGBM")
        ax.set_xticks([0.125, 0.25, 0.5, 1, 2], ["1/8", "1/4", "1/2", "1", "2"])
        ax.set_yticks(range(len(results)), list(results))
        ax.minorticks_off()
        pyplot.savefig(path, metadata={"Date": None})


def stream(folder: Path) -> None:
    """Row by row, beside retrained LightGBM. Saves lightgbm.svg."""
    results: dict[str, dict] = {}
    for title, place in PLACES.items():
        for task in TASKS:
            results |= compare(folder / place, title, task, river, stream_loss, "boosted")
    draw(results, "lightgbm.svg")


def batch(folder: Path) -> None:
    """After one fit on three quarters of the rows."""
    for title, place in PLACES.items():
        for task in TASKS:
            compare(folder / place, f"{title} fit,", task, sklearn, batch_loss, "boosted_batch")


def long(folder: Path) -> None:
    """The second half of each long stream that is not a set of series."""
    for task in TASKS:
        make = getattr(river, FIRST_CHOICE[task])
        ratios = {
            name: stream_loss(make(), frame, y, len(y) // 2) / min(peers["boosted"].values())
            for name, frame, y, peers in standard_tables(folder / "long", task, whole=True)
            if "series" not in frame
        }
        if ratios:
            report(f"Long {task}, over LightGBM", ratios)


def worded(folder: Path) -> None:
    """Tables with text and tags after one fit, and a stream of sentences."""
    ratios = {
        name: batch_loss(sklearn.AdaptiveRegressor(), frame, y)
        / min(peers["worded_batch"].values())
        for name, frame, y, peers in standard_tables(folder / "worded", "regression")
    }
    if ratios:
        report("Worded fit, over the best model on TF-IDF", ratios)
    for path in (folder / "text").glob("*.csv.gz"):
        frame, model = pd.read_csv(path), river.AdaptiveClassifier()
        model.learn_many(frame[["text"]], frame["target"])
        print(f"{path.name}: log loss {model.cumulative_loss / len(frame):.3f}")


def monotonic(folder: Path) -> None:
    """Test loss with `monotonic_cst`, over the free model's and constrained LightGBM's."""
    over_free, over_trees = {}, {}
    for place, task in itertools.product(PLACES.values(), TASKS):
        make = getattr(sklearn, FIRST_CHOICE[task])
        peer = getattr(lgb, FIRST_CHOICE[task].replace("Adaptive", "LGBM"))
        for name, frame, y, _ in standard_tables(folder / place, task):
            if given := CONSTRAINTS.get(name):
                ours = batch_loss(make(monotonic_cst=given), frame, y)
                X, own = boosted.features(frame), [given.get(c, 0) for c in frame if c != "time"]
                signs = own + [0] * (X.shape[1] - len(own))
                trees = peer(**LIGHTGBM, monotone_constraints=signs)
                best = min(batch_loss(trees.set_params(num_leaves=n), X, y) for n in (6, 31))
                over_free[name], over_trees[name] = ours / batch_loss(make(), frame, y), ours / best
    report("Constrained, over the free model", over_free)
    report("Constrained, over constrained LightGBM", over_trees)


if __name__ == "__main__":
    run_sections(__doc__, stream, batch, long, worded, monotonic)
