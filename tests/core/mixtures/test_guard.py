import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sf_estimators.core.mixtures.guard import GUARD, guarded_forecast
from sf_estimators.core.mixtures.votes import new_votes


@given(st.integers(0, 2**32), st.floats(1, 3))
def test_guard_holds_against_an_opponent(seed, growth):
    """The fast mixture is steered to a useless expert, and the opponent picks the worst target."""
    rng, guard = np.random.default_rng(seed), np.zeros(1, GUARD)[0]
    votes, safe_votes = new_votes(np.array([1.0, 1e-300])), new_votes(np.ones(1))
    excess, radius, spent = 0.0, 0.0, 0.0
    for t in range(80):
        forecasts = np.array([rng.choice([-1e9, 1e9]), rng.uniform(-radius, radius)])
        guard["fast"]["rows"], guard["fast"]["low"], guard["fast"]["high"] = t, -1e9, 1e9
        played = guarded_forecast(guard, votes, safe_votes, forecasts, 0.0, 0.0, 0.0, True)
        if t < 2:
            y, played = float(t), 0.0
            guard["fast"]["low"] = guard["fast"]["high"] = 0.0
        else:
            y = -np.sign(played - forecasts[1]) * radius * rng.choice([1, growth], p=[0.9, 0.1])
        guarded_forecast(guard, votes, safe_votes, forecasts, y, 1.0, 0.0, True)
        excess += ((played - y) ** 2 - (forecasts[1] - y) ** 2) / 2
        radius = max(radius, abs(y))
        assert excess <= 8 * radius**2 * (1 + 1e-9)
        spent = max(spent, excess / (radius or 1) ** 2)
    assert spent > 4  # the opponent did press the guard
