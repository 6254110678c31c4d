"""A prediction may be a class or scores, and a version is never a feature."""

import json

import pytest

from tests.worker.streams import run, shifting_rows
from worker.reading.mapping.predictions import predicted_class
from worker.records.refusal import Refusal
from worker.settings import Settings


@pytest.mark.parametrize(
    ("value", "threshold", "label", "predicted"),
    [
        (1.0, None, "0", "1"),
        (2.5, None, "3", "2.5"),
        (0.5, None, "1.5", "0.5"),
        ("250.01", None, "250", "250.01"),
        ("1.2.3", None, "1", "1.2.3"),
        (0.3, 0.3, "true", "1"),
        ("0.29", 0.3, "true", "0"),
        (1, 2.5, "1", "0"),
        (True, 2.5, "1", "1"),
        (float("nan"), 0.5, "1", None),
        ("", 0.5, "1", None),
        ([0.9], 0.5, "1", "1"),
        ([0.8, 0.2], 0.1, "1", "1"),
        ([0.8, 0.2], None, "true", "0"),
        ([0.1, None, 0.7], None, None, "2"),
        ({"False": 0.8, "True": 0.2}, 0.1, "1", "1"),
        ({"dog": 0.5, "cat": 0.5}, None, "dog", "cat"),
        ({}, None, "dog", None),
    ],
)
def test_the_predicted_class(value, threshold, label, predicted):
    assert predicted_class(value, threshold, label) == predicted


@pytest.mark.parametrize(
    ("value", "threshold", "label", "remedy"),
    [
        (0.93, None, "1", "--prediction-threshold"),
        ("1e-07", None, "cat", "--prediction-threshold"),
        (-3.1415, None, None, "--prediction-threshold"),
        ([0.93], None, "1", "--prediction-threshold"),
        ("cat", 0.5, "1", "must be a number"),
        ([0.2, 0.8], None, "cat", "a map from class to score"),
        ([0.2, 0.3, 0.5], 0.5, "1", "unset it"),
        ({"cat": 0.2, "dog": 0.8}, 0.5, "cat", "unset it"),
        ({"label": "cat", "score": 0.8}, None, "cat", "name the field inside it"),
    ],
)
def test_a_prediction_that_could_never_match_is_refused_with_the_remedy(value, threshold, label, remedy):
    with pytest.raises(Refusal, match=remedy):
        predicted_class(value, threshold, label)


def events(prediction, version=lambda _: "v1"):
    rows = shifting_rows(1600)[:, 1:].tolist()
    made = ({"y": True, "x": row, "p": prediction(i), "m": version(i)} for i, row in enumerate(rows))
    return [json.dumps(event).encode() for event in made]


@pytest.mark.parametrize(
    ("options", "right", "wrong"),
    [({}, 1, 0), ({"prediction_threshold": 0.5}, 0.9, 0.2), ({}, [0.1, 0.9], [0.8, 0.2])],
)
def test_a_rise_in_errors_is_found_and_names_the_version_which_is_no_feature(options, right, wrong):
    fields = {"label_field": "y", "features_field": ".", "prediction_field": "p", "version_field": "m"}
    values = events(lambda i: wrong if i % (2 if i > 1200 else 20) == 0 else right, lambda i: f"v{i // 600}")
    processor, output = run(Settings(**fields, **options), values)
    assert [(alert.detector, alert.model_version) for alert in output.alerts] == [("errors", "v2")]
    assert processor.monitors.shapes[0].names == ("x[0]", "x[1]")


def test_scores_without_a_threshold_are_loud():
    processor, _ = run(
        Settings(label_field="y", features_field="x", prediction_field="p"), events(lambda _: 0.7)[:20]
    )
    [problem] = processor.problems()
    assert (problem.setting, "CDM_PREDICTION_THRESHOLD" in problem.text) == ("prediction_field", True)
