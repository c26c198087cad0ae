"""One untuned fit on raw features, against a scaled grid search, in score and time."""

import time

from sklearn.datasets import make_friedman1
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sf_estimators.sklearn import AKAARRegressor

X, y = make_friedman1(2000, noise=1.0, random_state=0)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

grid = {"alpha": [1e-3, 1e-2, 0.1, 1], "gamma": [0.01, 0.1, 1]}
search = make_pipeline(StandardScaler(), GridSearchCV(KernelRidge(kernel="rbf"), grid, cv=3))
AKAARRegressor().fit(X[:10], y[:10])  # compiles on first use, which is not what we are timing

for name, model in {"AKAARRegressor": AKAARRegressor(), "KernelRidge search": search}.items():
    start = time.perf_counter()
    model.fit(X_train, y_train)
    seconds = time.perf_counter() - start
    print(f"{name:<20} test R2 {model.score(X_test, y_test):.3f}, fitted in {seconds:.1f} s")
