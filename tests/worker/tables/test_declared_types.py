"""What an option, a dtype or a schema says about a column is obeyed, or the option is refused."""

import decimal
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.worker.tables.samples import as_csv, opened, read
from tests.worker.tables.test_formats import as_json_lines, as_parquet
from worker.errors import UserError
from worker.tables import layout

NOON = 1_782_907_200_000
ALL_FORMS = pytest.mark.parametrize("form", [as_csv, as_json_lines, as_parquet])


def only_batch(path, **settings):
    (batch,) = opened(path, **settings)
    return batch


def arrow_file(saved, **columns):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    return saved(sink.getvalue().to_pybytes())


@ALL_FORMS
def test_the_version_comes_with_each_row_and_is_no_feature(saved, form):
    rows = [{"x": 0.5, "model": version, "label": "a"} for version in ("v1", None, "v2")]
    batch = only_batch(saved(form(rows)), version_field="MODEL")
    assert (batch.names, batch.versions) == (("x",), ["v1", None, "v2"])


def test_true_in_the_labels_equals_1_in_the_predictions(saved):
    batch = only_batch(saved("x,label,p\n0.5,True,1\n0.5,False,1\n0.5,False,0\n"), prediction_field="p")
    assert batch.errors().tolist() == [0, 1, 0]


@ALL_FORMS
@pytest.mark.parametrize("as_records", [False, True])
@pytest.mark.parametrize(
    ("scores", "threshold"),
    [
        ([0.7, 0.2, None], 0.7),
        ([[0.3, 0.7], [0.8, 0.2], None], None),
        ([[0.6, 0.4], [0.8, 0.2], None], 0.3),
        ([{"0": 0.3, "1": 0.7}, {"0": 0.8, "1": 0.2}, None], None),
    ],
    ids=str,
)
def test_scores_give_the_predicted_class(saved, form, as_records, scores, threshold):
    features = {"features": {"x": 0.5}} if as_records and form is not as_csv else {"x": 0.5}
    path = saved(form([features | {"p": score, "label": 1} for score in scores]))
    batch = only_batch(path, prediction_field="p", prediction_threshold=threshold)
    assert (batch.names, batch.predictions) == (("x",), ["1", "0", None])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"prediction_field": "p"}, "row 3, column 'p': .*is a score.*--prediction-threshold"),
        ({"prediction_threshold": 0.5}, "needs .*prediction.field"),
        ({"version_field": "model"}, r"no column 'model' \(--version-field\)"),
        ({"features_field": "in.dta"}, r"no field 'in.dta' \(--features-field\), only: in.data"),
    ],
)
def test_an_option_that_cannot_be_obeyed_is_refused(saved, settings, cause):
    with pytest.raises((UserError, ValueError), match=cause):
        read(saved("in.data,p,label\n0.5,1,1\n0.5,0.73,1\n"), **settings)


def test_declared_categories_are_named_in_the_tables_settings(saved):
    frame = pd.DataFrame({"Code": [7, 9], "zip": [1, 2], "colour": ["red", "blue"], "x": 0.5, "label": "a"})
    assert opened(saved(frame.to_csv(index=False)), text="code,z*").settings.text == ("Code", "zip")
    assert opened(saved(frame.to_csv(index=False))).settings.text is None
    categorical = frame.astype({"Code": "category", "colour": "category"})
    assert opened(saved(categorical.to_parquet())).settings.text == ("Code",)
    dictionary = pa.array(["7", "9"]).dictionary_encode()
    assert opened(arrow_file(saved, code=dictionary, label=["a", "a"])).settings.text == ("code",)
    arff = "@relation r\n@attribute c {1,2}\n@attribute label {a}\n@data\n1,a\n"
    assert opened(saved(arff)).settings.text == ("c",)


def test_parquets_decimals_and_times_are_obeyed_and_an_infinite_time_is_blank(saved):
    path = arrow_file(
        saved,
        at=pa.array([NOON * 1000, 2**63 - 1], pa.timestamp("us", "Europe/Rome")),
        clock=pa.array([5, 6], pa.time32("s")),
        price=[decimal.Decimal("-50.01"), None],
        blob=[b"\xff", b""],
        label=[decimal.Decimal("1.0"), decimal.Decimal("0.0")],
    )
    batch = only_batch(path, ignore=["blob"], time_field="at")
    assert (batch.names, batch.labels, batch.times.tolist()) == (("price",), ["1", "0"], [NOON, -1])
    np.testing.assert_array_equal(batch.rows, [[-50.01], [np.nan]])


@pytest.mark.parametrize(
    "content",
    [
        '"date","amount","label"\n"1","2026-07-01 12:00:00",0.5,a\n"2","2026-07-01 12:00:00",1.5,a\n,,\n \n',
        '"date" "amount" "label"\n"Mazda RX4" "2026-07-01 12:00:00" 0.5 "a"\n'
        '"Fiat" "2026-07-01 12:00:00" 1.5 "a"\n',
        "date\tamount\tlabel\n" + "".join(f"{3 * i}\t2026-07-01 12:00:00\t{i}.5\ta\n" for i in range(3)),
    ],
)
def test_rs_row_names_are_dropped(saved, content):
    found = read(saved(content))
    assert (found.names, found.rows[:2, 0].tolist(), found.times[0]) == (("amount",), [0.5, 1.5], NOON)


def test_a_decimal_comma_is_not_taken_for_a_row_name(saved):
    with pytest.raises(UserError, match="row 2 has 3 cells"):
        read(saved("x,label\n3,5,a\n1,25,a\n2,5,a\n"))


def test_far_too_many_columns_are_refused_before_any_is_classified(saved, monkeypatch):
    path = saved(",".join([*(f"f{j}" for j in range(5000)), "x", "label"]) + "\n" + "0.5," * 5001 + "a\n")
    assert read(path, ignore=["f*"]).names == ("x",)
    monkeypatch.delattr(layout.TableLayout, "settle")
    with pytest.raises(UserError, match="5,001 features, and the limit is 4,096"):
        read(path)


@pytest.mark.parametrize("features", [{"x": 0.5}, {"features": {"x": 0.5}}])
@pytest.mark.parametrize("form", [as_json_lines, as_parquet])
def test_the_label_field_may_lead_into_a_union(saved, form, features):
    rows = [features | {"label": label} for label in ({"string": "1"}, None)]
    assert read(saved(form(rows)), label_field="label.string").labels == ["1", None]


@pytest.mark.parametrize("form", [as_json_lines, as_parquet, lambda rows: pd.json_normalize(rows).to_csv()])
@pytest.mark.parametrize("data", ["59.02,7,0.5", "[59.02, 7, 0.5]"])
def test_features_may_be_text_inside_a_field(saved, form, data):
    capture = {"endpointInput": {"data": data, "encoding": "CSV"}, "endpointOutput": {"data": "1"}}
    record = {"captureData": capture, "eventMetadata": {"inferenceTime": "2026-07-01T12:00:00"}}
    fields = {
        "label_field": "captureData.endpointOutput.data",
        "features_field": "captureData.endpointInput.data",
    }
    found = read(saved(form([record] * 2)), ignore=["1"], **fields)
    assert (found.names, found.labels, found.times) == (None, ["1"] * 2, [NOON] * 2)
    assert found.rows.tolist() == [[59.02, 0.5]] * 2


def test_an_ignored_field_of_a_record_spoils_nothing_but_must_exist(saved):
    path = saved(json.dumps({"Label": "a", "truth": "old", "features": {"x": 0.5, "vec": [0.5] * 5000}}))
    batch = only_batch(path, ignore=["vec"], keep=["truth"])
    assert (batch.names, batch.labels, batch.kept) == (("x",), ["a"], {"truth": ["old"]})
    with pytest.raises(UserError, match=r"no column 'vex' \(--ignore\)"):
        read(path, ignore=["vec", "vex"])


def test_an_unreadable_time_in_a_record_is_missing_unless_all_are(saved):
    records = [{"label": "a", "ts": time, "features": [0.5]} for time in ("soon", NOON)]
    table = opened(saved(as_json_lines(records)), time_field="ts")
    assert [batch.times.tolist() for batch in table] == [[-1, NOON]]
    assert "row 1: field 'ts'" in table.notices[0]
    with pytest.raises(UserError, match="--time-field gives no time"):
        read(saved(as_json_lines(records[:1])), time_field="ts")
