import numpy as np
import pytest
from scipy import sparse, special
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import log_loss

from sf_estimators import river as sf
from sf_estimators.sklearn import SparseLinearClassifier
from tests import reference, streams


@pytest.mark.parametrize("loss", ["log", "hinge"])
def test_sparse_learner_is_scinol2(loss):
    X, y = streams.classification(300, 6)
    X = X * (np.random.default_rng(0).random(X.shape) < 0.5) * np.logspace(-3, 3, 6)
    signs, model = 2.0 * y - 1, sf.SparseLinearClassifier(loss, classes=[0, 1])
    for x, label in zip(streams.rows(X), y.tolist(), strict=True):
        model.learn_one(x, label)
    margins = signs * reference.scinol2(np.c_[np.ones(300), X], signs, loss == "hinge")
    losses = np.maximum(1 - margins, 0) if loss == "hinge" else -special.log_expit(margins)
    assert model.cumulative_loss == pytest.approx(losses.sum())


def merchants(n_classes, noise):
    """Return 300 one-hot merchants, each with a class; and the labels, of which some are random."""
    rng = np.random.default_rng(0)
    merchant, usual = rng.integers(0, 300, 4000), rng.integers(0, n_classes, 300)
    y = np.where(rng.random(4000) < noise, rng.integers(0, n_classes, 4000), usual[merchant])
    return sparse.csr_array(np.eye(300)[merchant]), y


@pytest.mark.parametrize("n_classes", [10, 40])
@pytest.mark.parametrize("noise", [0.0, 0.3, 1.0])
def test_rare_features_decide_among_many_classes_as_well_as_by_sgd(n_classes, noise):
    X, y = merchants(n_classes, noise)
    ours = SparseLinearClassifier().fit(X[:3000], y[:3000])
    peer = SGDClassifier("log_loss", random_state=0).partial_fit(X[:3000], y[:3000], np.unique(y))
    losses = [log_loss(y[3000:], model.predict_proba(X[3000:])) for model in (ours, peer)]
    assert losses[0] < 1.05 * losses[1]
    scores = X[3000:] @ ours.coef_.T + ours.intercept_
    assert ours.predict_proba(X[3000:]) == pytest.approx(special.softmax(scores, axis=1))


def test_the_bound_is_the_regret_on_the_tangents_of_the_bolder_forecasts():
    (X, y), model = merchants(10, 0.3), sf.SparseLinearClassifier(classes=range(10))
    tangents, theta = 0.0, 0.05 * (np.eye(10)[y].T @ X)
    for merchant, label in zip(X.indices[:1500].tolist(), y.tolist(), strict=False):
        p = np.array([*model.predict_proba_one({merchant: 1}).values()])
        tangents += (p - np.eye(10)[label]) @ (np.log(p) - theta[:, merchant])
        model.learn_one({merchant: 1}, label)
    assert model._learner.state["boldness"] > 1
    coef = {label: dict(enumerate(own)) for label, own in enumerate(theta)}
    assert model.regret_bound(coef) == pytest.approx(tangents)
