import numpy as np
import pytest

from sf_estimators import river as sf
from tests import reference, streams


def test_paper_method_is_a_mixture_of_restarting_experts():
    X, y = streams.classification(25, 2)
    X = X * 1.2 ** np.arange(25)[:, None]
    Z, likelihoods = X / np.linalg.norm(X[0]), []
    largest = np.maximum.accumulate(np.linalg.norm(Z, axis=1))
    for norm in 2.0 ** np.arange(-8, 10):
        reaches = np.log(2) * 2 ** np.maximum(np.ceil(np.log2(norm * largest / np.log(2))), 0)
        p = np.full((25, 2), 0.5)
        for reach in np.unique(reaches[reaches <= 2048]):
            run = reaches == reach
            penalties = np.full((run.sum(), 2), reach / norm**2)
            p[run] = reference.folklore(Z[run], y[run], 2, reach, penalties)[0]
        likelihoods.append(p[np.arange(25), y].prod())
    prior = 1 / ((np.arange(18) + 1) * (np.arange(18) + 2))
    model = sf.AdaptiveLogisticClassifier("paper", classes=[0, 1])
    streams.forecasts(model, X, y)
    assert model.cumulative_loss == pytest.approx(-np.log(prior @ likelihoods / prior.sum()))
