import math

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier

from cdm.baselines import ECDD, ross_limit
from cdm.baselines.lda import LinearDiscriminant
from cdm.baselines.neighbours import NearestNeighbours


def literal_alarm(reference_errors, errors, r=0.2):
    history = list(reference_errors)
    u = sum(history) / len(history)
    for t, e in enumerate(errors, 1):
        history.append(e)
        p = sum(history) / len(history)
        u = (1 - r) * u + r * e
        sigma = math.sqrt(p * (1 - p) * r / (2 - r) * (1 - (1 - r) ** (2 * t)))
        limit = 3.97 - 6.56 * p + 48.73 * p**3 - 330.13 * p**5 + 848.18 * p**7
        if u > p + limit * sigma:
            return t, u, p + limit * sigma
    raise AssertionError("no alarm")


def watch_errors(errors, **settings):
    return ECDD(classifier="supplied", **settings).update(errors.astype(int), np.zeros(len(errors), int))


@pytest.mark.parametrize(("before", "after"), [(0.1, 0.1), (0.3, 0.35), (0.02, 0.9)])
def test_the_alarm_is_where_the_equations_put_it(before, after):
    rng = np.random.default_rng(0)
    errors = rng.random(6000) < np.where(np.arange(6000) < 200, before, after)
    drift = watch_errors(errors, reference_size=200, limit=ross_limit)[0]
    expected = literal_alarm(errors[:200].tolist(), errors[200:].tolist())
    assert (drift.samples, drift.statistic, drift.threshold) == pytest.approx(expected)
    assert drift.index == 199 + drift.samples


@pytest.mark.parametrize(
    ("classifier", "peer"), [("knn", KNeighborsClassifier(9)), ("lda", LinearDiscriminantAnalysis())]
)
def test_the_chart_watches_a_classifier_trained_on_the_standardised_reference(classifier, peer):
    rng = np.random.default_rng(1)
    y = rng.integers(2, size=3000)
    X = (rng.normal(size=(3000, 5)) + y[:, None]) * [1, 10, 100, 1, 1]
    drift = ECDD(classifier=classifier, reference_size=200, limit=ross_limit).update(X, y)[0]

    X = (X - X[:200].mean(axis=0)) / X[:200].std(axis=0)
    held_out = []
    for fold in np.split(np.arange(200), 8):
        rest = np.setdiff1d(np.arange(200), fold)
        held_out += (peer.fit(X[rest], y[rest]).predict(X[fold]) != y[fold]).tolist()
    errors = peer.fit(X[:200], y[:200]).predict(X[200:]) != y[200:]
    expected = literal_alarm(held_out, errors.tolist())
    assert (drift.samples, drift.statistic, drift.threshold) == pytest.approx(expected)


def test_lda_weighs_unequal_classes_by_their_priors():
    rng = np.random.default_rng(2)
    y = rng.choice([3, 5, 9], p=[0.7, 0.2, 0.1], size=900)
    X = rng.normal(size=(900, 3)) @ rng.normal(size=(3, 3)) + y[:, None] / 4
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(X[:400], y[:400]).predict(X[400:])
    assert LinearDiscriminant(X[:400], y[:400]).predict(X[400:]).tolist() == expected.tolist()


def test_a_tied_vote_goes_to_the_nearest_class():
    model = NearestNeighbours(np.arange(9.0)[:, None], np.array([7, 2, 5] * 3))
    assert model.predict(np.array([[-1.0], [0.9], [20.0]])).tolist() == [7, 2, 5]


@pytest.mark.parametrize(("arl0", "error_rate"), [(375, 0.05), (375, 0.2), (375, 0.5), (3000, 0.15)])
def test_independent_errors_keep_the_arl0(arl0, error_rate):
    errors = np.random.default_rng(3).random(500 * (arl0 + 512)) < error_rate
    runs = np.array([drift.samples for drift in watch_errors(errors, arl0=arl0)])
    # The limit is exact for a known error rate. Estimating the rate lengthens runs by up to a tenth.
    margin = 3 * runs.std() / math.sqrt(len(runs))
    assert arl0 - margin < runs.mean() < 1.1 * arl0 + margin


def test_a_flawless_classifier_alarms_only_when_it_errs():
    errors = np.arange(5000) >= 4000
    assert 4000 <= watch_errors(errors)[0].index <= 4002


def test_a_drift_that_lowers_the_error_goes_unseen():
    errors = np.random.default_rng(4).random(2000) < np.where(np.arange(2000) < 512, 0.3, 0.02)
    assert watch_errors(errors, arl0=375) == []


def test_unlabelled_rows_are_skipped_but_counted_in_the_index():
    truth = ["a"] * 600
    plain = ECDD(classifier="supplied").update(truth[:550] + ["b"] * 50, truth)
    padded = ECDD(classifier="supplied").update(["b"] * 7 + truth[:550] + ["b"] * 50, [None] * 7 + truth)
    assert [(d.index + 7, d.samples) for d in plain] == [(d.index, d.samples) for d in padded] != []


def test_predictions_are_spelled_like_labels_and_a_missing_one_is_an_error():
    detector = ECDD(classifier="supplied").fit([3] * 512, [3] * 512)
    assert detector.update(["3", 3.0, "3.0"] * 20, [3] * 60) == []
    assert len(detector.update([None] * 20, [3] * 20)) == 1


def test_features_in_place_of_predictions_are_refused():
    with pytest.raises(ValueError, match="one predicted label a row"):
        ECDD(classifier="supplied").update(np.zeros((4, 3)), [0] * 4)
