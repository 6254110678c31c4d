"""`worker.jobs`."""

import json
import runpy

import msgspec
import numpy as np
import polars as pl
import pytest

from tests.integration.clients.job_inputs import FLAT, START_MS, alert_at
from tests.integration.in_process import invoke, running_worker
from tests.integration.processes import ROOT
from worker.jobs import UserError, fetch_samples, fetch_training_set, push_reference, read_alerts
from worker.wire.alerts import encode_alert


def event(i, label="a", **features):
    return json.dumps({"id": i, "ts": START_MS + i, "y": label, "p": "b", **features})


def test_alerts_are_read_as_a_command_or_a_webhook_gets_them():
    alerts = [alert_at(1), alert_at(2)]
    one, two = map(encode_alert, alerts)
    assert read_alerts(one) == read_alerts(json.dumps(json.loads(one), indent=2)) == alerts[:1]
    assert read_alerts(one + b"\n" + two + b"\n") == read_alerts(b" [" + one + b"," + two + b"]") == alerts


@pytest.mark.parametrize("data", [b"", b"[]", b"\xff", b"{}", b"[" * 100_000, "\ud800"], ids=range(6))
def test_anything_else_is_a_clear_error(data):
    with pytest.raises(UserError, match="alert"):
        read_alerts(data)


def test_samples_come_as_a_frame_with_their_text_blanks_and_details(kafka):
    settings = kafka.fresh(1, **FLAT)
    records = [
        event(0, x=0, geo={"city": "before"}),
        event(1, x=1.5, geo={"city": "Zürich"}),
        event(2, "other", x=2, geo={"city": "Oslo"}),
        b"junk",
        event(4, x=None, geo={"city": 7}),
        event(5, x=5, stray=1),
        event(6, x=6, geo={"city": "Oslo"}),
    ]
    kafka.send(settings.samples_topic, records)
    alert = alert_at(5, 1, settings.samples_topic)
    frame = fetch_samples(alert, settings=settings)
    assert frame.to_pydict() == {"geo.city": ["Zürich", "7.0", None, "Oslo"], "x": [1.5, None, 5, 6]}
    fit = runpy.run_path(str(ROOT / "tests/integration/clients/retrain_of_release_2.py"))["fit"](frame)
    assert (fit["mean"], fit["categories"]["geo.city"]["Oslo"]) == ([12.5 / 3], 1)

    confirmed = fetch_samples(msgspec.structs.replace(alert, shift=0.5), details=True, settings=settings)
    assert confirmed["_offset"].to_pylist() == [1, 4, 5]
    assert confirmed["_time"].cast("int64").to_pylist() == [START_MS + i for i in (1, 4, 5)]
    assert confirmed["_prediction"].to_pylist() == ["b"] * 3
    assert len(fetch_samples(alert_at(20, 10, settings.samples_topic), settings=settings)) == 0
    with pytest.raises(UserError, match="the workers' field"):
        fetch_samples(alert, settings=kafka.settings())


def test_a_feature_that_only_some_records_have_is_fetched_as_the_workers_monitor_it(kafka):
    settings = kafka.fresh(1, **FLAT)
    records = [event(i, x=i, **({"coupon": i} if i % 5 < 2 else {})) for i in range(100)]
    kafka.send(settings.samples_topic, records)
    frame = fetch_samples(alert_at(99, 0, settings.samples_topic), settings=settings)
    assert frame["coupon"].to_pylist() == [i if i % 5 < 2 else None for i in range(100)]


def test_an_unlabelled_class_has_samples_but_is_in_no_training_set(kafka):
    settings = kafka.fresh(1, unlabelled="watch", **FLAT)
    kafka.send(settings.samples_topic, [event(i, None if i % 2 else "a", x=i) for i in range(6)])
    alert = alert_at(5, 0, settings.samples_topic, label="(unlabelled, predicted b)", timestamp=START_MS + 5)
    assert fetch_samples(alert, settings=settings)["x"].to_pylist() == [1, 3, 5]
    assert fetch_training_set(alert, since="onset", settings=settings)["x"].to_pylist() == [0, 2, 4]


def test_a_limit_keeps_the_same_even_choice_of_the_whole_span(kafka):
    settings = kafka.fresh(1)
    kafka.send(settings.samples_topic, [json.dumps({"label": "a", "features": [i]}) for i in range(4000)])
    alert = alert_at(0, 0, settings.samples_topic)
    first, again = (fetch_samples(alert, limit=400, settings=settings)["[0]"].to_pylist() for _ in range(2))
    assert first == again == sorted(set(first))
    assert len(first) == 400
    assert abs(np.mean(first) - 2000) < 4 * 4000 / np.sqrt(12 * 400)


@pytest.mark.parametrize("named", [True, False], ids=["named", "listed"])
def test_the_confirming_window_as_a_reference_puts_a_held_class_back_under_watch(kafka, named):
    settings = kafka.fresh(1, after_drift="hold", window=300, min_shift=0.3)
    rng = np.random.default_rng(0)

    def send(count, shift):
        rows = [[rng.normal(shift), rng.choice(["red", "green"])] for _ in range(count)]
        features = [dict(zip(("x", "colour"), row, strict=True)) if named else row for row in rows]
        kafka.send(settings.samples_topic, [json.dumps({"label": "a", "features": f}) for f in features])

    with running_worker(kafka, settings) as catch_up:
        send(600, 0)
        send(600, 4)
        catch_up()
        [alert] = read_alerts(json.dumps(kafka.alerts(settings)))
        frame = fetch_samples(alert, details=True, settings=settings)
        assert frame["_offset"].to_pylist() == list(range(alert.since_offset, alert.offset + 1))
        assert 300 <= len(frame) < 400
        push_reference(alert.label, frame.to_pandas() if named else pl.from_arrow(frame), settings=settings)
        send(500, 4)
        catch_up()
    [status] = invoke("status", "--json", settings=settings).json()
    assert (status["phase"], status["epoch"], status["samples"]) == ("monitoring", 1, 500)
    assert (len(kafka.alerts(settings)), kafka.read(settings.dead_letter_topic)) == (1, [])


@pytest.mark.parametrize(("label", "frame"), [(None, [[1.0]]), ("a", []), ("a", [[1], [1, 2]])])
def test_a_reference_that_cannot_be_made_is_a_clear_error(label, frame):
    with pytest.raises(UserError, match="reference"):
        push_reference(label, frame)
