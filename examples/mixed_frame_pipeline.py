"""A frame with text, dates and gaps needs no pipeline: the estimator takes it as it is."""

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from sf_estimators.sklearn import AdaptiveVAWRegressor

rng, n = np.random.default_rng(0), 2000
days = rng.integers(0, 1500, n)
homes = pd.DataFrame(
    {
        "area": rng.uniform(30, 200, n),
        "built": rng.integers(1900, 2020, n),
        "district": rng.choice(["centre", "harbour", "hills"], n),
        "sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
    }
)
premium = homes["district"].map({"centre": 80_000, "harbour": 30_000, "hills": 0}) + 40 * days
price = 3000 * homes["area"] + 500 * (homes["built"] - 1900) + premium + rng.normal(0, 20_000, n)
homes.loc[rng.random(n) < 0.1, "built"] = np.nan

X_train, X_test, y_train, y_test = train_test_split(homes, price, random_state=0)
model = AdaptiveVAWRegressor().fit(X_train, y_train)

print(f"Test R2: {model.score(X_test, y_test):.3f}")
print(f"A square metre adds {model.coef_[0]:,.0f}, and a year of building {model.coef_[1]:,.0f}")
lower, upper = model.predict_interval(X_test)
print(f"90% intervals cover {y_test.between(lower, upper).mean():.0%} of the test prices")
