"""Three uses of a Dask cluster, each checked against a single process. Needs the `dask` extra.

One stream is sequential, so a cluster helps only across models: folds, settings or keys.
"""

import logging

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
from dask_ml.wrappers import Incremental
from distributed import Client, LocalCluster
from sklearn.datasets import make_regression
from sklearn.model_selection import GridSearchCV

from sf_estimators.sklearn import AdaptiveVAWRegressor

X, y = make_regression(3000, 4, noise=10.0, bias=50.0, random_state=0)


def grid_search():
    def scores(**options):
        grid = {"method": ["auto", "fast", "paper"]}
        search = GridSearchCV(AdaptiveVAWRegressor(), grid, cv=3, **options).fit(X, y)
        return search.cv_results_["mean_test_score"]

    with joblib.parallel_config(backend="dask"):
        on_cluster = scores(n_jobs=-1)
    np.testing.assert_array_equal(on_cluster, scores())
    print("Grid search, R2 of auto, fast and paper:", on_cluster.round(3))


def incremental():
    """The model travels from block to block: this saves memory, not time."""
    model = Incremental(AdaptiveVAWRegressor(), shuffle_blocks=False)
    model.fit(da.from_array(X, chunks=(500, -1)), da.from_array(y, chunks=500))
    alone = AdaptiveVAWRegressor().partial_fit(X, y)
    np.testing.assert_array_equal(model.estimator_.predict(X), alone.predict(X))
    print("Incremental, coefficients:", model.estimator_.coef_.round(1))


def final_loss(group):
    group = group.sort_values("time")  # a shuffle between workers keeps no order
    return AdaptiveVAWRegressor().partial_fit(group[list("abcd")], group["y"]).cumulative_loss_


def one_model_per_key():
    frame = pd.DataFrame(X, columns=list("abcd"))
    frame = frame.assign(y=y, time=frame.index, shop=frame.index % 3)
    groups = dd.from_pandas(frame, npartitions=4).groupby("shop")
    on_cluster = groups.apply(final_loss, meta=("loss", float)).compute().sort_index()
    np.testing.assert_array_equal(on_cluster, frame.groupby("shop").apply(final_loss))
    print("One model per shop, losses:", on_cluster.round().to_dict())


if __name__ == "__main__":
    logging.getLogger("distributed.shuffle").setLevel(logging.ERROR)  # it warns of every shuffle
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        grid_search()
        incremental()
        one_model_per_key()
