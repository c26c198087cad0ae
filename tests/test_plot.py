import numpy as np
import pytest
from matplotlib import pyplot
from river import forest, linear_model, optim

from sf_estimators import plot
from sf_estimators import river as sf
from tests import reference, streams


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def stream(X, y):
    return zip(streams.rows(X), y.tolist(), strict=True)


def test_learning_curve_ends_at_the_progressive_loss():
    X, y = streams.regression(300)
    ax = plot.learning_curves({"ours": sf.AdaptiveVAWRegressor()}, stream(X, y))
    errors = (streams.forecasts(sf.AdaptiveVAWRegressor(), X, y) - y)[1:]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(np.mean(errors**2))


def test_a_model_with_no_first_forecast():
    losses = plot.progressive_losses(forest.AMFRegressor(seed=0), stream(*streams.regression(5)))
    assert np.isfinite(losses.compressed()).sum() == 4


def test_regret_of_a_classifier():
    X, y = streams.classification(300)
    model, coef = sf.AdaptiveLogisticClassifier(classes=[0, 1]), np.array([[0, 0, 0], [2.0, 0, 0]])
    bound, regret = plot.regret(model, stream(X, y), {0: {}, 1: {0: 2.0}}).lines
    expected = model.cumulative_loss - reference.log_loss(X, y, coef, 0.0)
    assert regret.get_ydata()[-1] == pytest.approx(expected)
    assert (regret.get_ydata() <= bound.get_ydata()).all()
    with pytest.raises(ValueError, match="already learned"):
        plot.regret(model, stream(X, y), {})


def test_light_experts_are_drawn_together():
    ax = plot.expert_weights(sf.AKAARRegressor(budget=8), stream(*streams.regression(50)), most=3)
    assert len(ax.collections) == 4
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1)


def test_a_label_that_the_comparator_leaves_out_scores_0():
    X, y = streams.classification(20)

    def curves(coef):
        model = sf.AdaptiveLogisticClassifier(classes=[0, 1])
        ax = plot.regret(model, zip(streams.rows(X), y.tolist(), strict=True), coef)
        return np.array([line.get_ydata() for line in ax.lines])

    assert np.array_equal(curves({1: {0: 1.0}}), curves({1: {0: 1.0}, 0: {}}))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_model_that_diverges_can_be_drawn():
    wild = linear_model.LinearRegression(optim.SGD(1.0), clip_gradient=np.inf)
    ax = plot.learning_curves({"wild": wild}, [({"a": 10.0}, 1.0)] * 100)
    ax.figure.canvas.draw()
    assert np.isfinite(ax.get_ylim()).all()


def test_the_band_is_drawn_around_the_forecasts():
    X, y = streams.regression(300)
    ax = plot.intervals(sf.AdaptiveVAWRegressor(), stream(X, y))
    forecasts, targets = (line.get_ydata() for line in ax.lines)
    assert forecasts == pytest.approx(streams.forecasts(sf.AdaptiveVAWRegressor(), X, y)[2:])
    band = ax.collections[0].get_paths()[0]
    inside = band.contains_points(np.c_[np.arange(1, 301), targets])
    assert inside.mean() == pytest.approx(0.9, abs=0.05)
    with pytest.raises(ValueError, match="no intervals"):
        plot.intervals(linear_model.LinearRegression(), stream(X, y))


def test_the_picture_of_expert_weights_changes_with_the_rows():
    X, y = streams.regression(300)
    model, rows = sf.AdaptiveVAWRegressor(), list(zip(streams.rows(X), y, strict=True))
    first = plot.expert_weights(model, rows).collections[0]
    assert len(np.unique(first.get_paths()[0].vertices[:, 1].round(6))) > 10


def test_the_legend_is_beside_the_curves_and_within_the_figure():
    ax = plot.intervals(sf.AdaptiveVAWRegressor(), stream(*streams.regression(50)))
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= box.x0 < box.x1 <= ax.figure.bbox.x1
