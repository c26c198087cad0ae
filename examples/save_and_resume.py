"""Save a model halfway through a stream. Once loaded, it goes on as if it had never stopped."""

import pickle
import tempfile
from pathlib import Path

from river import datasets

from sf_estimators.river import AdaptiveVAWRegressor

rows, model = list(datasets.TrumpApproval()), AdaptiveVAWRegressor()
for x, y in rows[:500]:
    model.learn_one(x, y)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "model.pkl")
    path.write_bytes(pickle.dumps(model))
    resumed = pickle.loads(path.read_bytes())
    print(f"Saved {path.stat().st_size:,} bytes")

for x, y in rows[500:]:
    model.learn_one(x, y)
    resumed.learn_one(x, y)
assert resumed.cumulative_loss == model.cumulative_loss
print(f"Both end with a cumulative loss of {model.cumulative_loss:.6f}")
