"""The whole loop: a team's topic, ingest, a worker, a budget alert, the example job and the manual's glue."""

import json
import re
import shlex
import sys
import time

import numpy as np

from tests.integration.in_process import invoke, running_worker
from tests.integration.ingest.team import START_MS, running_ingest, team_topic
from tests.integration.processes import ROOT

TARGET = 0.1
SETTINGS = {
    "label_field": "late",
    "features_field": ".",
    "time_field": "ts",
    "ignore": "id",
    "prediction_field": "prediction",
    "version_field": "model_version",
    "error_target": TARGET,
    "error_budget": 200,
}
JOB = shlex.join([sys.executable, str(ROOT / "examples" / "retrain.py"), "models"])
[GLUE] = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "retraining.md").read_text(), re.DOTALL)


class Service:
    """A team's service. It answers requests, and writes each to its topic with the true label."""

    def __init__(self, kafka, topic):
        self._kafka, self._topic, self._rng = kafka, topic, np.random.default_rng(0)
        self._count, self._written = 0, int(time.time() * 1000) - 600_000

    def serve(self, count, predict, truth):
        """Returns the error rate."""
        requests = [self._request() for _ in range(count)]
        answers = predict(requests)
        events = [answer | {"late": int(truth(answer))} for answer in answers]
        records = [
            {"key": e["id"], "value": json.dumps(e), "timestamp": self._written + e["ts"] - START_MS}
            for e in events
        ]
        self._kafka.send(self._topic, records)
        return np.mean([int(event["prediction"]) != event["late"] for event in events])

    def _request(self):
        self._count += 1
        wind, load, gate = self._rng.normal(), self._rng.normal(), str(self._rng.choice(["A", "B"]))
        features = {
            "wind": wind,
            "load": load if self._count % 9 else None,
            "gate": gate if self._count % 50 else None,
        }
        return {"id": f"request-{self._count}", "ts": START_MS + self._count, **features}


def first_model(requests):
    return [request | {"prediction": int(request["wind"] > 0), "model_version": "v0"} for request in requests]


def test_budget_alerts_bring_the_error_back_under_target_twice(kafka, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(GLUE.splitlines()) <= 10
    exec(GLUE, glue := {})
    settings = kafka.fresh(2, **SETTINGS)
    topic = team_topic(kafka, settings, 3)
    service = Service(kafka, topic)

    def budget_alerts():
        copy()
        process()
        return [alert["model_version"] for alert in kafka.alerts(settings) if alert["kind"] == "budget"]

    def run_jobs(group="jobs"):
        flags = (
            "--group",
            f"{settings.group_id}-{group}",
            "--kind",
            "budget",
            "--batch",
            "1m",
            "--no-follow",
        )
        invoke("alerts", *flags, "--exec", f"{JOB} 2> said", "--attempts", 1, settings=settings)
        return (tmp_path / "said").read_text()

    with running_ingest(kafka, settings, topic) as copy, running_worker(kafka, settings) as process:
        assert service.serve(600, first_model, lambda request: request["wind"] > 0) == 0
        assert budget_alerts() == []

        def by_gate(request):
            return request["gate"] == "A"

        service.serve(600, first_model, by_gate)
        assert budget_alerts() == ["v0"]
        assert "saved model v1" in run_jobs()
        assert service.serve(600, glue["predict"], by_gate) < TARGET
        assert budget_alerts() == ["v0"]

        # Labels that v1 gets right four times in five, and that no model can predict better.
        noise = np.random.default_rng(1)
        service.serve(2400, glue["predict"], lambda request: by_gate(request) != (noise.random() < 0.2))
        assert budget_alerts() == ["v0", "v1"]
        assert "kept the deployed model" in run_jobs()

        def by_wind(request):
            return request["wind"] < 0

        service.serve(1100, glue["predict"], by_wind)
        assert budget_alerts() == ["v0", "v1", "v1", "v1"]
        assert "saved model v2" in run_jobs()
        assert service.serve(600, glue["predict"], by_wind) < TARGET
        assert len(budget_alerts()) == 4

        ends = kafka.end_offsets(settings.samples_topic)
        assert "handled already" in run_jobs("again")
        assert kafka.end_offsets(settings.samples_topic) == ends
    assert sorted(path.name for path in (tmp_path / "models").iterdir()) == [
        "current.json",
        "v1.joblib",
        "v2.joblib",
    ]
    assert not kafka.read(settings.dead_letter_topic)
