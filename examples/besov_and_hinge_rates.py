"""The regret of two reference learners, beside the rates of the paper's Table 1.

`BesovLogistic` meets log-odds of smoothness 1 in one dimension, where regret need grow no faster
than T^(1/3). A model of only three cosines misses that rate, so the picture can tell the two apart.
`FreeGrad` meets fair signs, where no learner's regret can grow more slowly than the root of T.
"""

from itertools import pairwise

import numpy as np
from matplotlib import pyplot

from sf_estimators.adversaries import hinge_lower_bound, sign_stream
from sf_estimators.core import BesovLogistic, FreeGrad

HORIZONS = 100 * 2 ** np.arange(6)


def besov_regrets(n_basis, seed):
    rng, k = np.random.default_rng(seed), np.arange(1, 201)
    X = rng.uniform(size=(HORIZONS[-1], 1))
    # Coefficients that decay just fast enough for smoothness 1.
    f = np.sin(np.pi * k * X + rng.uniform(0, 7, len(k))) @ (2 * k**-1.51)
    y = f + rng.logistic(size=len(f)) > 0
    model = BesovLogistic(1, smoothness=1, n_basis=n_basis)
    for start, stop in pairwise([0, *HORIZONS]):
        model.learn(X[start:stop], y[start:stop])
        yield model.cumulative_loss - np.logaddexp(0, np.where(y, -f, f))[:stop].sum()


def hinge_regrets_and_bounds(seed):
    (X, y), model = sign_stream(HORIZONS[-1], seed=seed), FreeGrad(1)
    for start, stop in pairwise([0, *HORIZONS]):
        model.learn(X[start:stop], y[start:stop])
        best = stop - abs(y[:stop].sum())  # the loss of the best coefficient from -1 to 1
        yield model.cumulative_loss - best, model.regret_bound(norm=1)


def draw(ax, name, regrets):
    slope = np.polyfit(np.log(HORIZONS), np.log(regrets), 1)[0]
    print(f"{name}: regret grows like T^{slope:.2f}")
    ax.loglog(HORIZONS, regrets, "o-", label=f"{name}: slope {slope:.2f}")


figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for n_basis in (3, 24):
    mean = np.mean([list(besov_regrets(n_basis, seed)) for seed in range(6)], axis=0)
    draw(left, f"BesovLogistic, {n_basis} cosines", mean)
rate = mean[-1] * (HORIZONS / HORIZONS[-1]) ** (1 / 3)
left.loglog(HORIZONS, rate, "k--", label="Theorem 20: slope 1/3")

mean, bound = np.mean([list(hinge_regrets_and_bounds(seed)) for seed in range(24)], axis=0).T
right.loglog(HORIZONS, bound, "k--", label="Upper bound, of order √(T ln T)")
draw(right, "FreeGrad", mean)
floor = [hinge_lower_bound(n_rows) for n_rows in HORIZONS]
right.loglog(HORIZONS, floor, "k:", label="Lower bound, in expectation")

for ax, title in [(left, "Log loss, smooth log-odds"), (right, "Hinge loss, fair signs")]:
    ax.set(title=title, xlabel="Rows seen, T", ylabel="Mean regret")
    ax.set_xticks(HORIZONS, HORIZONS)
    ax.set_xticks([], minor=True)
    ax.margins(y=0.3)
    ax.legend(loc="upper left")
figure.savefig("besov_and_hinge_rates.png")
print("Saved besov_and_hinge_rates.png")
