"""Several paths, a pattern or a folder are one table, in the order of its times."""

import numpy as np
import pandas as pd
import pytest

from tests.worker.tables.samples import read
from worker.errors import UserError
from worker.settings import Settings
from worker.tables import open_table, text

ROWS = 3000


@pytest.fixture
def history():
    rng = np.random.default_rng(0)
    times = pd.date_range("2026-03-01", periods=ROWS, freq="6min")
    return pd.DataFrame(
        {
            "at": times,
            "x": rng.normal(size=ROWS).round(3),
            "region": rng.choice(["north", "south/east"], ROWS),
            "label": rng.choice(["a", "b"], ROWS),
        }
    )


def assert_same(paths, history, tmp_path):
    history.to_parquet(tmp_path / "whole")
    found, expected = read(paths), read(tmp_path / "whole")
    assert (found.names, found.labels, found.times) == (expected.names, expected.labels, expected.times)
    np.testing.assert_array_equal(found.rows, expected.rows)
    return found


@pytest.mark.parametrize("keys", [["day"], ["date"], ["label", "day"], ["region"]], ids=str)
def test_a_partitioned_parquet_folder_is_one_table(history, tmp_path, keys):
    calendar = {"day": history["at"].dt.day, "date": history["at"].dt.date}
    shuffled = history.assign(**{key: calendar[key] for key in keys if key in calendar})
    shuffled.sample(frac=1, random_state=0).to_parquet(tmp_path / "folder", partition_cols=keys, index=False)
    (tmp_path / "folder" / "_SUCCESS").touch()
    history[:0].to_parquet(tmp_path / "folder" / "empty.parquet")
    assert_same(tmp_path / "folder", history, tmp_path)
    assert_same(tmp_path / "folder" / "*=*", history, tmp_path)


def test_files_of_any_format_and_column_order_are_merged_by_time(history, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 4096)
    history[0::3].to_csv(tmp_path / "part-1.csv", index=False)
    history[1::3].iloc[:, ::-1].to_csv(tmp_path / "part-2.csv.gz", index=False, sep=";")
    history[2::3].to_parquet(tmp_path / "part-3", index=False)
    (tmp_path / "part-4").touch()
    assert_same(tmp_path / "part-*", history, tmp_path)
    table = open_table([tmp_path / "part-3", tmp_path / "part-*"], Settings())
    assert (len(table.paths), sum(map(len, table)), table.share_read()) == (4, ROWS, 1)


def test_without_times_the_files_follow_each_other_by_their_numbers(tmp_path):
    for number in (10, 9, 1):
        (tmp_path / f"part-{number}.csv").write_text(f"x,label\n{number}.5,a\n")
    found = read(tmp_path)
    assert found.rows[:, 0].tolist() == [1.5, 9.5, 10.5]
    assert "one after another" in found.notices


def test_files_whose_columns_differ_are_refused_unless_those_are_ignored(tmp_path):
    (tmp_path / "a.csv").write_text("x,old,label\n0.5,1,a\n")
    (tmp_path / "b.csv").write_text("x,new,label\n1.5,1,a\n")
    with pytest.raises(
        UserError, match=r"b\.csv: its columns differ from those of .*a\.csv: it lacks old and adds new"
    ):
        read(tmp_path)
    assert read(tmp_path, ignore=["old", "new"]).rows.tolist() == [[0.5], [1.5]]


def test_json_files_may_differ_in_their_keys_as_rows_may(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"x": 0.5, "y": 0.5, "label": "a"}')
    (tmp_path / "b.jsonl").write_text('{"x": 1.5, "z": 0.5, "label": "a"}')
    found = read(tmp_path)
    np.testing.assert_array_equal(found.rows, [[0.5, 0.5], [1.5, np.nan]])
    assert "left out, as the first rows have no such column: 'z'" in found.notices


@pytest.mark.parametrize("rows_before", [20, 2500])
def test_a_bad_cell_is_named_with_its_file(tmp_path, rows_before):
    (tmp_path / "a.csv").write_text("x,label\n" + "0.5,a\n" * rows_before)
    (tmp_path / "b.csv").write_text("x,label\n0.5,a\noops,a\n")
    with pytest.raises(UserError, match=r"(row 3 of .*b\.csv|b\.csv: row 3), column 'x': 'oops'"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        (["*.tsv"], "no file matches"),
        (["a.csv", "gone.csv"], "there is no file 'gone.csv'"),
        (["a.csv", "-"], "a pipe cannot be one of several"),
        (["empty"], "holds no files"),
        (["delta"], "Delta table"),
    ],
)
def test_what_is_no_table_is_refused(tmp_path, monkeypatch, paths, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("x,label\n0.5,a\n")
    (tmp_path / "empty").mkdir()
    (tmp_path / "delta" / "_delta_log").mkdir(parents=True)
    with pytest.raises(UserError, match=cause):
        read(paths)
