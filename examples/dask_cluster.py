"""One model trained across a local Dask cluster, on a sorted table. Needs the `dask` extra."""

import logging

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from sf_estimators.dask import fit
from sf_estimators.sklearn import AdaptiveVAWRegressor


def sales(n_rows, seed):
    rng = np.random.default_rng(seed)
    shop, price = rng.choice(["north", "south", "pier"], n_rows), rng.uniform(200, 900, n_rows)
    sold = 80 - 0.05 * price + 25 * (shop == "pier") + rng.normal(0, 5, n_rows)
    return pd.DataFrame({"shop": shop, "price": price, "sold": sold})


if __name__ == "__main__":
    logging.getLogger("distributed.shuffle").setLevel(logging.ERROR)  # it warns of every shuffle
    stored, test = sales(8000, 0).sort_values("sold", ignore_index=True), sales(2000, 1)
    features = ["shop", "price"]

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        table = dd.from_pandas(stored, npartitions=4)  # or dd.read_parquet(...)
        model = fit(AdaptiveVAWRegressor(), table[features], table["sold"])

    alone = AdaptiveVAWRegressor().fit(stored[features], stored["sold"])
    for name, fitted in (("On the cluster", model), ("In one process", alone)):
        print(f"{name}: R2 {fitted.score(test[features], test['sold']):.3f}")
