import dataclasses
import json
import re

import numpy as np
import pytest

from cdm.status import BrokenFeature
from tests.worker.processor.test_model import SETTINGS, packed
from tests.worker.streams import numbered, restore
from worker.cli.status_text import status_lines
from worker.clients.status import ClassRow, class_rows, model_fields, model_of, rows_of
from worker.errors import UserError
from worker.processor import Record
from worker.settings import Settings
from worker.state import SummaryDecoder
from worker.wire.samples import encode_sample

CALM = ClassRow("", 0, [0], "monitoring", 0, 1.0, 300, 44, 0.2, 1.0, None, 3, 0, 1, 1e5, {}, [], [], 0, None)


def row(label, **changes):
    return dataclasses.replace(CALM, label=label, **changes)


def table(lines):
    return [line.split() for line in lines[: lines.index("")]]


def test_dismissals_and_errors_have_columns_only_where_there_are_any():
    assert not {"DISMISSED", "ERROR"} & set(table(list(status_lines([row("a")], [], 1)))[0])
    rows = [row("a", phase="confirming", progress=0.4, dismissals=3, error_rate=0.125), row("b")]
    header, first, second = table(list(status_lines(rows, [], 2)))
    assert header[7:9] == ["DISMISSED", "ERROR"]
    assert (first[2:4], first[8:10], second[7:9]) == (["confirming", "40%"], ["3", "12.5%"], ["0", "-"])


def test_thousands_of_classes_fit_a_screen_with_the_urgent_ones_on_it():
    rows = [row(f"c{i}", warnings=[f"correlation {i}"], warning_kinds=["dependence"]) for i in range(5000)]
    rows += [row("quiet"), row("suspect", phase="confirming"), row("x" * 200, phase="held")]
    lines = list(status_lines(rows, [], 10))
    assert [cells[0] for cells in table(lines)[-4:]] == ["c7", "suspect", "x" * 200, "…"]
    assert lines[-4:] == [
        "… and 4,993 less urgent: name a class, or give --all",
        "",
        "[1] 5,000 classes, such as c0: correlation 0",
        "Monitors: monitoring 5,001, confirming 1, held 1",
    ]
    assert len(lines[1]) < 130
    assert len(list(status_lines(rows, [], len(rows)))) == len(rows) + 4


def test_a_warning_that_quotes_a_feature_stays_text():
    warned = row("a", warnings=["\x1b[2Jspeed rises\nwith time"], warning_kinds=["clock"])
    assert list(status_lines([warned], [], 1))[-1] == r"[1] \x1b[2Jspeed rises\nwith time"


def test_classes_can_be_named():
    rows = [row("3"), row("fan"), row("pump")]
    assert rows_of(rows, ["pump", "3.0"]) == [rows[0], rows[2]]
    with pytest.raises(UserError, match=r"no class 'pmup'; did you mean 'pump'\?"):
        rows_of(rows, ["pmup"])


def checkpoint(items, settings=SETTINGS):
    checkpointer, decoder = restore(settings, []), SummaryDecoder(Settings(), 0)
    checkpointer.processor.process(items)
    for key, value in checkpointer.changes():
        decoder.add(key, value)
    return decoder.summary(decoder.position, 0)


def hourly(label, days):
    rows = np.random.default_rng(0).normal(size=(24 * days, 2)).tolist()
    return [
        Record(encode_sample(label, row), offset=n, timestamp=1_700_000_000_000 + 3_600_000 * n)
        for n, row in enumerate(rows)
    ]


def test_a_class_that_stopped_is_told_from_the_times_of_the_other_partitions():
    rows = class_rows({0: checkpoint(hourly("gone", 30)), 1: checkpoint(hourly("busy", 90))})
    assert [(row.label, row.stopped, row.warning_kinds) for row in rows] == [
        ("busy", False, []),
        ("gone", True, ["stopped"]),
    ]
    assert table(list(status_lines(rows, [], 2)))[2][:3] == ["gone", "0", "stopped"]


def test_one_timestamp_in_the_future_stops_no_other_class():
    wrong = [Record(encode_sample("wrong", [1.0]), timestamp=2**45)]
    rows = class_rows({0: checkpoint(hourly("busy", 30)), 1: checkpoint(wrong)})
    assert not any(row.stopped for row in rows)


def test_a_broken_feature_is_in_the_table_and_in_the_json():
    found = checkpoint(hourly("a", 30))
    found.classes["a"] = dataclasses.replace(
        found.classes["a"], broken=(BrokenFeature("speed", "stuck", 1000),)
    )
    [row] = class_rows({0: found})
    assert row.broken == [{"name": "speed", "what": "stuck", "since": 1000}]
    lines = list(status_lines([row], [], 1))
    assert ", broken" in lines[1]
    assert lines[3].startswith("[1] broken now: 'speed' (stuck since 1970-01-01 00:00:01 UTC)")


def test_the_text_begins_with_the_model_under_the_workers_settings():
    found = checkpoint(numbered(packed(1000)) + hourly("a", 1))
    rows, model = class_rows({0: found}), model_of({0: found})
    lines = list(status_lines(rows, [found.position], 1, model))
    assert re.fullmatch(r"Model: recent error rate \d\d\.\d%, target 10.0%, budget 30 errors", lines[0])
    assert re.fullmatch(
        r"  Version v2: error rate .*% of the budget spent.*, spending .* errors a day", lines[1]
    )
    assert lines[2].endswith("within the target")
    assert lines[3].startswith("  Class shares: ")
    assert rows[0].share == pytest.approx(0.45, abs=0.05)
    fields = json.loads(json.dumps(model_fields(model)))
    assert (fields["error_budget"], fields["versions"][0]["version"]) == (30, "v2")
    assert next(status_lines([], [found.position], 1)) == "Model: no outcomes yet"
