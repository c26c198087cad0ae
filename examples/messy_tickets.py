"""From a messy CSV of text, tags, dates and gaps to forecasts. The tickets are made up."""

import io

import numpy as np
import pandas as pd
from sklearn.metrics import mean_absolute_error

from sf_estimators.sklearn import AdaptiveRegressor


def tickets(n: int) -> io.StringIO:
    rng = np.random.default_rng(0)
    things = {"password": 1, "invoice": 3, "export": 5, "dashboard": 4, "database": 12}
    faults = {"looks odd": 0, "is slow": 3, "is missing": 2, "crashes": 8}
    places = ["since Monday", "for one user", "in the new office", "after the update", "again"]
    thing, fault = rng.choice([*things], n), rng.choice([*faults], n)
    tags = [rng.choice(["web", "api", "urgent", "legal"], 2, replace=False) for _ in range(n)]
    opened = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 500_000, n), unit="min")
    seats = np.where(rng.random(n) < 0.2, np.nan, rng.integers(1, 500, n))
    hours = np.add([*map(things.get, thing)], [*map(faults.get, fault)]) + 6 * np.isnan(seats)
    hours += 10 * (opened.day_of_week > 4) + [7 * ("legal" in own) for own in tags]
    table = {
        "title": [f"The {a} {b} {rng.choice(places)}" for a, b in zip(thing, fault, strict=True)],
        "tags": [*map("|".join, tags)],
        "opened": opened.strftime("%d %b %Y %H:%M"),
        "seats": seats,
        "hours": rng.normal(hours, 1).round(1),
    }
    return io.StringIO(pd.DataFrame(table).to_csv(index=False, na_rep="?"))


X = pd.read_csv(tickets(1500))
y = X.pop("hours")
model = AdaptiveRegressor().fit(X[:1200], y[:1200])
forecasts = model.predict(X[1200:])

print(X.head(3).to_string(), model.column_kinds_, sep="\n")
print(f"Mean error: {mean_absolute_error(y[1200:], forecasts):.1f} hours. The noise alone is 0.8.")
