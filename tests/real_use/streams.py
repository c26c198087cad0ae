import numpy as np

CLASSIFIERS = ["AdaptiveLogisticClassifier", "KernelLogisticClassifier", "AdaptiveClassifier"]
REGRESSORS = ["AdaptiveVAWRegressor", "AKAARRegressor", "AdaptiveRegressor"]


def rows(X):
    return [dict(enumerate(row)) for row in X.tolist()]


def taught(model, X, y, weights=None):
    for t, (x, target) in enumerate(zip(rows(X), y.tolist(), strict=True)):
        model.learn_one(x, target, **({} if weights is None else {"w": weights[t]}))
    return model


def chances(model, X):
    return np.array([model.predict_proba_one(x)[True] for x in rows(X)])


def forecasts(model, X):
    return np.array([model.predict_one(x) for x in rows(X)])


def labelled(n, seed, bias=0.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    return X, X[:, :3].sum(1) + bias + rng.logistic(size=n) > 0


def measured(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    return X, X[:, 0] + np.sin(2 * X[:, 1]) + rng.normal(size=n)
