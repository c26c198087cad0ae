import numpy as np
import pytest

from sf_estimators import river as sf
from sf_estimators import sklearn as sf_sklearn
from tests import reference


def test_mean_is_the_clipped_mixture_of_gradient_descents():
    y = np.random.default_rng(0).standard_t(2, size=(150, 3)) + 0.5
    steps = np.arange(41)
    experts = np.stack([reference.gradient_descent(y, 2.0**m) for m in steps], axis=1)
    expected = reference.clipped_mixture(experts, y, 1 / ((steps + 1) * (steps + 2)))
    model = sf_sklearn.AdaptiveMeanRegressor(shuffle=False).fit(y[:-1, :1], y[:-1])
    assert model.predict([[0.0]])[0] == pytest.approx(expected[-1])
    assert model.cumulative_loss_ == pytest.approx(((expected - y)[:-1] ** 2).sum() / 2)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("kind", ["centred", "offset", "cauchy", "opponent"])
def test_mean_stays_under_theorem_12(kind, scale):
    rng, model, y = np.random.default_rng(0), sf.AdaptiveMeanRegressor(), []
    for _ in range(2000):
        opponent = -np.copysign(1, model.predict_one({}))
        draws = {"centred": rng.normal(), "offset": rng.normal(3), "cauchy": rng.standard_cauchy()}
        y.append(scale * draws.get(kind, opponent))
        model.learn_one({}, y[-1])
    Y, best = np.abs(y).max(), np.mean(y) or 1e-3 * scale
    regret = model.cumulative_loss - ((np.array(y) - best) ** 2).sum() / 2
    share = min((best / Y) ** 2, 1)
    theorem = Y**2 * (2 * np.log(2 + len(y) * share) + 8 * np.log(np.log2(8 / share)) + 3)
    assert regret <= model.regret_bound(intercept=best) <= theorem
