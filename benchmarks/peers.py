"""The models that we compare with."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from river import forest, linear_model, neighbors, optim, preprocessing
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

OPTIMIZERS: list[tuple[Callable[[float], Any], float]] = [
    *((optim.SGD, rate) for rate in (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)),
    *((optim.AdaGrad, rate) for rate in (0.1, 0.3, 1.0)),
    *((optim.Adam, rate) for rate in (0.003, 0.03)),
]


def linear_grid(n_classes: int) -> list[Any]:
    """Return river's scaled linear model at 11 learning rates; 0 classes means regression."""

    def model(optimizer: Any) -> Any:
        if n_classes == 0:
            return preprocessing.TargetStandardScaler(linear_model.LinearRegression(optimizer))
        kind = linear_model.LogisticRegression if n_classes == 2 else linear_model.SoftmaxRegression
        return kind(optimizer)

    return [preprocessing.StandardScaler() | model(kind(rate)) for kind, rate in OPTIMIZERS]


def stream_peers(group: str, n_classes: int) -> list[Any]:
    if group == "linear":
        bayes = linear_model.BayesianLinearRegression
        extra = [] if n_classes else [bayes(), preprocessing.StandardScaler() | bayes()]
        return linear_grid(n_classes) + extra
    if n_classes:
        models = [forest.ARFClassifier(seed=0), forest.AMFClassifier(seed=0)]
    else:
        models = [
            forest.ARFRegressor(seed=0),
            forest.AMFRegressor(seed=0),
            neighbors.KNNRegressor(),
        ]
    return [preprocessing.StandardScaler() | model for model in models]


def batch_peer(task: str) -> Any:
    if task == "classification":
        model = LogisticRegressionCV(scoring="neg_log_loss", cv=3, max_iter=300)
    else:
        model = RidgeCV(np.logspace(-4, 4, 17))
    return make_pipeline(StandardScaler(), model)


class VowpalWabbit:
    """Vowpal Wabbit's default regressor, fed dicts through its text format."""

    def __init__(self) -> None:
        import vowpalwabbit

        self.workspace = vowpalwabbit.Workspace(quiet=True)

    def __str__(self) -> str:
        return "Vowpal Wabbit"

    @staticmethod
    def _line(x: dict[str, float]) -> str:
        return "| " + " ".join(f"{key}:{value:g}" for key, value in x.items())

    def predict_one(self, x: dict[str, float]) -> float:
        return self.workspace.predict(self._line(x))

    def learn_one(self, x: dict[str, float], y: float) -> None:
        self.workspace.learn(f"{y} {self._line(x)}")
