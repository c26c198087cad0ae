"""A target whose rule flips. The weight moves to the experts that forget."""

import numpy as np
from matplotlib import pyplot

from sf_estimators import plot
from sf_estimators.river import AdaptiveVAWRegressor

rng = np.random.default_rng(0)
X = rng.normal(size=(8000, 2))
y = np.where(np.arange(8000) < 2000, 1, -1) * (X @ [2, 1]) + rng.normal(size=8000)
rows = [({"a": a, "b": b}, target) for (a, b), target in zip(X, y, strict=True)]

figure, (top, middle, bottom) = pyplot.subplots(3, figsize=(9, 10), layout="constrained")
models = {"drift=True": AdaptiveVAWRegressor(), "drift=False": AdaptiveVAWRegressor(drift=False)}
plot.learning_curves(models, rows, top).set_title("The rule flips at row 2,000")
plot.expert_weights(AdaptiveVAWRegressor(), rows, middle, most=6)
plot.regret(AdaptiveVAWRegressor(), rows[:2000], {"a": 2, "b": 1}, ax=bottom)
bottom.set(title="Before the flip, against the true rule", yscale="symlog")
figure.savefig("drifting_stream.png")

for name, model in models.items():
    print(f"{name:<12} mean squared error {2 * model.cumulative_loss / len(rows):.2f}")
print("Saved drifting_stream.png")
