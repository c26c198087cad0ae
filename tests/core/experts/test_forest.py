"""The forest's formulas, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from sf_estimators import sklearn
from sf_estimators.core.experts.forest import blend, splitting, trees


def grown(bins, gradients, is_level, penalty):
    """Return the splits and the leaves of one tree on all the rows and features."""
    n, n_bins = bins.shape[1], bins.max() + 1
    sample, inside = (
        splitting.Drawn(np.arange(n, dtype=np.uint32), np.zeros(n, np.uint8), gradients.copy())
        for _ in range(2)
    )
    candidates = np.array([(f, n_bins, level, 63) for f, level in enumerate(is_level)])
    histograms = np.empty((len(bins), n_bins, 64 * gradients.shape[1]), np.float32)
    splits, rows = np.zeros(trees.DEPTH, trees.SPLIT), sample
    for level, split in enumerate(splits):
        splitting.choose_split(bins, candidates, histograms, rows, n, level, penalty, split)
        rows, n = inside, splitting.descend(bins[split["feature"]], split, level, sample, inside)
    leaves = np.empty((64, gradients.shape[1]), np.float32)
    splitting.fill_leaves(sample, 0.5, penalty, leaves)
    return splits, leaves


def newton(leaf, gradients, penalty):
    """Return each leaf's Newton step, and twice what the steps gain."""
    sums = np.zeros((64, *gradients.shape[1:]))
    np.add.at(sums, leaf, gradients)
    steps = sums[..., 0] / (sums[..., 1] + penalty)
    return steps, (steps * sums[..., 0]).sum()


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([1, 3]))
def test_each_split_is_the_best_and_each_leaf_a_newton_step(seed, n_scores):
    rng, is_level = np.random.default_rng(seed), [False, False, True]
    bins = rng.integers(0, 9, (3, 400)).astype(np.uint8)
    signal = (bins[0] > 4) + 2 * (bins[2] == 3) + bins[0] * bins[1] / 20
    slopes = signal[:, None] - 2 + rng.normal(size=(400, n_scores))
    gradients = np.stack([slopes, rng.uniform(0.5, 1, slopes.shape)], -1).astype(np.float32)
    splits, leaves = grown(bins, gradients, is_level, 2.0)

    options = [bins[f] <= b for f in (0, 1) for b in range(8)] + [
        bins[2] == b for b in (1, 3, 5, 7)
    ]
    leaf = np.zeros(400, int)
    for level, (feature, low, high, gain) in enumerate(splits):
        before = newton(leaf, gradients, 2.0)[1]
        best = max(newton(leaf + (side << level), gradients, 2.0)[1] for side in options)
        assert gain == pytest.approx(max(best - before, 0), rel=1e-3, abs=1e-2)
        leaf += ((low <= bins[feature]) & (bins[feature] <= high)) << level
        assert newton(leaf, gradients, 2.0)[1] == pytest.approx(before + gain, rel=1e-4)
    assert leaves == pytest.approx(0.5 * newton(leaf, gradients, 2.0)[0], abs=1e-5)

    scores = np.zeros((400, n_scores), np.float32)
    trees.add_trees(splits[None], leaves[None], bins, 0, np.empty(400, np.uint8), scores)
    assert np.array_equal(scores, leaves[leaf])


@pytest.mark.parametrize("n_scores", [1, 4])
def test_gradients_are_those_of_the_log_loss(n_scores):
    rng = np.random.default_rng(0)
    y, weights = rng.integers(0, max(n_scores, 2), 50), rng.uniform(0.5, 2, 50)
    scores = rng.normal(size=(50, n_scores)).astype(np.float32)
    out = np.empty((50, n_scores, 2), np.float32)
    sample = splitting.Drawn(np.empty(50, np.uint32), np.empty(50, np.uint8), out)
    splitting.draw((np.c_[y, weights].astype(np.float32), scores), 0, 50, 0, True, sample)
    p = special.softmax(scores, axis=1) if n_scores > 1 else special.expit(scores)
    truth = np.eye(max(n_scores, 2))[y][:, -n_scores:]
    assert out == pytest.approx(
        weights[:, None, None] * np.stack([truth - p, p - p * p], -1), abs=1e-5
    )


def test_bins_hold_equal_shares():
    values = np.random.default_rng(0).lognormal(size=3000).astype(np.float32)
    own, edges = trees.amount_edges(values, 31), np.full((1, 255), np.inf, np.float32)
    edges[0, : len(own)], bins = own, np.empty((3000, 1), np.uint8)
    for value, out in zip(values[:, None], bins, strict=True):
        trees.to_bins(edges, value, out)
    assert np.array_equal(bins[:, 0], np.searchsorted(edges[0], values))
    assert np.bincount(bins[:, 0]) == pytest.approx(np.full(30, 100), abs=1)


def test_the_blend_finds_the_least_squares_weights():
    rng, state = np.random.default_rng(0), blend.new_blend(False)
    base, gaps = rng.normal(size=2000), rng.normal(size=(2000, 3))
    y = base + gaps @ [-0.2, 0.3, 0.6] + 0.5 * rng.normal(size=2000)
    for t in range(2000):
        scores = (base[t] + gaps[t, :, None]).astype(np.float32)
        blend.blend_number(state, base[t], scores, y[t], 1.0, blend.DRIFT)
    assert state[-1, 1:] == pytest.approx(np.linalg.lstsq(gaps, y - base)[0], abs=0.02)


def test_a_learned_row_pays_for_a_few_steps_and_never_a_forest(monkeypatch):
    X = np.random.default_rng(0).normal(size=(9000, 4))
    model = sklearn.AdaptiveRegressor(memory=0).partial_fit(X[:6000], X[:6000, 0] > 0)
    calls, counts, choose = [], [], splitting.choose_split.direct
    monkeypatch.setattr(splitting.choose_split, "direct", lambda *a: calls.append(choose(*a)))
    for x in X[6000:]:
        model._learner.learn_one(x, float(x[0] > 0), 1.0)
        counts.append(len(calls))
    assert counts[-1] > trees.TREES * trees.DEPTH
    assert np.diff(counts).max() == 1
