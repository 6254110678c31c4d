"""What each column is taken for, and what is refused as ambiguous."""

import math

import numpy as np
import pytest

from cdm.values import feature_value
from tests.worker.tables.samples import as_csv, clean_rows, read
from worker.errors import UserError
from worker.tables import read_table, text


def column(name, cells, separator=","):
    return as_csv([{"x": 0.5, name: cell, "label": "a"} for cell in cells], delimiter=separator).replace(
        "0.5", "7"
    )


def test_labels_have_one_spelling_and_only_a_blank_is_unlabelled(saved):
    labels = ["NA", "null", "nan", "3.0", " 3", "03", "TRUE", ""]
    found = read(saved("x,label\n" + "".join(f"0.5,{label}\n" for label in labels)))
    assert found.labels == ["NA", "null", "nan", "3", "3", "03", "true", None]


def test_labels_follow_the_decimal_comma(saved):
    assert read(saved("x;label\n0,25;1,0\n0,5;2,5\n")).labels == ["1", "2.5"]


def test_a_class_called_total_is_no_row_of_totals(saved):
    assert read(saved("label,x\ntotal,0.5\npart,0.5\ntotal,0.5\n")).labels == ["total", "part", "total"]


def test_ignored_and_kept_columns_are_no_features(saved):
    table = read_table(saved("x,Note,concept,y\n0.5,oops,1.0,a\n"), "Y", ["note"], keep=["concept"])
    assert table.names == ("x",)
    assert [batch.kept for batch in table] == [{"concept": ["1"]}]


@pytest.mark.parametrize(
    ("options", "flag"), [({"label": "klass"}, "--label"), ({"ignore": ["klass"]}, "--ignore")]
)
def test_an_unknown_column_is_refused_with_the_list_of_columns(saved, options, flag):
    with pytest.raises(UserError, match=rf"no column 'klass' \({flag}\). The columns are: x, y, label$"):
        read_table(saved("A title\nx;y;label\n1,5;2,5;a\n"), **options)


def test_a_hostile_header_cannot_reach_the_terminal(saved):
    with pytest.raises(UserError, match=r"x\\x1b\[2J"):
        read_table(saved("x\x1b[2J,y\n1,2\n"))
    assert "\x1b" not in read(saved("x\x1b[2J,label\nred,a\n")).notices


@pytest.mark.parametrize("row", [0, 2, 4000])
def test_a_stray_word_among_numbers_is_refused_with_its_row_and_column(saved, monkeypatch, row):
    monkeypatch.setattr(text, "CHUNK_BYTES", 4096)
    cells = [i % 5 / 4 for i in range(max(4, row + 1))]
    cells[row] = "about 3"
    with pytest.raises(UserError, match=f"row {row + 4}, column 'size': 'about 3' is not a number"):
        read(saved("Title\n\n" + column("size", cells)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (column("n", ["1,234", "5,678"]), r"row 2, column 'n': '1,234' may be 1234 or 1.234"),
        (column("n", ["1.25", "2.25", "3,25"]), r"row 4, column 'n': '3,25' does not fit .* decimal point"),
        (column("n", ["2 kg", "3 kg", "500 g"]), r"row 4, column 'n': '500 g' is not a number"),
        (column("n", ["1", "2", "#DIV/0!"]), r"row 4, column 'n': '#DIV/0!' is not a number"),
        (
            column("t", ["2026-02-27", "2026-02-28", "2026-02-31"]),
            r"row 4, column 't': '2026-02-31' is not a time",
        ),
        ("x,y,label\n1,2,a\n\n1,a\n", "row 4 has 2 cells where the header has 3"),
        ("x,y,label\n1,2,a\n1,2,5,a\n", "row 3 has 4 cells where the header has 3"),
        ('x,label\n1,a\n2,"b\n3,c\n', "row 3 opens a quote that is never closed"),
        ("n;label\n987;a\n1.234;a\n", r"row 3, column 'n': '1.234' may be 1.234 or 1234"),
        ("x,x,label\n1,2,a\n", "2 columns are named 'x'"),
        ("x,label,label\n1,a,b\n", "2 columns are named 'label'"),
        ("date,label\n2026-01-01,a\n", "no column is left to be a feature"),
    ],
    ids=range(12),
)
def test_what_is_ambiguous_is_refused_with_its_place(saved, content, cause):
    with pytest.raises(UserError, match=cause):
        read(saved(content))


@pytest.mark.parametrize(
    ("content", "numbers"),
    [
        ("a;b;label\n1.234;0,5;x\n", [1234, 0.5]),
        ("a;b;label\n1.234;0.5;x\n", [1.234, 0.5]),
        ("a;b;label\n1,234;0,5;x\n", [1.234, 0.5]),
        ("a,b,label\n1.234,5,x\n", [1.234, 5]),
        ('a,b,label\n"1,234",0.5,x\n', [1234, 0.5]),
        ("a,b,label\n-inf,12%,x\n", [-math.inf, 12]),
    ],
)
def test_a_mark_that_a_column_leaves_open_follows_the_other_columns(saved, content, numbers):
    assert read(saved(content)).rows.tolist() == [numbers]


@pytest.mark.parametrize(
    "cells", [["1", "2", "3", "4+"], ["1st", "2nd", "none"], ["v1.2", "v1.3"], ["4K", "8K"]]
)
def test_levels_are_categories_coded_as_a_worker_codes_them(saved, cells):
    found = read(saved(column("level", cells * 10)))
    assert found.rows[:, 1].tolist() == list(map(feature_value, cells * 10))


@pytest.mark.parametrize("late", ["2.25", "red"])
def test_a_column_that_starts_empty_takes_the_kind_of_its_first_values(saved, monkeypatch, late):
    monkeypatch.setattr(text, "CHUNK_BYTES", 4096)
    found = read(saved(column("late", [""] * 4000 + [late] * 3)))
    np.testing.assert_array_equal(found.rows[3999:, 1], [math.nan, *[feature_value(late)] * 3])


def test_a_word_for_nothing_is_one_category_before_and_after_others_appear(saved, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 4096)
    cells = ["none"] * 4000 + ["minor", "none"]
    assert read(saved(column("damage", cells))).rows[:, 1].tolist() == list(map(feature_value, cells))


def test_dates_that_could_be_either_way_round_are_neither_guessed_nor_features(saved):
    found = read(saved(column("day", ["01/02/2026", "02/02/2026"])))
    assert (found.names, found.times) == (("x",), None)
    assert "column 'day' has dates like '01/02/2026'" in found.notices


def test_a_blank_time_is_the_time_before_it(saved):
    found = read(saved(column("date", ["", 20260101, "", 20260102])))
    assert found.times == [1_767_225_600_000] * 3 + [1_767_312_000_000]


def test_a_duration_is_a_feature_but_a_clock_in_any_unit_is_not(saved):
    durations = np.random.default_rng(0).integers(30_000, 70_000, 50)
    assert read(saved(column("response_time", durations))).names == ("x", "response_time")
    assert read(saved(column("Time", np.arange(50) // 3))).names == ("x",)


def test_a_column_that_only_rises_is_pointed_out(saved):
    assert "column 'order' only ever rises" in read(saved(column("order", np.arange(300) * 3))).notices


def test_a_second_time_is_no_feature_either(saved):
    found = read(saved(as_csv([row | {"seen": row["time"], "hour": "12:30"} for row in clean_rows()])))
    assert not {"time", "seen", "hour"} & set(found.names)
