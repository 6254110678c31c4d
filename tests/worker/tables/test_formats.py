import bz2
import gzip
import io
import json
import lzma
import math
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cdm.values import feature_value
from tests.worker.tables.samples import FEATURES, as_csv, assert_holds, clean_rows, read
from worker.errors import UserError
from worker.tables import read_table, text

ROWS = clean_rows()


def as_json_lines(rows):
    return "".join(json.dumps(row, default=str) + "\n" for row in rows)


def as_parquet(rows):
    pq.write_table(pa.Table.from_pylist(rows), file := io.BytesIO(), row_group_size=50)
    return file.getvalue()


def as_xlsx(*sheets):
    book = openpyxl.Workbook(write_only=True)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"sheet {number}")
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def cells(rows):
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def as_arff(rows):
    kinds = {
        "time": 'date "yyyy-MM-dd HH:mm:ss"',
        "colour": "string",
        "ok": "{False,True}",
        "label": "{NA,café}",
    }
    header = "".join(f"@ATTRIBUTE '{name}' {kinds.get(name, 'numeric')}\n" for name in rows[0])
    lines = (
        ",".join("?" if v is None else f"'{v}'" if " " in str(v) else str(v) for v in r.values())
        for r in rows
    )
    return f"% a comment\n\n@RELATION test\n{header}\n@DATA\n% another\n" + "\n".join(lines)


def zipped(data, *others):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("rows", *others):
            archive.writestr(name, data)
    return file.getvalue()


FORMATS = {
    "csv": lambda rows: as_csv(rows).encode(),
    "tsv": lambda rows: as_csv(rows, delimiter="\t").encode(),
    "json lines": lambda rows: as_json_lines(rows).encode(),
    "json array": lambda rows: json.dumps(rows, default=str, indent=1).encode(),
    "parquet": as_parquet,
    "arff": lambda rows: as_arff(rows).encode(),
    "xlsx": lambda rows: as_xlsx(cells(rows)),
}
COMPRESSIONS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_table(saved, form):
    assert_holds(read(saved(FORMATS[form](ROWS))), ROWS)


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_compression_is_undone(saved, compression, form):
    assert_holds(read(saved(COMPRESSIONS[compression](FORMATS[form](ROWS)))), ROWS)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_every_format_can_come_on_standard_input(monkeypatch, form, packed):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(packed(FORMATS[form](ROWS)))))
    assert_holds(read("-"), ROWS)


@pytest.mark.parametrize("form", ["csv", "json lines", "parquet", "arff"])
def test_a_long_table_comes_in_batches_that_add_up(saved, monkeypatch, form):
    monkeypatch.setattr(text, "CHUNK_BYTES", 10_001)
    rows = clean_rows(4500)
    assert_holds(read(saved(FORMATS[form](rows))), rows)


def test_reading_goes_no_further_than_the_batches_taken(saved, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 10_000)
    with read_table(saved("x,label\n" + "0.25,a\n0.5,b\n" * 50_000)) as table:
        batches = iter(table)
        next(batches)
        assert 0 < table.share_read() < 0.2


@pytest.mark.parametrize("form", [as_json_lines, as_parquet])
def test_sample_records_give_only_their_features(saved, form):
    records = [
        {
            "id": 7,
            "label": row["label"],
            "features": {name: row[name] for name in FEATURES},
            "time": row["time"],
        }
        for row in ROWS
    ]
    # Older versions of Arrow sort a struct's fields when they infer its type.
    assert_holds(read(saved(form(records))), ROWS, any_order=True)


def test_a_sample_records_other_fields_may_hold_anything(saved):
    records = [{"id": identity, "label": "a", "features": [0.5]} for identity in (1, 2, "oops", 4)]
    assert read(saved(as_json_lines(records))).rows.shape == (4, 1)


@pytest.mark.parametrize("form", [as_json_lines, as_parquet])
def test_features_in_a_list_have_no_names_and_keep_a_counter(saved, form):
    found = read(saved(form([{"label": 3.0, "features": [float(i), None]} for i in range(20)])))
    assert (found.names, set(found.labels)) == (None, {"3"})
    np.testing.assert_array_equal(found.rows, [[i, math.nan] for i in range(20)])


@pytest.mark.parametrize("form", [as_json_lines, as_parquet])
def test_a_list_of_another_length_is_refused_with_its_row(saved, form):
    records = [{"label": "a", "features": [0.5] * (3 if i == 0 else 2)} for i in range(9)]
    with pytest.raises(UserError, match=r"row 1\b.*list of"):
        read(saved(form(records)))


def test_sample_records_are_read_as_a_worker_reads_them(saved):
    features = ["NA", "1,5", " 2 ", "true", None]
    found = read(saved(as_json_lines([{"y": {"class": "a"}, "x": features}])), "y.class", features_field="x")
    np.testing.assert_array_equal(found.rows, [list(map(feature_value, features))])


def test_nested_json_is_flattened_and_late_keys_are_noticed(saved):
    rows = [{"label": "a", "size": {"w": 0.5, "h": math.nan}, "v": [1.5, 2.5]}] * 2001
    found = read(saved(as_json_lines([*rows, {"label": "a", "new": 1}])))
    assert found.names == ("size.w", "size.h", "v[0]", "v[1]")
    assert np.isnan(found.rows[-1]).all()
    assert "'new' in row 2002" in found.notices


@pytest.mark.parametrize("form", [as_json_lines, as_parquet])
def test_a_list_is_ignored_by_its_own_name(saved, form):
    rows = [{"label": "a", "x": 0.5, "tags": ["t"] * (i % 4)} for i in (2, 2, 1, 3, 0)]
    assert read(saved(form(rows)), ignore=["tags"]).names == ("x",)


def test_sparse_arff_rows_are_filled_with_zeros(saved):
    header = "@relation r\n@attribute a real\n@attribute b real\n@attribute label {no,'oh, yes'}\n@data\n"
    found = read(saved(header + "{1 2.5}\n{0 ?, 2 'oh, yes'}, {3}\n{}\n1,2,?\n"))
    assert found.labels == ["no", "oh, yes", "no", None]
    np.testing.assert_array_equal(found.rows, [[0, 2.5], [math.nan, 0], [0, 0], [1, 2]])


def test_the_sheet_with_the_label_is_read_wherever_its_table_stands(saved):
    table = [["Monthly export"], [], *([None, *row] for row in cells(ROWS)), [], [None, "Total", 1, 2]]
    found = read(saved(as_xlsx([["Read me"]], table)))
    assert_holds(found, ROWS)
    assert "read the sheet 'sheet 1', and not: sheet 0" in found.notices


def test_parquet_from_pandas_loses_its_index_and_keeps_its_categories(saved):
    frame = pd.DataFrame(ROWS, index=np.arange(len(ROWS)) ** 2).astype(
        {"colour": "category", "label": "category"}
    )
    assert_holds(read(saved(frame.to_parquet())), ROWS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"\n \n", "it is empty"),
        (b"x,label\n", "a header but no rows"),
        (gzip.compress(as_csv(ROWS).encode())[:-200], "damaged or cut short"),
        (as_parquet(ROWS)[:-200], "damaged or cut short"),
        (as_xlsx(cells(ROWS))[:-200], "damaged or cut short"),
        (zipped(b"x", "other"), "holds 2 files"),
        (zipped(b"x", "[Content_Types].xml"), "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as plain xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "it is not CSV"),
        (b'{"label": 1, "x": 2}\n{"label": 1, "x": \n', "line 2, character 18: not JSON"),
        (b'{"label": 1, "x": 2}\n[1]\n', "row 2 is not a JSON object"),
        (b'{"label": 1, "x": 2}\n' + b"[" * 100_000, "line 2 is nested too deeply"),
        (b'{"label": 1, "features": [1, [2]]}\n', "row 1: a feature must be"),
        (b"@relation r\n@attribute x real\n", "no @data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_its_name_and_the_cause(saved, content, cause):
    with pytest.raises(UserError, match=f"table: .*{cause}"):
        read(saved(content))


def test_a_missing_file_or_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(UserError, match="nothing: No such file"):
        read_table(tmp_path / "nothing")
    with pytest.raises(UserError, match="holds no files"):
        read_table(tmp_path)
