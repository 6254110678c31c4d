"""Reading X, y, times and predictions. Whole monitors meet the same forms in test_frames.py."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from cdm.inputs import read_samples
from cdm.values import feature_value

NAN, RED = np.nan, feature_value("red")
ROWS = [
    {"age": 31, "ok": True, "colour": "red", "geo": {"lat": 1.5}, "vec": [0.25, 0.5]},
    {"age": None, "ok": None, "colour": None, "geo": None, "vec": None},
    {"age": 2**60, "ok": False, "colour": " 7 ", "geo": {"lat": None}, "vec": [3.0]},
]
NAMES = ("age", "ok", "colour", "geo.lat", "vec[0]", "vec[1]")
VALUES = [[31, 1, RED, 1.5, 0.25, 0.5], [NAN] * 6, [2**60, 0, 7, NAN, 3, NAN]]
FRAMES = {
    "pandas": pd.DataFrame,
    "pandas, nullable": lambda rows: pd.DataFrame(rows).convert_dtypes().astype({"colour": "category"}),
    "pandas, from Arrow": lambda rows: pa.Table.from_pylist(rows).to_pandas(),
    "pandas, on Arrow": lambda rows: pa.Table.from_pylist(rows).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "polars, lazy": lambda rows: pl.LazyFrame(rows).cast({"colour": pl.Categorical}),
    "Arrow": pa.Table.from_pylist,
    "Arrow batch": pa.RecordBatch.from_pylist,
    "dicts": list,
    "columns": lambda rows: {name: [row[name] for row in rows] for name in rows[0]},
    "pandas rows": lambda rows: [row for _, row in pd.DataFrame(rows).iterrows()],
}


@pytest.mark.parametrize("form", FRAMES)
def test_blanks_categories_and_nesting_read_alike(form):
    samples = read_samples(FRAMES[form](ROWS), list("abc"))
    assert (samples.names, samples.texts) == (NAMES, {RED: "red"})
    assert_array_equal(samples.rows, VALUES)
    assert samples.rows.flags.c_contiguous


@pytest.mark.parametrize("form", FRAMES)
@pytest.mark.parametrize("row", range(3))
def test_a_batch_need_not_show_all_of_a_list_or_object(form, row):
    make, one = FRAMES[form], slice(row, row + 1)
    frame = make(ROWS[one]) if form == "columns" else make(ROWS)[one]
    known = NAMES[::-1]
    assert_array_equal(read_samples(frame, ["a"], width=6, known=known).rows, [VALUES[row][::-1]])


@pytest.mark.parametrize("form", FRAMES)
@pytest.mark.parametrize("time", [dt.datetime(2026, 1, 1), dt.date(2026, 1, 1), dt.time(9), dt.timedelta(1)])
def test_a_column_of_times_is_refused_with_the_remedy(form, time):
    with pytest.raises(ValueError, match=r"column 'at' of X holds times.*times="):
        read_samples(FRAMES[form]([{"x": 1.0, "colour": "red", "at": time}] * 2), ["a", "b"])


@pytest.mark.parametrize(
    ("X", "names"),
    [
        ({"p": 1, "q": [2, 3]}, ("p", "q[0]", "q[1]")),
        ({"q": np.array([1, 2, 3])}, ("q[0]", "q[1]", "q[2]")),
        (pd.Series({"p": 1, "q": 2, "r": 3}), ("p", "q", "r")),
        (pd.DataFrame([[1, 2, 3]], columns=[10, 20, 30]).iloc[0], ("10", "20", "30")),
        (pl.Series([1, 2, 3]), None),
        (sparse.csr_matrix([[1, 2, 3]]), None),
    ],
    ids=str,
)
@pytest.mark.parametrize("y", ["cat", ["cat"], np.str_("cat")], ids=repr)
def test_one_row_is_taken(X, names, y):
    samples = read_samples(X, y)
    assert (samples.rows.tolist(), samples.names, samples.labels) == ([[1, 2, 3]], names, ["cat"])


@pytest.mark.parametrize("X", [[1, "2", 3.0], (1, 2, 3), np.arange(1, 4)], ids=repr)
def test_a_flat_list_with_a_lone_label_is_one_row(X):
    assert read_samples(X, 5).rows.tolist() == [[1, 2, 3]]


MATRIX = np.array([[0.0, 1], [2, 0], [0, 0]])


@pytest.mark.parametrize(
    "X",
    [
        sparse.csr_matrix(MATRIX),
        sparse.coo_array(MATRIX),
        sparse.dok_array(MATRIX),
        pd.DataFrame(MATRIX).astype(pd.SparseDtype(float, 0)),
        pd.concat([pd.DataFrame(MATRIX[:, :1]), pd.DataFrame(MATRIX[:, 1:]).astype(object)], axis=1),
        pd.DataFrame(MATRIX, columns=pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])).astype("Float32"),
        pd.DataFrame(MATRIX).map(Decimal),
        pd.Series(list(MATRIX), name="vec"),
        pd.Series(list(MATRIX)).to_numpy(),
        pl.DataFrame({"vec": MATRIX}),
        pl.DataFrame(MATRIX).cast(pl.Decimal(10, 2)),
        pa.table({"vec": pa.array(MATRIX.tolist(), pa.list_(pa.float32(), 2))}),
        {"vec": MATRIX},
        {"p": pl.Series(MATRIX[:, 0]), "q": pa.array(MATRIX[:, 1])},
        np.rec.fromarrays(MATRIX.T, names="p,q"),
    ],
    ids=lambda X: type(X).__name__,
)
def test_other_holders_of_a_matrix(X):
    assert_array_equal(read_samples(X, [1, 2, 3]).rows, MATRIX)


def test_a_masked_value_is_blank():
    assert_array_equal(read_samples(np.ma.masked_equal([[1, -9]], -9), ["a"]).rows, [[1, NAN]])


def test_a_dict_may_leave_a_key_out_but_a_frame_no_column():
    assert_array_equal(read_samples({"q": 1}, "a", width=2, known=("p", "q")).rows, [[NAN, 1]])
    for frame in pd.DataFrame({"q": [1, 2]}), {"q": [1, 2]}:
        with pytest.raises(ValueError, match=r"lacks \['p'\] and adds \[\]"):
            read_samples(frame, ["a", "b"], width=2, known=("p", "q"))


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ({"v": [1, 2, 3]}, "a", r"adds \['v\[2\]'\]"),
        ({"v": [1, 2], "w": None}, "a", r"adds \['w'\]"),
        ({"v": 5}, "a", r"adds \['v'\]"),
        ({"v": [1, 2], "v[0]": 3}, "a", r"two columns named 'v\[0\]'"),
        (pd.DataFrame([[1, "x"]], columns=["p", "p"]), "a", "two columns named 'p'"),
        ({"v": [1, b"x"]}, "a", r"column 'v\[1\]' of X: a feature must be"),
        ({"v": [0] * 5000}, "a", "1 to 4096"),
        (sparse.csr_matrix((10**5, 10**6)), "a", "1 to 4096"),
        ({"p": [1, 2], "q": [1]}, ["a", "b"], "columns of one length"),
        ([{"v": [1, 2]}, [1, 2]], ["a", "b"], "all be dicts"),
        ([[1, 2], [3, 4]], "a", "each of the 2 rows of X, not one str"),
        ([[1, 2], [3, 4]], pl.Series([[1], [2, 3]]), "y: a label must be"),
    ],
)
def test_bad_input_is_named(X, y, message):
    with pytest.raises(ValueError, match=message):
        read_samples(X, y, width=2, known=("v[0]", "v[1]"))


def test_an_arrays_column_numbers_are_positions_beside_real_names():
    numbered, named = pd.DataFrame([[1, 2]]), pd.DataFrame([[1, 2]], columns=["q", "p"])
    assert read_samples(numbered, "a", width=2, known=("p", "q")).rows.tolist() == [[1, 2]]
    assert read_samples(named, "a", width=2, known=("0", "1")).rows.tolist() == [[1, 2]]
    assert read_samples(numbered, "a", width=2, known=("1", "0")).rows.tolist() == [[2, 1]]
    with pytest.raises(ValueError, match="other features"):
        read_samples(numbered, "a", width=2, known=("1", "2"))


COLUMNS = {
    "list": list,
    "objects": lambda cells: np.array(cells, object),
    "pandas": pd.Series,
    "pandas, nullable": lambda cells: pd.Series(cells).convert_dtypes(),
    "pandas, on Arrow": lambda cells: pa.chunked_array([cells]).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas, categorical": lambda cells: pd.Series(cells, dtype="category"),
    "pandas index": pd.Index,
    "polars": pl.Series,
    "Arrow": pa.array,
    "Arrow, chunked": lambda cells: pa.chunked_array([cells]),
    "Arrow dictionary": lambda cells: pa.chunked_array([cells]).dictionary_encode(),
}


@pytest.mark.parametrize("form", COLUMNS)
@pytest.mark.parametrize(("a", "b"), [("cat", "dog"), (0, 7), (True, False)])
def test_a_prediction_is_wrong_right_or_absent(form, a, b):
    y, predictions = COLUMNS[form]([a, a, b, None, b]), COLUMNS[form]([a, b, None, a, b])
    samples = read_samples(np.zeros((5, 1)), y, predictions=predictions)
    assert samples.errors().tolist() == [0, 1, -1, -1, 0]
    assert samples.labels[2:4] == [str(b).lower(), None]


def test_predictions_are_compared_as_labels_are():
    assert read_samples(np.zeros((3, 1)), [3, 1, 2], predictions=["3.0", True, True]).errors().tolist() == [
        0,
        0,
        1,
    ]
    assert read_samples([[0]], [3]).errors() is None
    with pytest.raises(ValueError, match=r"predictions must have a label for each .* shape \(1, 2\)"):
        read_samples([[0]], [3], predictions=np.array([[0.2, 0.8]]))


NOON, NOON_MS = dt.datetime(2026, 7, 1, 12, 0, 0, 5999), 1_782_907_200_005


@pytest.mark.parametrize("form", COLUMNS)
@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (NOON, NOON_MS),
        (pd.Timestamp(NOON, tz="Europe/Rome").to_pydatetime(), NOON_MS - 7_200_000),
        (NOON.date(), NOON_MS - 43_200_005),
        ("2026-07-01T12:00:00.005-01:00", NOON_MS + 3_600_000),
        (dt.datetime(1969, 12, 31), -86_400_000),
    ],
    ids=str,
)
def test_times_become_milliseconds_in_utc(form, time, expected):
    times = read_samples(np.zeros((2, 1)), [1, 1], COLUMNS[form]([time, None])).times
    assert (times.tolist(), times.dtype) == ([expected, -1], np.int64)


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_datetime64_has_any_unit(unit):
    times = np.array(["1970-01-01T00:00:02", "NaT"], f"datetime64[{unit}]")
    for given in times, list(times):
        assert read_samples(np.zeros((2, 1)), [1, 1], given).times.tolist() == [2000, -1]


@pytest.mark.parametrize("time", [NOON, pd.Timestamp(NOON), np.datetime64(NOON, "ns")], ids=repr)
def test_a_lone_time_is_that_of_all_rows(time):
    assert read_samples(np.zeros((2, 1)), [1, 1], time).times.tolist() == [NOON_MS] * 2


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1_782_907_200, 1_782_907_201], "A number has no unit"),
        (np.array([1, 2], "timedelta64[ns]"), "not timedelta64"),
        (["31/01/2026", ""], "'31/01/2026' is not a time"),
        ([NOON], "a time for each of the 2 rows"),
    ],
)
def test_bad_times_are_named(times, message):
    with pytest.raises(ValueError, match=message):
        read_samples(np.zeros((2, 1)), [1, 1], times)
