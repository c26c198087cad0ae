"""River's progressive validation, with each label arriving some rows after its forecast."""

from river import datasets, evaluate, metrics

from sf_estimators.river import AdaptiveLogisticClassifier

for delay in (1, 30, 200):
    model, metric = AdaptiveLogisticClassifier(classes=[False, True]), metrics.LogLoss()
    evaluate.progressive_val_score(datasets.Phishing(), model, metric, delay=delay)
    print(f"Labels {delay:>3} rows late: {metric}")
