"""Settings that do not fit the records are named, with the fields that the records do have."""

import json

import numpy as np
import pytest

from tests.worker.streams import lists, maps, numbered, restore, run, shifting_rows, table_of
from worker.errors import UserError
from worker.processor import Processor, prepare_thresholds
from worker.reading import BatchReader, Diagnosis, Reader
from worker.settings import Settings
from worker.state import Checkpointer
from worker.wire.samples import encode_sample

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
    "text as the time": (
        FLAT | {"time_field": "secret"},
        events(),
        "unreadable",
        "time_field",
        "neither a number",
    ),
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
    "no such version": (FLAT | {"version_field": "m"}, events(), "no_version", "version_field", "'m'"),
    "no such category": (FLAT | {"text": "code"}, events(), "no_text", "text", "'code'"),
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


def problems_of(settings, items):
    """The problems that a worker and ingest find, which must be the same."""
    processor, reader, records = Processor(settings, 0), BatchReader(settings), numbered(items)
    for start in range(0, len(records), 100):
        processor.process(records[start : start + 100])
        reader.read(records[start : start + 100])
    found = processor.problems()
    assert [problem.kind for problem in reader.diagnosis.problems()] == [
        p.kind for p in found if p.kind != "renamed"
    ]
    return found


@pytest.mark.parametrize("unlabelled", ["skip", "watch"])
def test_sparse_labels_are_normal_and_counted(unlabelled):
    items = [
        labelled if i % 20 == 19 else blank
        for i, (labelled, blank) in enumerate(zip(events(3000), events(3000, y=None), strict=True))
    ]
    settings = Settings(**FLAT, unlabelled=unlabelled)
    assert problems_of(settings, items[:15]) == problems_of(settings, items) == []
    assert run(settings, items)[0].counts.unlabelled == 2850


def test_sparse_labels_do_not_hide_that_all_labelled_records_are_refused():
    items = (events(19, y=None) + events(1, y=[1])) * 20
    assert problems_of(Settings(**FLAT), items)[0].kind == "refused"


def test_labels_that_stop_are_reported():
    [problem] = problems_of(Settings(**FLAT), events(500) + events(1500, y=None, truth=1))
    assert "labels have stopped" in problem.text
    assert problem.text.endswith("secret, truth")


@pytest.mark.parametrize("setting", ["prediction_field", "version_field", "time_field"])
def test_a_field_that_disappears_is_reported_with_the_fields_that_are_present_now(setting):
    settings, items = (
        Settings(**FLAT | {setting: "old", "ignore": "id,new"}),
        events(3000, old=1) + events(3000, new=1),
    )
    [problem] = problems_of(settings, items)
    assert (problem.setting, problem.text.rpartition(": ")[2]) == (setting, "id, y, x.a, x.v.0, secret, new")
    assert [problem.setting for problem in run(settings, items)[0].problems(overall=True)] == [setting]


def test_renamed_features_are_named_in_the_alert_and_in_a_standing_warning():
    rows = shifting_rows(4000)[:2000]
    items = maps(rows[:600]) + maps(rows[600:], names=["A", "B", "c"])
    [problem] = problems_of(Settings(), items)
    [alert] = run(Settings(), items)[1].alerts
    assert problem.text in alert.warnings
    assert "no longer have 'a', 'b' but have 'A', 'B'" in problem.text
    assert alert.summary.endswith("the records now have 'A', 'B'.")
    first, records = Processor(Settings(), 0), numbered(items)
    first.process(records[: alert.offset])
    restored = restore(Settings(), Checkpointer(first, "source").changes()).processor
    assert restored.process(records[alert.offset :]).alerts == [alert]
    assert problems_of(Settings(), items + maps(rows) * 2) == []


def test_renamed_features_of_a_table_are_named_too():
    rows, processor = shifting_rows(4000)[:1000], Processor(Settings(), 0)
    rows[600:, :2] = np.nan
    [alert] = processor.process_rows(table_of(["x"] * 1000, rows, names=("a", "b", "c")), ["A", "B"]).alerts
    [problem] = processor.problems(overall=True)
    assert problem.text in alert.warnings
    assert "no longer have 'a', 'b' but have 'A', 'B'" in problem.text


def test_a_new_feature_beside_a_sparse_one_is_no_renaming():
    sparse = [{"a": i} | ({"b": 1} if i % 5 == 0 else {}) for i in range(3000)]
    items = [encode_sample("x", one | ({"added": 1} if i > 100 else {})) for i, one in enumerate(sparse)]
    assert problems_of(Settings(), items) == []
