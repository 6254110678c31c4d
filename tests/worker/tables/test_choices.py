"""The columns that a user names, and the notices for all that is left out."""

import datetime as dt
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cdm.values import feature_value
from tests.worker.tables.samples import as_csv, clean_rows, opened, read
from tests.worker.tables.test_formats import FORMATS, as_json_lines, as_parquet, as_xlsx
from worker.errors import UserError
from worker.settings import Settings
from worker.tables import open_table, text

NESTED = [as_json_lines, as_parquet]
NOON = 1_782_907_200_000


@pytest.mark.parametrize("form", FORMATS)
def test_predictions_come_as_labels_and_categories_with_their_text(saved, form):
    rows = [row | {"count": [3, None, 1][i % 3]} for i, row in enumerate(clean_rows(6))]
    table = opened(saved(FORMATS[form](rows)), prediction_field="COUNT")
    (batch,) = table
    assert "count" not in table.names
    assert batch.predictions == ["3", None, "1"] * 2
    assert batch.texts == {feature_value(row["colour"]): row["colour"] for row in rows}


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        (["2026-07-01T14:00+02:00", "", "2026-07-01 11:00:00Z"], ""),
        (["1 Jul 2026 12:00", "NA", "1 Jul 2026 11:00"], ""),
        ([NOON // 1000, "", NOON - 3_600_000], ""),
        ([46204.5, "", 46204.458333], "column 'when' holds spreadsheet days"),
    ],
)
def test_the_named_time_is_read_whatever_its_name_and_a_blank_is_no_time(saved, cells, note):
    rows = [{"date": "2020-01-01", "when": cell, "x": 0.5, "label": "a"} for cell in cells]
    table = opened(saved(as_csv(rows)), time_field="when")
    (batch,) = table
    assert table.names == ("x",)
    assert batch.times.tolist() == [NOON, -1, NOON - 3_600_000]
    assert batch.timestamps.tolist() == [NOON, NOON, NOON - 3_600_000]
    assert batch.select(np.array([False, True, True])).times.tolist() == [-1, NOON - 3_600_000]
    assert "column 'date' is another time" in "".join(table.notices)
    assert note in "".join(table.notices)


@pytest.mark.parametrize(("label", "prediction"), [("a", None), ("NA", "NA")])
def test_na_is_no_prediction_unless_it_is_a_class(saved, label, prediction):
    table = opened(saved(f"x,guess,label\n0.5,NA,{label}\n"), prediction_field="guess")
    assert [batch.predictions for batch in table] == [[prediction]]
    assert len(table.notices) == (prediction is None)


def test_a_named_time_in_small_numbers_is_seconds_with_a_notice(saved):
    found = read(saved("t,x,label\n0,0.5,a\n1.5,0.5,a\n"), time_field="t")
    assert found.times == [0, 1500]
    assert "taken for seconds" in found.notices


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_field": "colour"}, "row 2, column 'colour': 'red': the time is neither"),
        ({"time_field": "day"}, "day and month cannot be told apart"),
        ({"time_field": "when"}, r"no column 'when' \(--time-field\)"),
        ({"prediction_field": "guess"}, r"no column 'guess' \(--prediction-field\)"),
        ({"prediction_field": "LABEL"}, "cannot be the time, the prediction"),
        ({"text": ["plan"]}, r"no column 'plan' \(--text\)"),
    ],
)
def test_a_column_that_cannot_play_its_part_is_refused(saved, options, cause):
    with pytest.raises(UserError, match=cause):
        read(saved("x,colour,day,label\n0.5,red,01/02/2026,a\n"), **options)


def test_a_rare_word_among_levels_is_refused_with_the_way_to_call_them_text(saved):
    cells = ["pro" if i % 20 == 7 else 1 + i % 3 for i in range(400)]
    path = saved(as_csv([{"plan": cell, "label": "a"} for cell in cells]))
    with pytest.raises(UserError, match=r"'pro' is not a number.* --text plan$"):
        read(path)
    (batch,) = open_table(path, Settings(text="plan"))
    assert batch.rows[:, 0].tolist() == list(map(feature_value, cells))
    assert list(batch.texts.values()) == ["pro"]


@pytest.mark.parametrize("form", [as_csv, *NESTED])
def test_patterns_leave_out_every_column_that_fits(saved, form):
    row = {"x": 0.5, "tmp_a": 0.5, "TMP_b": 0.5, "f1": 0.5, "f10": 0.5, "label": "a"}
    found = read(saved(form([row])), ignore=["tmp_*", "f?", "meta.*"])
    assert found.names == ("x", "f10")
    assert "--ignore 'meta.*' matches no column" in found.notices


def test_a_flat_files_column_is_ignored_alone(saved):
    assert read(saved("x,x.1,label\n0.5,0.5,a\n"), ignore=["x"]).names == ("x.1",)


def test_settings_may_name_what_a_training_set_lacks(saved):
    settings = Settings(label_field="y", time_field="ts", prediction_field="guess", ignore="id")
    path = saved("x,guess,y\n0.5,b,a\n")
    table = open_table(path, settings, training=True)
    assert (table.names, next(iter(table)).labels) == (("x",), ["a"])
    with pytest.raises(UserError, match="no column 'ts'"):
        open_table(path, settings)
    with pytest.raises(UserError, match="no column 'id'"):
        open_table(path, settings, ignore=["id"], training=True)


@pytest.mark.parametrize("form", NESTED)
@pytest.mark.parametrize(("label", "kind"), [(["a", "b"], "a list"), ({"name": "a"}, "an object")])
def test_a_label_cannot_be_a_list_but_can_be_a_place_in_one(saved, form, label, kind):
    path = saved(form([{"x": 0.5, "label": label}]))
    with pytest.raises(UserError, match=f"a label cannot be {kind}.*--label, from label"):
        read(path)
    assert read(path, "label.0" if kind == "a list" else "label.name").labels == ["a"]


@pytest.mark.parametrize("form", NESTED)
@pytest.mark.parametrize("grows_at", [1500, 3000])
def test_a_list_that_grows_is_watched_or_noticed(saved, form, grows_at):
    rows = [{"v": [0.5] * (2 if i < grows_at else 6), "x": 0.5, "label": "a"} for i in range(grows_at + 100)]
    found = read(path := saved(form(rows)))
    watched = grows_at < 2000
    assert np.isfinite(found.rows[[0, -1]]).sum(axis=1).tolist() == [3, 7 if watched else 3]
    assert ("'v[2]' in row 3001" in found.notices) != watched
    assert not read(path, ignore=["v"]).notices


@pytest.mark.parametrize("form", NESTED)
def test_a_list_that_starts_null_is_noticed(saved, form):
    rows = [{"v": None if i < 2500 else [0.5], "x": 0.5, "label": "a"} for i in range(2600)]
    assert "'v[0]' in row 2501" in read(saved(form(rows))).notices


def test_parquet_maps_and_lists_of_lists_flatten_as_json_does(saved, tmp_path):
    rows = [{"m": {"p": 0.5, "q": 1.5}, "v": [[1.5], [2.5, 3.5]], "label": "a"}] * 2000
    rows += [{"m": None, "v": None, "label": "a"}, {"m": {"q": 2.5, "new": 1.5}, "v": [], "label": "a"}]
    kinds = {
        "m": pa.map_(pa.string(), pa.float64()),
        "v": pa.list_(pa.list_(pa.float64())),
        "label": pa.string(),
    }
    pq.write_table(pa.Table.from_pylist(rows, pa.schema(kinds)), tmp_path / "p")
    found, expected = read(tmp_path / "p"), read(saved(as_json_lines(rows)))
    assert found.names == expected.names == ("m.p", "m.q", "v[0][0]", "v[1][0]", "v[1][1]")
    np.testing.assert_array_equal(found.rows, expected.rows)
    assert found.notices == expected.notices
    assert "'m.new' in row 2002" in found.notices


def test_two_columns_of_one_name_are_refused(saved, tmp_path):
    with pytest.raises(UserError, match=r"row 1 has two values named 'a\.b'"):
        read(saved(json.dumps({"a.b": 1, "a": {"b": 2}, "label": "a"})))
    pq.write_table(pa.table([[0.5], [1.5], ["a"]], ["x", "x", "label"]), tmp_path / "p")
    with pytest.raises(UserError, match="2 columns are named 'x'"):
        read(tmp_path / "p")


def test_all_else_that_is_left_out_is_noticed(saved, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 4096)
    late = "x,,label\n" + "0.5,,a\n" * 3000 + "0.5,7,a\n"
    assert "column 2 has no name" in read(saved(late)).notices
    sheet = as_xlsx([["x", "label"], *[[0.5, "a"]] * 150, [0.5, "a", None, 7]])
    assert "'D' in row 152" in read(saved(sheet)).notices
    arff = "@relation r\n@attribute x real\n@attribute label {a}\n@data\n0.5,a,{3}\n"
    assert "weights are left out" in read(saved(arff)).notices
    record = json.dumps({"id": 1, "label": "a", "features": [0.5]})
    assert "column 'id' is outside 'features'" in read(saved(record)).notices
    assert "column 'y' is not among" in read(saved("x,y,label\n0.5,0.5,a\n"), features=["x"]).notices


HOURS = np.arange(6000)
ORDERS = {
    "in order": (HOURS, None),
    "a little late": (HOURS + np.random.default_rng(0).integers(-30, 30, 6000), None),
    "class after class": (HOURS % 1000, None),
    "constant": (HOURS * 0, None),
    "newest first": (HOURS[::-1], "run backwards"),
    "newest first, by the day": (HOURS[::-1] // 24 * 24, "run backwards"),
    "newest day first": (HOURS.reshape(-1, 24)[::-1].ravel(), "run backwards"),
    "newest first in each class": (HOURS[::-1] % 1000, "run backwards"),
    "shuffled": (np.random.default_rng(0).permutation(HOURS), "are in no order"),
}


@pytest.mark.parametrize("order", ORDERS)
def test_times_that_run_backwards_are_noticed(saved, monkeypatch, order):
    monkeypatch.setattr(text, "CHUNK_BYTES", 30_000)
    hours, fault = ORDERS[order]
    times = [dt.datetime(2026, 1, 1) + dt.timedelta(hours=hour) for hour in hours.tolist()]
    notices = read(saved(as_csv([{"at": time, "x": 0.5, "label": "a"} for time in times]))).notices
    assert f"the times in column 'at' {fault}" in notices if fault else "the times" not in notices


def test_features_that_the_first_records_lack_are_named(saved):
    records = [{"label": "a", "features": {"a": 0.5}}] * 2000
    records += [{"label": "a", "id": 1, "features": {"A": 0.5, "tmp": 1}}]
    table = open_table(saved(as_json_lines(records)), Settings(ignore="tmp"))
    assert sum(map(len, table)) == 2001
    assert (table.unplaced, table.late_fields) == (["A"], ["id", "features.A"])


@pytest.mark.parametrize(("field", "why"), [("y", "pass it to --label"), ("nope", "no such column")])
def test_a_label_field_that_is_not_used_is_noticed(saved, field, why):
    assert why in read(saved("x,y,label\n0.5,0.5,a\n"), label_field=field).notices
