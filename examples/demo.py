"""Untuned models on raw real data, beside river's scaled pipelines: default, and best of 11."""

import time

from matplotlib import pyplot
from river import base, datasets, linear_model, optim, preprocessing, stream
from sklearn.datasets import load_diabetes

from sf_estimators import plot
from sf_estimators import river as sf

OPTIMIZERS = [
    *(optim.SGD(rate) for rate in (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)),
    *(optim.AdaGrad(rate) for rate in (0.1, 0.3, 1.0)),
    *(optim.Adam(rate) for rate in (0.003, 0.03)),
]
REGRESSORS = sf.AdaptiveVAWRegressor, sf.AKAARRegressor
CLASSIFIERS = sf.AdaptiveLogisticClassifier, sf.KernelLogisticClassifier
TASKS = {
    "Trump approval": (datasets.TrumpApproval(), linear_model.LinearRegression, REGRESSORS),
    "Diabetes": (
        stream.iter_sklearn_dataset(load_diabetes(scaled=False)),
        linear_model.LinearRegression,
        REGRESSORS,
    ),
    "Phishing, 2 classes": (datasets.Phishing(), linear_model.LogisticRegression, CLASSIFIERS),
    "Segments, 7 classes": (datasets.ImageSegments(), linear_model.SoftmaxRegression, CLASSIFIERS),
}


def tuned(kind, optimizer):
    model = kind(optimizer.clone())
    if isinstance(model, base.Regressor):
        model = preprocessing.TargetStandardScaler(model)
    return preprocessing.StandardScaler() | model


def score(model, rows):
    """Return a fresh copy's progressive loss, and its microseconds a row."""
    start = time.perf_counter()
    losses = plot.progressive_losses(model.clone(), rows)
    return losses.mean(), 1e6 * (time.perf_counter() - start) / len(rows)


print("The first run compiles the learners, which takes about 15 seconds.")
figure, axes = pyplot.subplots(2, 2, figsize=(12, 8), layout="constrained")
for ax, (title, (dataset, kind, ours)) in zip(axes.flat, TASKS.items(), strict=True):
    rows = list(dataset)
    best = min((tuned(kind, o) for o in OPTIMIZERS), key=lambda model: score(model, rows)[0])
    models = {
        "river, scaled, default": preprocessing.StandardScaler() | kind(),
        "river, scaled, best of 11 in hindsight": best,
        **{f"{estimator.__name__}, raw": estimator() for estimator in ours},
    }
    plot.learning_curves({name: model.clone() for name, model in models.items()}, rows, ax)
    ax.set_title(title)
    print(f"\n{title:<40}{ax.get_ylabel():>20}{'µs a row':>10}")
    for name, model in models.items():
        loss, cost = score(model, rows)
        print(f"  {name:<38}{loss:>20.4f}{cost:>10.1f}")

figure.savefig("learning_curves.png", dpi=110)
print("\nSaved learning_curves.png")
