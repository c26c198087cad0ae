"""A scikit-learn pipeline on a frame with text and gaps. Only the text needs a transformer."""

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sf_estimators.sklearn import AdaptiveVAWRegressor

rng, n = np.random.default_rng(0), 2000
homes = pd.DataFrame(
    {
        "area": rng.uniform(30, 200, n),
        "built": rng.integers(1900, 2020, n),
        "district": rng.choice(["centre", "harbour", "hills"], n),
    }
)
premium = homes["district"].map({"centre": 80_000, "harbour": 30_000, "hills": 0})
price = 3000 * homes["area"] + 500 * (homes["built"] - 1900) + premium + rng.normal(0, 20_000, n)
homes.loc[rng.random(n) < 0.1, "built"] = np.nan

encode = ColumnTransformer([("text", OneHotEncoder(), ["district"])], remainder="passthrough")
model = make_pipeline(encode, AdaptiveVAWRegressor())
X_train, X_test, y_train, y_test = train_test_split(homes, price, random_state=0)
model.fit(X_train, y_train)

print(f"Test R2: {model.score(X_test, y_test):.3f}")
print(pd.Series(model[-1].coef_, encode.get_feature_names_out()).round())
lower, upper = model[-1].predict_interval(encode.transform(X_test))
print(f"90% intervals cover {y_test.between(lower, upper).mean():.0%} of the test prices")
