import pickle

import numpy as np
import pandas as pd
import pytest
from river import feature_extraction

from sf_estimators import river as sf
from tests import streams


def sentences(n_rows, n_classes):
    rng = np.random.default_rng(0)
    labels = rng.integers(0, n_classes, n_rows).tolist()
    return [f"w{rng.integers(500)} cue{k} w{rng.integers(500)}" for k in labels], labels


@pytest.mark.parametrize("words", [feature_extraction.BagOfWords, feature_extraction.TFIDF])
@pytest.mark.parametrize("loss", ["log", "hinge"])
@pytest.mark.parametrize("n_classes", [2, 5])
def test_learns_text(words, loss, n_classes):
    model, hits = words() | sf.SparseLinearClassifier(loss), []
    for text, label in zip(*sentences(600, n_classes), strict=True):
        hits.append(model.predict_one(text) == label)
        model.learn_one(text, label)
    assert np.mean(hits[300:]) > 0.98


def test_sparse_frames_equal_dicts():
    (texts, labels), words = sentences(100, 3), feature_extraction.BagOfWords()
    many, one = sf.SparseLinearClassifier(), sf.SparseLinearClassifier()
    many.learn_many(words.transform_many(pd.Series(texts)), pd.Series(labels))
    streams.forecasts(one, [words.transform_one(text) for text in texts], labels)
    assert many.weights[2] == pytest.approx(one.weights[2])


def test_sparse_frames_that_leave_out_missing_values():
    frame = pd.DataFrame({"a": [1.0, np.nan, 2.0], "b": [np.nan, 3.0, 1.0]})
    dense, sparse = sf.SparseLinearClassifier(), sf.SparseLinearClassifier()
    dense.learn_many(frame, [0, 1, 0])
    sparse.learn_many(frame.astype(pd.SparseDtype(float)), [0, 1, 0])
    assert sparse.weights == dense.weights


def test_hinge_gives_no_probabilities():
    with pytest.raises(NotImplementedError, match="hinge"):
        sf.SparseLinearClassifier("hinge").predict_proba_one({})


def test_memory_is_linear_in_the_keys_seen():
    rng, model = np.random.default_rng(0), sf.SparseLinearClassifier()
    labels = rng.random(5000) < 0.5
    rows = [dict.fromkeys([int(k), *rng.integers(2, 10**9, 19).tolist()], 1) for k in labels]
    assert streams.forecasts(model, rows, labels)[-1000:].mean() > 0.9
    assert len(pickle.dumps(model)) < 80 * len(model.weights[True])
