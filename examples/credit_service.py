"""A constrained model of a raw table, served by another process while its twin goes on learning."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

from sf_estimators.sklearn import AdaptiveClassifier

SERVICE = """
import json, pickle, sys
with open("credit.pkl", "rb") as file:
    model = pickle.load(file)
for line in sys.stdin:
    print(model.predict_proba_one(json.loads(line))[True])
"""


def loans(n_rows, seed, risky_job):
    """Return invented applications, and whether each loan defaulted."""
    rng = np.random.default_rng(seed)
    income, debt = rng.lognormal([10.5, 9], 0.5, (n_rows, 2)).T
    job = rng.choice(["clerk", "driver", "nurse", "trader"], n_rows)
    risk = 2 * np.log(debt / income) + 1 + 2 * (job == risky_job)
    X = pd.DataFrame({"income": income.round(), "debt": debt.round(), "job": job})
    X["income"] = X["income"].mask(rng.random(n_rows) < 0.05)
    return X, risk + rng.logistic(size=n_rows) > 0


def ask_service(rows):
    lines = "\n".join(map(json.dumps, rows))
    answers = subprocess.check_output([sys.executable, "-c", SERVICE], input=lines, text=True)
    return np.array(answers.split(), float)


# With memory=0, the copy for serving holds no customer's row.
model = AdaptiveClassifier(memory=0, drift=True, monotonic_cst={"income": -1, "debt": 1})
twin = model.fit(*loans(3000, 0, risky_job="trader")).to_river()
size = Path("credit.pkl").write_bytes(pickle.dumps(twin.for_serving()))
print(f"Saved credit.pkl: {size // 1000} kB, from {len(pickle.dumps(twin)) // 1000} kB")

# Times change, and each label comes 100 applications late.
X, y = loans(1500, 1, risky_job="driver")
rows, forecasts = X.to_dict("records"), []
for t, row in enumerate(rows):
    forecasts.append(twin.predict_proba_one(row)[True])
    if t >= 100:
        twin.learn_one(rows[t - 100], y[t - 100])

raises = [
    {"income": income, "debt": 9000, "job": "nurse"} for income in range(15_000, 90_000, 15_000)
]
served, risks = np.split(ask_service(rows + raises), [len(rows)])
print("Risk as income rises:", ", ".join(f"{risk:.1%}" for risk in risks))
print(f"Log loss: the service {log_loss(y, served):.3f}, the twin {log_loss(y, forecasts):.3f}")
