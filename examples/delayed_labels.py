"""Late targets, with and without telling the model how late they are."""

from river import datasets, metrics, stream

from sf_estimators.river import AdaptiveVAWRegressor


def error(model, delay):
    metric, forecasts = metrics.MSE(), {}
    for t, x, y in stream.simulate_qa(datasets.TrumpApproval(), moment=None, delay=delay):
        if y is None:
            forecasts[t] = model.predict_one(x)
            continue
        model.learn_one(x, y)
        if t >= 2 * delay:  # the first forecasts were made before any target had come
            metric.update(y, forecasts[t])
    return metric.get()


for delay in (14, 48):
    plain = error(AdaptiveVAWRegressor(), delay)
    told = error(AdaptiveVAWRegressor(horizon=delay + 1), delay)
    print(f"Targets {delay} rows late: MSE {plain:.2f}, or {told:.2f} with horizon={delay + 1}")
