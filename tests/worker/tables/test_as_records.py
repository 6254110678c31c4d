"""The same rows give the same alerts as a file, as the records that they are, and as `produce` sends them."""

import json

import numpy as np
import pytest

from tests.worker.tables.samples import as_csv
from tests.worker.tables.test_formats import as_json_lines, as_parquet
from worker.clients.encoding import Encoder, Encoding
from worker.errors import UserError
from worker.processor import Processor, Record
from worker.settings import Settings
from worker.tables import open_table

METHOD = {"arl0": 10_000, "reference_size": 32, "detector": "ranks", "window": "2h"}


def events(start=1_797_000_000_000):
    rng = np.random.default_rng(0)
    for i in range(900):
        late = i > 500
        yield {
            "id": f"request {i}",
            "ts": None if i % 50 == 49 else start + i // 3 * 180_000,
            "age": None if i % 11 == 10 else int(rng.integers(20, 60)),
            "geo": {"lat": float(rng.normal()), "zone": "orange" if late else ["red", "blue"][i % 2]},
            "vec": (rng.normal(size=2) + 3 * late).tolist(),
            "guess": [None, "ok", "bad"][rng.choice(3, p=[0.1, 0.3, 0.6] if late else [0.1, 0.8, 0.1])],
            "y": "ok",
        }


def without(event, *keys):
    return {key: value for key, value in event.items() if key not in keys}


def kserve(event):
    instances = [[event["geo"]["lat"], 5, *event["vec"]]]
    return {"request": {"instances": instances}, "response": {"predictions": [event["guess"]]}} | event


def debezium(event):
    row = None if event["age"] is None else event
    return {"payload": {"before": None, "after": row, "op": "c" if row else "d"}}


def under(prefix):
    return {"label_field": f"{prefix}y", "time_field": f"{prefix}ts", "prediction_field": f"{prefix}guess"}


SHAPES = {
    "flat": (dict, under("") | {"features_field": ".", "ignore": "id,vec.1"}),
    "nested": (
        lambda e: {"y": "ok", "meta": e, "x": without(e, "y", "ts", "guess")},
        under("meta.") | {"features_field": "x", "ignore": "i?,x.age"},
    ),
    "list": (lambda e: e | {"x": [e["id"], *e["vec"]]}, under("") | {"features_field": "x", "ignore": "0"}),
    "KServe": (
        kserve,
        under("") | {"features_field": "request.instances", "prediction_field": "response.predictions.0"},
    ),
    "Debezium": (debezium, under("payload.after.") | {"features_field": "payload.after", "ignore": "id"}),
}


def essence(alerts):
    found = [(a.label, a.samples, a.statistic, a.timestamp, a.error_after, repr(a.features)) for a in alerts]
    assert found
    assert alerts[-1].error_after is not None
    return found


def of_file(path, settings):
    processor = Processor(settings, 0)
    with open_table(path, settings) as table:
        outputs = list(map(processor.process_rows, table))
    return essence([alert for output in outputs for alert in output.alerts])


def of_records(values, settings):
    output = Processor(settings, 0).process(
        [Record(value, b"ok", offset=i) for i, value in enumerate(values)]
    )
    assert not output.dead_letters
    return essence(output.alerts)


def produced(path, settings, **encoding):
    with open_table(path, settings) as table:
        records = Encoder(settings, Encoding(**encoding), table.names).records(table, 1_000_000)
        return [record.value for record in records]


@pytest.mark.parametrize("shape", SHAPES)
def test_an_export_of_a_topic_gives_the_topics_alerts(saved, shape):
    make, fields = SHAPES[shape]
    settings, records = Settings(**METHOD, **fields), list(map(make, events()))
    expected = of_records([json.dumps(record).encode() for record in records], settings)
    assert of_file(path := saved(as_json_lines(records)), settings) == expected
    assert of_records(produced(path, settings), settings) == expected
    if shape in ("flat", "nested"):
        assert of_file(saved(as_parquet(records)), settings) == expected


@pytest.mark.parametrize("start", [1_797_000_000_000, "1970"])
@pytest.mark.parametrize("encoding", [{}, {"as_json": True}, {"pack": 50}], ids=str)
def test_produce_sends_predictions_times_and_text(saved, encoding, start):
    settings = Settings(**METHOD, **under(""), ignore="id")
    rows = [without(e, "geo", "vec") | e["geo"] for e in events(0 if start == "1970" else start)]
    for row in rows:
        row["ts"] = "" if row["ts"] is None else np.datetime64(row["ts"], "ms")
    path = saved(as_csv(rows))
    found, expected = of_records(produced(path, settings, **encoding), settings), of_file(path, settings)
    assert "orange" in expected[0][-1]
    assert found == expected


def test_a_record_of_many_samples_is_as_many_rows(saved):
    record = {"label": "a", "features": [[1, "red"], [2, True]], "names": ["n", "c"], "guess": ["a", "b"]}
    table = open_table(saved(json.dumps(record)), Settings(prediction_field="guess"))
    (batch,) = table
    assert (table.names, batch.labels, batch.predictions) == (("n", "c"), ["a", "a"], ["a", "b"])
    assert batch.rows.tolist() == [[1, *batch.texts], [2, 1]]


def test_produce_refuses_a_feature_that_the_workers_would_take_for_the_label(saved):
    with pytest.raises(UserError, match="column 'y'"):
        produced(saved("x,y,label\n0.5,0.5,a\n"), Settings(label_field="y", features_field="."))
