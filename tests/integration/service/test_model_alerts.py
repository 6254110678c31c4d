"""Changes in the whole model give alerts that name their cause, from a team's topic through ingest."""

import json

import numpy as np
import pytest

from tests.integration.in_process import invoke, running_worker
from tests.integration.ingest.team import FLAT, START_MS, running_ingest, team_topic

OPTIONS = FLAT | {"version_field": "v", "window": "1h", "min_shift": 0.3, "detector": "ranks"}
OPTIONS |= {"error_target": 0.12, "error_budget": 60, "share_change": 2}
USUAL = {"ok": 0.69, "late": 0.3, "fraud": 0.01}
HOUR = 3600
CHANGE = 2 * HOUR + 500
"""There is a sample every second, and each stream changes at this one."""


def stream(start, count, shares=USUAL, versions=(("v1", 1, 0.1),)):
    """Flat events. Each version comes with its share of the traffic and its error rate."""
    random = np.random.default_rng(start)
    labels = random.choice(list(shares), count, p=list(shares.values())).tolist()
    chosen = random.choice(len(versions), count, p=[share for _, share, _ in versions]).tolist()
    for n, (label, version) in enumerate(zip(labels, chosen, strict=True), start):
        name, _, error_rate = versions[version]
        guess = ("late" if label == "ok" else "ok") if random.random() < error_rate else label
        fields = {"ts": START_MS + 1000 * n, "y": label, "p": guess, "v": name, "x": random.normal()}
        yield {"key": f"request-{n}", "value": json.dumps(fields)}


def run(kafka, parts, *, pack=None, between=lambda settings: None):
    """The model's alerts. Ingest and the worker are started anew for each part of the stream."""
    settings = kafka.fresh(2, **OPTIONS)
    topic = team_topic(kafka, settings)
    for number, part in enumerate(parts):
        if number:
            between(settings)
        kafka.send(topic, part)
        with (
            running_worker(kafka, settings) as catch_up,
            running_ingest(kafka, settings, topic, pack=pack) as copy,
        ):
            copy()
            catch_up()
    assert kafka.read(settings.dead_letter_topic) == []
    alerts = [alert for alert in kafka.alerts(settings) if alert["kind"] in ("budget", "shares")]
    assert all(alert["timestamp"] >= START_MS + 1000 * CHANGE for alert in alerts)
    return alerts


@pytest.mark.parametrize(
    ("change", "kind", "field", "cause"),
    [
        ({"shares": USUAL | {"ok": 0.67, "fraud": 0.03}}, "shares", "label", "fraud"),
        ({"shares": USUAL | {"ok": 0.64, "lost": 0.05}}, "shares", "label", "lost"),
        ({"shares": {"ok": 0.99, "fraud": 0.01}}, "shares", "label", "late"),
        ({"versions": [("v1", 0.95, 0.1), ("v2", 0.05, 0.3)]}, "budget", "model_version", "v2"),
    ],
    ids=["a rare class triples", "a new class", "a class stops", "a bad canary"],
)
def test_an_alert_names_the_cause(kafka, change, kind, field, cause):
    alerts = run(kafka, [[*stream(0, CHANGE), *stream(CHANGE, 3 * HOUR, **change)]])
    assert (alerts[0]["kind"], alerts[0][field]) == (kind, cause)
    assert cause in alerts[0]["summary"]
    assert {alert["kind"] for alert in alerts} == {kind}


def test_a_bad_model_alerts_again_and_again_whatever_its_job_pushes_and_however_it_is_packed(kafka, tmp_path):
    before, after = list(stream(0, CHANGE)), list(stream(CHANGE, 1500, versions=[("v2", 1, 0.3)]))
    training = tmp_path / "training.jsonl"
    training.write_text("\n".join(event["value"] for event in after))

    def push(settings):
        invoke("reference", "push", training, "--label", "y", settings=settings)

    disturbed = run(kafka, [before + after[:500], after[500:]], pack=50, between=push)
    assert [(alert["kind"], alert["model_version"]) for alert in disturbed] == [("budget", "v2")] * len(
        disturbed
    )
    assert len(disturbed) >= 3
    # An id includes the topic's name, which differs between the two runs.
    places = dict.fromkeys(("id", "topic", "offset", "row", "since_offset"))
    assert [alert | places for alert in disturbed] == [
        alert | places for alert in run(kafka, [before + after])
    ]
