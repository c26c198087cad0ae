import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from sf_estimators.core.normal_location import AdaptiveNormalLocation, NormalLocationNML


def remainder(dim, u):
    """V(U, T) of Theorem 2, for u = U sqrt(T) / sigma."""
    integral, _ = integrate.quad(lambda r: (1 + r / u) ** (dim - 1) * np.exp(-r * r / 2), 0, 40)
    return math.log1p(dim / u * integral)


def log_volume(dim, u_squared):
    return dim / 2 * math.log(u_squared / 2) - math.lgamma(dim / 2 + 1)


def theorem_2(dim, u):
    return log_volume(dim, u**2) + remainder(dim, u)


def theorem_3(dim, u):
    overhead = 2 * math.log(math.log2(8 * u**2 + 4))
    return log_volume(dim, 2 * u**2 + 1) + overhead + remainder(dim, u)


def feed(model, ys):
    for y in ys:
        model.update(y)
    return model


def regret(model, ys, theta):
    return model.cumulative_loss + stats.norm.logpdf(ys, theta, model.sigma).sum()


def best_in_ball(ys, radius):
    mean = ys.mean(axis=0)
    return mean * radius / max(np.linalg.norm(mean), radius)


def total_mass(model, center, width):
    """Integrate a density that is symmetric about the first axis, in cylindrical coordinates."""
    dim = model.dim
    if dim == 1:
        # At its horizon, an expert's density has kinks where the mean crosses its radius.
        sums = np.sqrt((model.n_rows + 1) * 2.0 ** np.arange(8))
        kinks = np.r_[sums, -sums] - model.n_rows * center
        ends = center - 8 * width, center + 8 * width
        return integrate.quad(lambda y: math.exp(model.log_density(y)), *ends, points=kinks)[0]
    along = center + np.arange(-8, 8.1, 0.5) * width
    nodes, weights = special.roots_sh_legendre(22)
    across = 9 * width * nodes
    area = 2 * np.pi ** ((dim - 1) / 2) / math.gamma((dim - 1) / 2) * across ** (dim - 2)
    logs = [[model.log_density(np.r_[a, r, np.zeros(dim - 2)]) for r in across] for a in along]
    return np.exp(logs).sum(axis=0) @ (area * weights) * 9 * width**2 / 2


@pytest.mark.parametrize("dim", [*range(1, 11), 100])
@pytest.mark.parametrize("location", [0.0, 1.0, 1e3])
def test_regret_is_the_minimax_value(dim, location):
    ys = np.random.default_rng(dim).normal(location, 0.7, size=(25, dim))
    model = feed(NormalLocationNML(dim, radius=2.0, sigma=0.7, horizon=25), ys)
    expected = theorem_2(dim, 2.0 * 5 / 0.7)
    assert regret(model, ys, best_in_ball(ys, 2.0)) == pytest.approx(expected, rel=1e-7)
    assert model.minimax_regret == pytest.approx(expected, rel=1e-9)
    assert model.regret_bound(2.0) == model.minimax_regret
    assert model.regret_bound(2.1) == np.inf


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    ys=st.lists(st.lists(st.floats(-300, 300), min_size=3, max_size=3), min_size=1, max_size=8),
    log_radius=st.floats(-3, 4),
)
def test_regret_is_the_minimax_value_on_any_sequence(ys, log_radius):
    ys, radius = np.array(ys), 10**log_radius
    model = feed(NormalLocationNML(3, radius, 1.0, len(ys)), ys)
    expected = theorem_2(3, radius * math.sqrt(len(ys)))
    assert regret(model, ys, best_in_ball(ys, radius)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("dim", [1, 2, 3, 10])
@pytest.mark.parametrize(
    ("location", "horizon"), [(0.0, 5), (1.1, 50), (0.8, 10**9), (1e3, 6), (1e3, 10**6)]
)
def test_density_integrates_to_one(dim, location, horizon):
    ys = np.tile(location * np.eye(dim)[0], (3, 1))
    model = feed(NormalLocationNML(dim, radius=1.0, sigma=1.0, horizon=horizon), ys)
    assert total_mass(model, min(location, 1.0), 1.1) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("dim", [1, 2, 5, 10, 100])
@pytest.mark.parametrize(("radius", "horizon"), [(1e-6, 2), (3.0, 2), (0.1, 10**12), (30.0, 100)])
def test_first_density_integrates_to_one(dim, radius, horizon):
    model = NormalLocationNML(dim, radius, 1.0, horizon)
    r = np.linspace(0, radius + 20, 13)[:, None]
    nodes, weights = special.roots_sh_legendre(20)
    step, r = r[1, 0], r[:-1] + r[1, 0] * nodes
    density = np.exp([[model.log_density(a * np.eye(dim)[0]) for a in row] for row in r])
    area = 2 * np.pi ** (dim / 2) / math.gamma(dim / 2) * r ** (dim - 1)
    assert (density * area @ weights).sum() * step == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("y", [0.0, 1.9, -2.5, 40.0, 1e4])
def test_first_density_matches_the_closed_form_in_one_dimension(y):
    radius, horizon = 2.0, 7
    sd = math.sqrt(1 - 1 / horizon)
    upper, lower = special.log_ndtr([(radius - abs(y)) / sd, (-radius - abs(y)) / sd])
    pieces = [upper + np.log1p(-np.exp(lower - upper))]
    for gap in (y - radius, -y - radius):
        tail = special.log_ndtr(gap / math.sqrt(horizon - 1))
        pieces.append(tail - gap**2 / 2 - math.log(horizon) / 2)
    expected = special.logsumexp(pieces) - math.log(2 * radius + math.sqrt(2 * np.pi / horizon))
    model = NormalLocationNML(1, radius, 1.0, horizon)
    assert model.log_density(y) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("dim", "horizon", "location", "n_rows"),
    [(1, None, 0.3, 3), (1, None, 1e6, 3), (1, 4, 0.3, 3), (3, 9, 2.0, 3), (2, None, 0.0, 4)],
)
def test_mixture_density_integrates_to_one(dim, horizon, location, n_rows):
    ys = np.tile(location * np.eye(dim)[0], (n_rows, 1))
    model = feed(AdaptiveNormalLocation(dim, 1.0, horizon), ys)
    assert total_mass(model, location, 1.2) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("location", [0.0, 30.0])
def test_mixture_is_bayes_over_separate_experts(location):
    ys = np.random.default_rng(0).normal(location, 2.0, size=(5, 2))
    model = feed(AdaptiveNormalLocation(2, 2.0, horizon=8), ys)
    m = np.arange(129)
    experts = [feed(NormalLocationNML(2, r, 2.0, 8), ys) for r in 2 * np.sqrt(2.0**m / 8)]
    joint = np.log(130 / 129 / (m + 1) / (m + 2)) - [e.cumulative_loss for e in experts]
    assert model.cumulative_loss == pytest.approx(-special.logsumexp(joint), rel=1e-12)
    assert list(model.expert_weights.values()) == pytest.approx(special.softmax(joint), abs=1e-12)
    assert next(iter(model.expert_weights)) == "radius=0.707, horizon=8"


@pytest.mark.parametrize("dim", [1, 4, 10])
@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1.0, 1e3, 1e6])
@pytest.mark.parametrize("kind", ["noisy", "constant", "jump"])
@pytest.mark.parametrize("horizon", [20, None])
def test_mixture_stays_under_the_bounds(dim, scale, kind, horizon):
    ys = np.full((20, dim), scale)
    if kind == "noisy":
        ys += np.random.default_rng(dim).normal(size=ys.shape)
    elif kind == "jump":
        ys[:7] *= -1
    model = feed(AdaptiveNormalLocation(dim, 1.0, horizon), ys)
    norm = np.linalg.norm(ys.mean(axis=0))
    # Lemma 1 over horizons at most doubles T, and adds 2 ln log2(8 T).
    if horizon is None:
        paper = theorem_3(dim, norm * math.sqrt(40)) + 2 * math.log(math.log2(8 * 20))
    else:
        paper = theorem_3(dim, norm * math.sqrt(20))
    assert regret(model, ys, ys.mean(axis=0)) <= model.regret_bound(norm) <= paper


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    ys = np.random.default_rng(0).normal(3.0, size=(12, 2))
    plain = feed(AdaptiveNormalLocation(2, 1.0), ys)
    scaled = feed(AdaptiveNormalLocation(2, unit), unit * ys)
    assert scaled.cumulative_loss - ys.size * math.log(unit) == pytest.approx(plain.cumulative_loss)
    assert scaled.regret_bound(3 * unit) == pytest.approx(plain.regret_bound(3))


MODELS = [lambda: NormalLocationNML(2, 1.0, 1.0, 10), lambda: AdaptiveNormalLocation(2, 1.0)]


@pytest.mark.parametrize("make", MODELS)
def test_pickle_continues_exactly_and_loss_matches_forecasts(make):
    ys = np.random.default_rng(0).normal(size=(10, 2))
    model = pickle.loads(pickle.dumps(feed(make(), ys[:5])))
    loss = model.cumulative_loss
    for y in ys[5:]:
        loss -= model.log_density(y)
        model.update(y)
    assert model.cumulative_loss == loss == feed(make(), ys).cumulative_loss


@pytest.mark.parametrize("make", MODELS)
def test_extreme_observations_give_finite_losses(make):
    ys = [[1e99, -1e99], [-1e99, 1e99], [1e-300, 0.0], [1e30, 0.0]]
    assert np.isfinite(feed(make(), ys).cumulative_loss)


@pytest.mark.parametrize("make", MODELS)
@pytest.mark.parametrize(
    ("y", "error", "message"),
    [
        ([1.0], ValueError, "shape"),
        ([1.0, np.nan], ValueError, "finite"),
        ([1.0, 1e200], ValueError, "too large"),
        (["1", "2"], TypeError, "real numbers"),
        (None, TypeError, "real numbers"),
    ],
)
def test_bad_input_changes_nothing(make, y, error, message):
    model = feed(make(), np.ones((2, 2)))
    before = pickle.dumps(model)
    with pytest.raises(error, match=message):
        model.update(y)
    with pytest.raises(ValueError, match="norm"):
        model.regret_bound(np.nan)
    assert pickle.dumps(model) == before


def test_going_past_the_horizon_is_an_error():
    for model in NormalLocationNML(1, 1.0, 1.0, 2), AdaptiveNormalLocation(1, 1.0, 2):
        with pytest.raises(ValueError, match="horizon of 2"):
            feed(model, [0.0, 1.0, 2.0])
        assert model.n_rows == 2


@pytest.mark.parametrize("name", ["dim", "radius", "sigma", "horizon"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 10**200, "1", None, True])
def test_bad_parameters(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        NormalLocationNML(**{"dim": 1, "radius": 1.0, "sigma": 1.0, "horizon": 5, name: value})
