"""A-KAAR's regret against a function of limited smoothness grows like a power of the rows.

In one dimension, the Matérn-1/2 kernel's space is the Sobolev space of smoothness s = 1, for
which Corollary 17 gives the rate T^(d / (2s + d)) = T^(1/3), up to logarithms.
"""

import numpy as np
from matplotlib import pyplot

from sf_estimators.sklearn import AKAARRegressor

HORIZONS, SEEDS = np.array([50, 100, 200, 400, 800]), 4


def regrets(seed):
    rng, k = np.random.default_rng(seed), np.arange(1, 501)
    x = rng.uniform(-1, 1, (HORIZONS[-1], 1))
    # Coefficients that decay just fast enough for a square-integrable derivative.
    f = np.sin(np.pi * k * x / 2 + rng.uniform(0, 7, len(k))) @ (2 * k**-1.51)
    y = f + rng.choice([-1.0, 1.0], len(f))
    model = AKAARRegressor("paper", kernel="matern12", budget=None)
    for start, stop in zip([0, *HORIZONS], HORIZONS, strict=False):
        model.partial_fit(x[start:stop], y[start:stop])
        yield model.cumulative_loss_ - ((f - y)[:stop] ** 2).sum() / 2


mean = np.mean([list(regrets(seed)) for seed in range(SEEDS)], axis=0)
slope = np.polyfit(np.log(HORIZONS), np.log(mean), 1)[0]
print(f"Regret grows like T^{slope:.2f}; the paper's rate is T^0.33, up to logarithms")

figure, ax = pyplot.subplots(layout="constrained")
ax.loglog(HORIZONS, mean, "o-", label=f"Mean regret over {SEEDS} streams, slope {slope:.2f}")
ax.loglog(HORIZONS, mean[0] * (HORIZONS / HORIZONS[0]) ** (1 / 3), "--", label="Slope 1/3")
ax.set(xlabel="Rows seen, T", ylabel="Regret")
ax.set_xticks(HORIZONS, HORIZONS)
ax.set_xticks([], minor=True)
ax.legend()
figure.savefig("sobolev_rate.png")
print("Saved sobolev_rate.png")
