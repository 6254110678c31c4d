"""A team's own topic in, and a webhook out."""

import http.server
import json
import os
import threading

import pytest

from tests.deploy.chart import merged
from tests.deploy.cluster import streams
from tests.deploy.cluster.kube import Release, name, until

EXTRAS = (
    "import aws_msk_iam_sasl_signer; from confluent_kafka.schema_registry import avro, json_schema, protobuf"
)


@pytest.fixture
def webhook():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            self.server.calls.append((self.headers["Authorization"], json.loads(body)))
            self.send_response(204)
            self.end_headers()

    with http.server.HTTPServer((os.environ["CHECKED_HOST"], 0), Handler) as server:
        server.calls = []
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def payments(**constants):
    """Flat JSON with no key. The model is wrong more often once the class has drifted."""
    for number, (x, y, z) in enumerate(streams.drifting("fraud") + streams.drifting("fraud")[400:]):
        wrong = number % (2 if number >= 400 else 20) == 0
        fields = {
            "id": number,
            "label": "fraud",
            "predicted": "fair" if wrong else "fraud",
            "x": x,
            "y": y,
            "z": z,
        }
        yield {
            "value": json.dumps(fields | constants | {"at": 1_700_000_000 + 60 * number}),
            "partition": number % 3,
        }


def test_an_ingested_drift_calls_the_webhook_with_its_secret_and_nothing_is_compiled(
    namespace, values, kafka, webhook
):
    topic, url = f"{namespace.name}.payments", "http://{}:{}/retrain".format(*webhook.server_address)
    kafka.create_topic(topic, 3)
    kafka.send(topic, payments())
    secrets = {"header": "Bearer 1", "url": url, "rack": "west"}
    namespace.kubectl(
        "create", "secret", "generic", "own", *(f"--from-literal={k}={v}" for k, v in secrets.items())
    )
    post = {
        "secretUrl": {"name": "own", "key": "url"},
        "secretHeaders": {"Authorization": {"name": "own", "key": "header"}},
    }
    own = {
        "replicas": 1,
        "podSecurityContext": {"fsGroup": None},
        "serviceAccount": {"create": True, "annotations": {"example.com/identity": "cdm"}},
        "kafka": {"secretProperties": {"client.rack": {"name": "own", "key": "rack"}}},
        "extraEnv": [{"name": "NUMBA_DEBUG_CACHE", "value": "1"}],
        "settings": {"detector": "ranks", "window": "5h", "minShift": 0.3, "featuresField": "."}
        | {"predictionField": "predicted", "timeField": "at", "ignore": ["id"]},
        "ingest": {"enabled": True, "topic": topic},
        "retraining": {"enabled": True, "probes": True, "batch": "2s", "post": post},
    }
    release = Release(namespace, merged(values(namespace), own))
    release.deploy()
    ((header, (alert,)),) = until(lambda: webhook.calls, "the webhook's call")
    assert (header, alert["label"], alert["features"][0]["name"]) == ("Bearer 1", "fraud", "x")
    assert alert["shift"] > 0.3
    assert alert["error_after"] > alert["error_before"]
    for pod in namespace.pods():
        assert "[cache] data saved" not in namespace.kubectl("logs", name(pod))
    namespace.kubectl("exec", "deployment/drift-cdm", "--", "python", "-c", EXTRAS)
    namespace.helm("uninstall", release.name)
    namespace.wait_until_empty()
    assert [name(account) for account in namespace.items("serviceaccounts")] == ["default"]


def test_a_spent_budget_comes_through_packing_ingest_to_a_templated_webhook(
    namespace, values, kafka, webhook
):
    topic, url = f"{namespace.name}.payments", "http://{}:{}/retrain".format(*webhook.server_address)
    kafka.create_topic(topic, 3)
    kafka.send(topic, payments(model="v8"))
    post = {"url": url, "bodyTemplate": '{"kind": "{{kind}}", "text": "{{summary}}"}'}
    own = {
        "replicas": 1,
        "extraEnv": [{"name": "NUMBA_DEBUG_CACHE", "value": "1"}],
        "settings": {"detector": "ranks", "window": "5h", "minShift": 0.3, "breaks": True}
        | {"errorTarget": 0.1, "errorBudget": 100, "shareChange": 2, "unlabelled": "watch"}
        | {"featuresField": ".", "predictionField": "predicted", "versionField": "model"}
        | {"timeField": "at", "ignore": ["id"]},
        "ingest": {"enabled": True, "topic": topic, "pack": True},
        "retraining": {"enabled": True, "kinds": ["budget"], "post": post},
    }
    Release(namespace, merged(values(namespace), own)).deploy()
    bodies = [body for _, body in until(lambda: webhook.calls, "the webhook's call")]
    assert {body["kind"] for body in bodies} == {"budget"}
    assert bodies[0]["text"].startswith("Model 'v8' has made 100 more errors than its 10% target allows")
    for pod in namespace.pods():
        assert "[cache] data saved" not in namespace.kubectl("logs", name(pod))
