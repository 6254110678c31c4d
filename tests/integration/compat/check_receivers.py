"""`cdm alerts --post --body` against a real Airflow and a real Alertmanager. `make compat` runs these tests.

To run them alone: pytest tests/integration/compat/check_receivers.py
"""

import json

import pytest

from tests.integration.clients.subscribers.alerts import alert
from tests.integration.clients.subscribers.receiver import Receiver
from tests.integration.compat.receivers import AIRFLOW_LOGIN, airflow, alertmanager, call
from tests.integration.in_process import invoke
from tests.integration.waiting import wait_for

LABEL = 'café "{{ 1 + 1 }}" <b>\n'
BUDGET = alert(LABEL, kind="budget", summary="Model v8 has spent its budget.", model_version="v8")


@pytest.fixture
def post(kafka, settings):
    """Posts the topic's one alert as a new group."""
    kafka.send(settings.alerts_topic, [BUDGET])

    def post(group, url, *flags, status=0):
        run = ("alerts", "--group", f"{settings.group_id}-{group}", "--no-follow", "--attempts", 1)
        return invoke(*run, "--post", url, *flags, settings=settings, env={"no_proxy": "*"}, status=status)

    return post


def test_an_alert_starts_one_dag_run_in_airflow_however_often_it_is_posted(post, tmp_path):
    with airflow(tmp_path) as host:
        runs = f"{host}/api/v2/dags/retrain/dagRuns"
        token = call(f"http://{host}/auth/token", AIRFLOW_LOGIN)["access_token"]
        bare = post("bare", f"http://{runs}", "--header", f"Authorization: Bearer {token}", status=1)
        assert "422" in bare.stderr
        assert "Field required" in bare.stderr
        assert "cannot log in" in post("wrong", f"http://cdm:x@{runs}", "--body", "airflow", status=1).stderr

        for group in ("first", "again"):
            post(group, f"http://{':'.join(AIRFLOW_LOGIN.values())}@{runs}", "--body", "airflow")

        def states():
            return [run["state"] for run in call(f"http://{runs}", token=token)["dag_runs"]]

        wait_for(lambda: set(states()) & {"success", "failed"}, "the DAG run to end")
        assert states() == ["success"]
    assert json.loads((tmp_path / "alerts.json").read_text()) == [json.loads(BUDGET)]


def test_an_alert_is_raised_once_in_alertmanager_and_reaches_its_receiver(post, tmp_path):
    with Receiver() as receiver, alertmanager(tmp_path, receiver.url) as host:
        url = f"http://{host}/api/v2/alerts"
        assert "cannot unmarshal" in post("bare", url, status=1).stderr
        for group in ("first", "again"):
            post(group, url, "--body", "alertmanager")
        [raised] = call(url)
        wait_for(lambda: receiver.requests, "Alertmanager's notification")
    assert raised["status"]["state"] == "active"
    [notified] = receiver.requests[0].body["alerts"]
    assert notified["annotations"]["summary"] == "Model v8 has spent its budget."
    assert (notified["labels"]["alertname"], notified["labels"]["class"]) == ("CdmBudget", LABEL)
