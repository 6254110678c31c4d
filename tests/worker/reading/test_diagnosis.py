"""Settings that do not fit the records are named, with the fields that the records do have."""

import json

import pytest

from tests.worker.streams import lists, numbered, run, shifting_rows
from worker.errors import UserError
from worker.processor import prepare_thresholds
from worker.reading import Diagnosis, Reader
from worker.settings import Settings

FLAT = {"features_field": ".", "label_field": "y", "ignore": "id"}


def events(count=300, **fields):
    made = ({"id": i, "y": i % 2, "x": {"a": i % 7, "v": [1, 2]}, "secret": "hunter2"} for i in range(count))
    return [{"value": json.dumps(e | fields).encode(), "key": b"request-%d" % e["id"]} for e in made]


def unkeyed(items):
    return [item["value"] for item in items]


CASES = {
    "flat records": ({}, events(), "refused", "features_field", "use --features-field ."),
    "a label path that none has, and keys that differ": (
        FLAT | {"label_field": "truth.y"},
        events(),
        "many_classes",
        "label_field",
        "nothing at 'truth.y'",
    ),
    "the same, with one key": (
        FLAT | {"label_field": "truth.y"},
        [event | {"key": b"shop"} for event in events()],
        "no_label",
        "label_field",
        "keys stand in",
    ),
    "the same, with none": (
        FLAT | {"label_field": "z"},
        unkeyed(events()),
        "unlabelled",
        "label_field",
        "100%",
    ),
    "null labels": (FLAT, events(y=None), "unlabelled", "label_field", "(now 'y')"),
    "an id as the label": (
        FLAT | {"label_field": "id"},
        events(),
        "many_classes",
        "label_field",
        "(now 'id')",
    ),
    "a map as the label": (FLAT | {"label_field": "x"}, events(), "refused", "label_field", "not dict"),
    "no such time": (FLAT | {"time_field": "ts"}, events(), "no_time", "time_field", "nothing at 'ts'"),
    "text as the time": (FLAT | {"time_field": "secret"}, events(), "unreadable", "time_field", "ISO 8601"),
    "no such prediction": (
        FLAT | {"prediction_field": "p"},
        events(),
        "no_prediction",
        "prediction_field",
        "'p'",
    ),
    "errors alone, unseen": (
        FLAT | {"alert_on": "errors", "prediction_field": "p"},
        events(),
        "no_prediction",
        "prediction_field",
        "nothing can alert",
    ),
    "other names": (FLAT | {"features": "a,b"}, events(), "no_features", "features", "('a', 'b')"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_setting_at_fault_is_named_with_the_fields_found(name):
    options, items, kind, setting, words = CASES[name]
    processor, _ = run(Settings(**options), items)
    (problem,) = processor.problems()
    assert (problem.kind, problem.setting, processor.problems(overall=True)) == (kind, setting, [problem])
    for part in (words, f"CDM_{setting.upper()} or --", ": id, y, x.a, x.v.0, secret"):
        assert part in problem.text
    assert "hunter2" not in problem.text


def test_to_alert_on_errors_without_predictions_is_refused_at_the_start():
    with pytest.raises(UserError, match="CDM_PREDICTION_FIELD"):
        prepare_thresholds(Settings(alert_on="errors"))


def test_registry_records_without_a_registry():
    (problem,) = run(Settings(), [b"\0\0\0\0\x07\x02\x02"] * 20)[0].problems()
    assert (problem.kind, problem.setting) == ("refused", "schema_registry_url")


@pytest.mark.parametrize(
    ("options", "items"),
    [
        (FLAT | {"prediction_field": "p", "time_field": "ts"}, events(3000, p=1, ts="2026-01-01")),
        ({"features_field": "x"}, [event | {"key": b"keyed by label"} for event in events()]),
        ({}, lists(shifting_rows(60)) + [b"junk"] * 40),
    ],
)
def test_settings_that_fit_raise_no_problem(options, items):
    assert run(Settings(**options), items)[0].problems() == []


def test_a_problem_comes_and_goes_with_the_recent_records():
    processor, _ = run(Settings(), lists(shifting_rows(10_000)))
    processor.process(numbered([b"junk"] * 2000))
    assert ([p.kind for p in processor.problems()], processor.problems(overall=True)) == (["refused"], [])
    for _ in range(2):
        processor.process(numbered(lists(shifting_rows(1000))))
    assert processor.problems() == []


def test_records_that_all_lose_their_vote_count_as_refused():
    junk = [json.dumps({"label": "x", "features": [0] * width}).encode() for width in range(1, 200)]
    (problem,) = run(Settings(), junk)[0].problems()
    assert "wrong_shape" in problem.text


def test_a_producers_names_cannot_flood_or_steer_a_terminal():
    record = {"\x1b[2J\n": 1, "k" * 9000: 1} | {f"f{j}": {f"g{k}": 1 for k in range(50)} for j in range(99)}
    (problem,) = run(Settings(), [json.dumps(record | {"y": 1}).encode()])[0].problems(overall=True)
    assert problem.text.isprintable()
    assert len(problem.text) < 1000
    assert ", y." in problem.text


def test_it_works_without_a_processor():
    settings = Settings(**FLAT | {"label_field": "truth.y"})
    reader = Reader(settings)
    diagnosis = Diagnosis(settings, reader)
    for record in numbered(events()):
        diagnosis.note(record, reader.read(record))
    assert diagnosis.problems() == run(settings, events())[0].problems() != []
