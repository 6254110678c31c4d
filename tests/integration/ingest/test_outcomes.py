"""Outcome records, from ingest and from `cdm produce`. Every sample has exactly one outcome."""

import json

import pytest

from tests.integration.clients.streams import gaussian, write_table
from tests.integration.in_process import invoke, process_all
from tests.integration.ingest.team import FLAT, START_MS, copies, events, running_ingest, team_topic
from worker.wire.outcomes import OUTCOMES_KEY, decode_outcomes

BUDGET = {"error_target": 0.1, "error_budget": 20}


def outcomes(kafka, settings, *columns):
    records = [record for record in kafka.read(settings.samples_topic) if record.key() == OUTCOMES_KEY]
    parts = [decode_outcomes(record.value(), record.offset()) for record in records]
    return [row for part in parts for row in zip(*(getattr(part, name) for name in columns), strict=True)]


@pytest.mark.parametrize("unlabelled", ["skip", "watch"])
def test_ingest_writes_every_samples_outcome_in_order(kafka, unlabelled):
    settings = kafka.fresh(2, **FLAT, **BUDGET, version_field="f1", unlabelled=unlabelled)
    topic, labels = team_topic(kafka, settings, 3), ["a", "b", None] * 100
    kafka.send(topic, [*events(labels, [[0.5, "v1"]] * 300), b"junk"])
    with running_ingest(kafka, settings, topic) as catch_up:
        catch_up()
    expected = [(label, "a", "v1", START_MS + i) for i, label in enumerate(labels)]
    assert outcomes(kafka, settings, "labels", "predictions", "versions", "times") == expected
    samples = [copy for copy in copies(kafka, settings) if "features" in copy]
    assert {copy["version"] for copy in samples} == {"v1"}
    assert sum(copy["label"] is None for copy in samples) == (100 if unlabelled == "watch" else 0)
    process_all(kafka, settings)
    assert {(alert["kind"], alert["label"], alert["model_version"]) for alert in kafka.alerts(settings)} == {
        ("budget", "b", "v1")
    }


def test_on_the_samples_topic_it_adds_only_the_outcomes_that_are_missing(kafka, tmp_path):
    settings = kafka.fresh(2, prediction_field="p", **BUDGET)
    plain = settings.model_copy(update={"error_target": None, "error_budget": None})
    topic, team = settings.samples_topic, team_topic(kafka, settings)

    def sample(label):
        return json.dumps({"label": label, "features": [1], "p": "x"})

    for label, own, flags in [
        ("a", settings, []),
        ("b", settings, ["--pack", 9]),
        ("c", plain, []),
        ("d", plain, ["--pack", 9]),
    ]:
        table = write_table(tmp_path / "t.csv", [label] * 20, [[1, "red"]] * 20, p=["x"] * 20)
        invoke("produce", table, *flags, settings=own)
    kafka.send(team, [sample("e")] * 20)
    with running_ingest(kafka, settings, team) as catch_up:
        catch_up()
    with running_ingest(kafka, settings, topic) as catch_up:
        catch_up()
        kafka.send(topic, [*[{"key": "f", "value": sample("f")}] * 20, b"junk"])
        catch_up()  # it ends only if ingest does not answer its own records
    assert sorted(outcomes(kafka, settings, "labels")) == [(label,) for label in "abcdef" for _ in range(20)]
    assert sum(record.key() != OUTCOMES_KEY for record in kafka.read(topic)) == 20 + 3 + 20 + 3 + 20 + 21
    assert not kafka.read(settings.dead_letter_topic)


@pytest.mark.parametrize("flags", [[], ["--pack", 64]])
def test_produce_gives_the_backtests_alerts_of_every_kind(kafka, tmp_path, flags):
    fields = {
        "prediction_field": "score",
        "prediction_threshold": 0.5,
        "version_field": "model",
        "time_field": "at",
    }
    settings = kafka.fresh(2, **fields, **BUDGET, detector="ranks", window="5m", unlabelled="watch")
    labels, rows = gaussian("01", 1500, shifted="1", after=700)
    labels = [label if i % 3 else "" for i, label in enumerate(labels)]
    scores = [0.9 if (label == "1") != (i > 2500 and i % 2 == 0) else 0.2 for i, label in enumerate(labels)]
    more = {
        "score": scores,
        "model": ["v1"] * 2500 + ["v2"] * 500,
        "at": range(START_MS, START_MS + 3_000_000, 1000),
    }
    table = write_table(tmp_path / "t.csv", labels, [[*row, "red"] for row in rows.tolist()], **more)
    invoke("produce", table, *flags, settings=settings)
    process_all(kafka, settings)
    live, replayed = (
        sorted((a["kind"], a["label"], a["timestamp"], a.get("model_version") or "") for a in alerts)
        for alerts in (kafka.alerts(settings), invoke("backtest", table, "--json", settings=settings).json())
    )
    assert live == replayed
    assert {"budget", "drift"} <= {kind for kind, *_ in live}
    assert not kafka.read(settings.dead_letter_topic)
