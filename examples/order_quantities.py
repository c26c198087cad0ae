"""From a sales table with promotions and holidays to a backtest, and to what to order."""

import numpy as np
import pandas as pd

from sf_estimators.river import SeriesForecaster

LEAD_TIME, SERVICE = 14, 0.9

# Made-up sales of slow and fast sellers. The last two weeks are the plan, and have no sales yet.
rng = np.random.default_rng(0)
rates = {"saffron": 0.4, "capers": 1.5, "olives": 6, "pasta": 25, "milk": 120}
days = pd.date_range("2023-11-01", "2024-12-31")
table = pd.MultiIndex.from_product([days, rates], names=["day", "item"]).to_frame(index=False)
table["promotion"] = rng.random(len(table)) < 0.1
table["holiday"] = table["day"].dt.strftime("%m-%d").isin(["12-23", "12-24"])
demand = table["item"].map(rates) * np.where(table["day"].dt.day_of_week == 5, 1.5, 1)
demand *= np.where(table["promotion"], 1.8, 1) * np.where(table["holiday"], 2.5, 1)
# A day out of stock says nothing of demand, so it is a gap and not a 0.
sold = pd.Series(rng.poisson(demand)).mask(rng.random(len(table)) < 0.01)
is_past = table["day"] < days[-LEAD_TIME]
X, y, plan = table[is_past], sold[is_past], table[~is_past]

model = SeriesForecaster(series="item", time="day")
tested = model.backtest(X, y, LEAD_TIME, origins=12, quantiles=[SERVICE], cumulative=True)
totals = tested[tested["step"] == LEAD_TIME].dropna()
held = (totals["actual"] <= totals[f"q{SERVICE}"]).mean()
print(f"In {len(totals)} past lead times, the {SERVICE:.0%} quantile met demand in {held:.0%}.")

model.learn_many(X, y)
totals = model.forecast_many(LEAD_TIME, plan, quantiles=[SERVICE], cumulative=True)
orders = totals.groupby("item", sort=False)[["forecast", f"q{SERVICE}"]].last()
orders["in stock"] = [2, 10, 30, 100, 500]
orders["order"] = np.ceil(orders[f"q{SERVICE}"] - orders["in stock"]).clip(lower=0)
orders["true mean"] = demand[~is_past].groupby(plan["item"]).sum()
print(orders.round().astype(int))
