"""Forecast the growth of 50 chicks with one model, from eight weighings of each."""

import pandas as pd
from river import datasets

from sf_estimators import plot
from sf_estimators.river import SeriesForecaster

table = pd.DataFrame([{**x, "weight": y} for x, y in datasets.ChickWeights()])
past, future = table[table["time"] <= 14], table[table["time"].between(16, 20)]

model = SeriesForecaster(series="chick", time="time")  # it finds that a step is two days
model.learn_many(past[["chick", "time", "diet"]], past["weight"])
forecasts = model.forecast_many(3, quantiles=[0.1, 0.9])
print(forecasts.head(6).round(1).to_string(index=False))

rows = forecasts.merge(future)
last = rows["chick"].map(past.groupby("chick")["weight"].last())
print(f"Mean absolute error: {(rows['forecast'] - rows['weight']).abs().mean():.1f} g")
print(f"That of the last weight: {(last - rows['weight']).abs().mean():.1f} g")
print(f"Within the 80% band: {rows['weight'].between(rows['q0.1'], rows['q0.9']).mean():.0%}")

plot.forecasts(model, 3, series=[1, 21, 35]).figure.savefig("many_series.png")
print("Saved many_series.png")
