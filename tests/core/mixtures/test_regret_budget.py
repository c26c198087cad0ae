import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sf_estimators.core.mixtures.regret_budget import REGRET_BUDGET, within_budget
from sf_estimators.core.mixtures.weights import new_mixture


@given(st.integers(0, 2**32), st.floats(1, 3))
def test_the_budget_holds_against_an_opponent(seed, growth):
    """The wish is useless, and the opponent picks the worst target."""
    rng, budget = np.random.default_rng(seed), np.zeros(1, REGRET_BUDGET)[0]
    safe_mixture = new_mixture(np.ones(1))
    excess, radius, spent = 0.0, 0.0, 0.0
    for t in range(80):
        wish, safe = rng.choice([-1e9, 1e9]) * (t > 1), np.array([rng.uniform(-radius, radius)])
        played = within_budget(budget, safe_mixture, safe, wish, 0.0, 0.0, True)
        y = -np.sign(played - safe[0]) * radius * rng.choice([1, growth], p=[0.9, 0.1])
        y = float(t) if t < 2 else y
        within_budget(budget, safe_mixture, safe, wish, y, 1.0, True)
        excess += ((played - y) ** 2 - (safe[0] - y) ** 2) / 2
        radius = max(radius, abs(y))
        assert excess <= 8 * radius**2 * (1 + 1e-9)
        spent = max(spent, excess / (radius or 1) ** 2)
    assert spent > 4  # the opponent did press the budget
