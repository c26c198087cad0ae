"""A CSV file that is read a chunk at a time, and never held in memory whole."""

import tempfile
from pathlib import Path

import pandas as pd
from sklearn.datasets import make_classification

from sf_estimators.sklearn import AdaptiveLogisticClassifier

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "events.csv")
    X, y = make_classification(50_000, 8, scale=None, shift=None, random_state=0)
    pd.DataFrame(X).add_prefix("x").assign(label=y).to_csv(path, index=False)

    model = AdaptiveLogisticClassifier()
    for number, chunk in enumerate(pd.read_csv(path, chunksize=10_000), 1):
        labels = chunk.pop("label")
        if number > 1:
            print(
                f"Accuracy on chunk {number}, before learning it: {model.score(chunk, labels):.3f}"
            )
        model.partial_fit(chunk, labels, classes=[0, 1])
