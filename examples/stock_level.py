"""Set each day's stock from a quantile of the demand, and explain one day's forecast."""

import numpy as np
import pandas as pd

from sf_estimators import plot
from sf_estimators.sklearn import AdaptiveRegressor

# Made-up sales of three shops over three years.
rng = np.random.default_rng(0)
days, sizes = pd.date_range("2022-01-01", periods=1095), {"Harbour": 4, "Market": 15, "Station": 40}
X = pd.MultiIndex.from_product([days, sizes], names=["day", "shop"]).to_frame(index=False)
X["discount"] = rng.choice([0, 10, 25], len(X), p=[0.7, 0.2, 0.1])
X["temperature"] = rng.normal(15, 6, len(X)).round(1)
lift = 0.4 * (X["day"].dt.day_of_week > 4) + 0.02 * X["discount"] + 0.02 * (X["temperature"] - 15)
sales = rng.poisson(X["shop"].map(sizes) * np.exp(lift) * rng.gamma(20, 1 / 20, len(X)))

past = X["day"] < "2024-07-01"
model = AdaptiveRegressor().fit(X[past], sales[past])
future, demand = X[~past], sales[~past]
plans = {
    "the forecast": model.predict(future),
    "the 95% quantile": model.predict_quantiles(future, [0.95])[:, 0],
}
for name, stock in plans.items():
    short, left = np.mean(demand > stock.round()), np.maximum(stock.round() - demand, 0).mean()
    print(f"Stocking {name}: short on {short:.0%} of the days, with {left:.1f} left over a day")

day = future.iloc[[plans["the forecast"].argmax()]]
*parts, base = model.predict_contributions(day)[0]
print(f"\nThe highest forecast is {model.predict(day)[0]:.1f}. A typical one is {base:.1f}, and")
for (column, value), part in zip(day.iloc[0].items(), parts, strict=True):
    print(f"  {column} = {value} adds {part:+.1f}")
plot.contributions(model, day).figure.savefig("stock_level.png")
print("Saved stock_level.png")
