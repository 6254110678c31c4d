"""`cdm alerts --post` and `--body`, against receivers on loopback."""

import email.utils
import json
import time

import pytest

from cdm.drift import KINDS
from tests.integration.clients.subscribers.alerts import alert
from tests.integration.clients.subscribers.receiver import Answer, Receiver
from tests.worker.subscriber.stand_ins import STAND_INS
from worker.errors import UserError
from worker.subscriber.attempt import ReceivedAlert
from worker.subscriber.bodies import NAMED_BODIES, ONE_ALERT
from worker.subscriber.body_template import load_body
from worker.subscriber.webhook import Webhook
from worker.wire.alerts import decode_alert

AWKWARD = '<!channel> & *b* "}, {{secret}} \\ \n\x1b é'
KEY = "0123456789abcdef0123456789abcdef"


def received(label="a", **fields):
    value = alert(label, **fields)
    return ReceivedAlert(decode_alert(value), value)


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def post(receiver, tmp_path):
    (tmp_path / "key").write_text(KEY)

    def post(body, *alerts, url=None, headers=()):
        body = load_body(str(body)) if body else ONE_ALERT
        webhook = Webhook(url or receiver.url, body, headers, (), tmp_path / "key" if body.secret else None)
        return webhook.start(alerts or [received()]).wait(60)

    return post


@pytest.mark.parametrize("tool", NAMED_BODIES)
def test_each_tool_refuses_the_bare_alert_and_takes_its_own_body(tool, receiver, post):
    receiver.respond = STAND_INS[tool]
    assert "answered 4" in post(None).failure
    batches = [[received(AWKWARD, kind=kind, summary=AWKWARD * 200, model_version="v8")] for kind in KINDS]
    batches += [[received()], [received(f"{n}{'é' * 120}", summary="é" * 2000) for n in range(1000)]]
    assert [post(tool, *batch).failure for batch in batches] == [None] * len(batches)


def test_a_label_is_no_markup_in_slack(receiver, post):
    post("slack", received(AWKWARD))
    [message] = [request.body for request in receiver.requests]
    assert message["mrkdwn"] is False
    assert message["text"].startswith("DRIFT: Class '&lt;!channel&gt; &amp; *b* ")
    assert not set(message["text"]) & set("<>\n\x1b")


def test_a_batch_is_one_page_that_leads_with_its_most_urgent_alert(receiver, post):
    batch = [received("a"), received("b", kind="break", summary="It broke."), received("c", kind="shares")]
    post("pagerduty", *batch)
    post("pagerduty", *reversed(batch))
    first, again = (request.body for request in receiver.requests)
    assert first["dedup_key"] == again["dedup_key"]
    assert first["payload"]["summary"] == "It broke. (and 2 more alerts)"
    assert first["payload"]["severity"] == "critical"
    assert [found["label"] for found in first["payload"]["custom_details"]["alerts"]] == [*"bca"]


def test_a_conflict_is_success_only_for_airflow(receiver, post):
    receiver.respond = lambda _: 409
    assert post("airflow").failure is None
    assert "409" in post("github").failure


def test_a_login_is_exchanged_for_a_token_of_airflow_at_each_attempt(receiver, post):
    url = f"http://me:top%40secret@{receiver.host}/team/api/v2/dags/retrain/dagRuns"
    token = Answer(201, body='{"access_token": "signed"}')
    receiver.answers = [Answer(409, body="top@secret is wrong"), Answer(200, body="<html>"), token]
    assert post("airflow", url=url).failure.endswith("answered 409 Conflict: [hidden] is wrong")
    assert "has no token" in post("airflow", url=url).failure
    assert post("airflow", url=url).failure is None
    login, run = receiver.requests[-2:]
    assert (login.path, login.body) == ("/team/auth/token", {"username": "me", "password": "top@secret"})
    assert run.headers["Authorization"] == "Bearer signed"


def test_a_template_keeps_its_structure_and_each_values_type(receiver, post, tmp_path):
    template = {
        "title": "{{kind}} in {{ label }}{{model_version}} at {{offset}}",
        "by {{kind}}": [{"offset": "{{offset}}", "version": "{{model_version}}"}, 1.5, "{{secret}}"],
        "all": "{{alerts}}",
    }
    (tmp_path / "body.json").write_text(json.dumps(template), encoding="utf-8-sig")
    post(tmp_path / "body.json", received(AWKWARD))
    assert receiver.requests[0].body == {
        "title": f"drift in {AWKWARD} at 9",
        "by drift": [{"offset": 9, "version": None}, 1.5, KEY],
        "all": [json.loads(alert(AWKWARD))],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"a": "{{lable}}"}', "unknown placeholder {{lable}}"), ('{"a": {{offset}}}', "inside a string")],
)
def test_a_bad_template_is_refused_before_any_alert(tmp_path, text, cause):
    (tmp_path / "body.json").write_text(text)
    with pytest.raises(UserError) as refusal:
        load_body(str(tmp_path / "body.json"))
    assert cause in str(refusal.value)


def test_a_receiver_that_quotes_the_request_shows_no_secret(receiver, post):
    def quote(request):
        parts = [request.path.replace("/", "\\/"), request.headers["Authorization"].split()[1]]
        return Answer(403, body=f"no such hook:\n{parts} {request.body['routing_key']} {'x' * 1000}")

    receiver.respond = quote
    url = f"{receiver.url}/T01/path-secret?key=query%2Dsecret"
    failure = post("pagerduty", url=url, headers=["Authorization: Token header-secret"]).failure
    assert "403 Forbidden: no such hook: " in failure
    assert ("secret" in failure, KEY in failure, len(failure) < 500) == (False, False, True)


def test_retry_after_may_be_seconds_or_a_date(receiver, post):
    def wait_asked(value):
        receiver.answers = [Answer(503, {"Retry-After": value})]
        return post(None).retry_after_s

    assert 540 < wait_asked(email.utils.formatdate(time.time() + 600, usegmt=True)) <= 600
    assert 540 < wait_asked(time.asctime(time.gmtime(time.time() + 600))) <= 600
    assert [wait_asked(value) for value in ("7", "Sun, 06 Nov 1994 08:49:37 GMT", "soon")] == [7, 0, 0]
