"""Plot the regret of the paper's regressor between its lower and upper bounds.

The streams are those of the lower-bound proof, on which no learner's mean regret can be under the
lower curve. Needs matplotlib; writes regret_between_bounds.png to the current directory.
"""

import matplotlib.pyplot as plt
import numpy as np

from sf_estimators.adversaries import beta_lower_bound, beta_stream
from sf_estimators.river import AdaptiveVAWRegressor

DIM = 4
N_SEEDS = 20


def run(n_rows, radius, seed):
    """Return the regret against the best coefficients in the ball, and its upper bound."""
    X, y = beta_stream(n_rows, DIM, radius=radius, seed=seed)
    model = AdaptiveVAWRegressor(method="paper")
    for x, target in zip(X.tolist(), y.tolist(), strict=True):
        model.learn_one(dict(enumerate(x)), target)
    # X'X is a multiple of the identity, so the best in the ball is least squares, projected.
    best = np.linalg.lstsq(X, y)[0]
    best *= radius / max(np.linalg.norm(best), radius)
    regret = model.cumulative_loss - np.sum((X @ best - y) ** 2) / 2
    return regret, model.regret_bound(dict(enumerate(best)))


def draw(ax, ticks, settings):
    runs = np.array([[run(n, radius, seed) for n, radius in settings] for seed in range(N_SEEDS)])
    regret, upper = runs.mean(axis=0).T
    error = runs[..., 0].std(axis=0, ddof=1) / np.sqrt(N_SEEDS)
    lower = [beta_lower_bound(n, DIM, radius=radius) for n, radius in settings]
    ax.plot(ticks, upper, "v--", label="upper bound (regret_bound)")
    ax.errorbar(ticks, regret, error, fmt="o-", label="mean regret, with standard error")
    ax.plot(ticks, lower, "^--", label="lower bound for any learner")
    ax.set_xscale("log", base=2)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])


def main():
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    lengths, radii = [16, 64, 256, 1024, 4096], [0.125, 0.25, 0.5, 1.0, 2.0]
    draw(left, lengths, [(n, 2.0) for n in lengths])
    draw(right, radii, [(1024, radius) for radius in radii])
    left.set(title="Norm at most 2", xlabel="rows", ylabel="regret", ylim=(0, None))
    right.set(title="1,024 rows", xlabel="largest norm of the comparator")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig("regret_between_bounds.png", dpi=120)
    print("Saved regret_between_bounds.png")


if __name__ == "__main__":
    main()
