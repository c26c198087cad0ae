"""river's own checks, none skipped."""

import pytest
from river import checks

from sf_estimators import river as sf

MODELS = [
    *(sf.AdaptiveVAWRegressor(method) for method in ("auto", "fast", "paper")),
    *(sf.AdaptiveLogisticClassifier(method) for method in ("auto", "fast", "paper")),
    sf.AKAARRegressor(),
    sf.AKAARRegressor("paper", budget=32),
    sf.KernelLogisticClassifier(),
    sf.AdaptiveRegressor(),
    sf.AdaptiveClassifier(),
    sf.AdaptiveMeanRegressor(),
    sf.SparseLinearClassifier(),
    sf.SparseLinearClassifier("hinge"),
    sf.SparseLinearRegressor(),
    sf.SeriesForecaster(),
    *(
        kind(**params)
        for kind in (sf.AggregatedRegressor, sf.AggregatedClassifier)
        for params in kind._unit_test_params()
    ),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
def test_river_checks(model):
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_every_estimator_is_checked():
    assert {type(model).__name__ for model in MODELS} == set(sf.__all__)
