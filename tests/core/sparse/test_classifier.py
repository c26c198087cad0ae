import numpy as np
import pytest
from scipy import special

from sf_estimators import river as sf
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
