"""`cdm alerts --batch`, `--post` and `--timeout`."""

import json
import signal

import psutil
import pytest

from tests.integration.clients.probing import metrics
from tests.integration.clients.streams import gaussian, write_table
from tests.integration.clients.subscribers.alerts import HELD, RECORD, alert
from tests.integration.clients.subscribers.receiver import HANG, HANG_UP, Answer, Receiver
from tests.integration.in_process import invoke, process_all
from tests.integration.waiting import wait_for
from worker.subscriber import job

# A killed member's successor takes its place at once.
SAME_MEMBER = {"CDM_KAFKA_GROUP_INSTANCE_ID": "only"}


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Receiver() as receiver:
        yield receiver


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(job, "FIRST_BACKOFF_S", 0.01)


def id_of(label):
    return json.loads(alert(label))["id"]


def test_six_classes_that_drift_together_start_one_job(kafka, settings, group, handled, tmp_path):
    invoke("topics", "create", "--partitions", 3, settings=settings)
    labels, rows = gaussian("abcdef", 400)
    rows[300 * 6 :, 1] += 3
    invoke("produce", write_table(tmp_path / "t.csv", labels, rows), settings=settings)
    process_all(kafka, settings)
    run = ("--group", group, "--exec", f"echo >> started; {RECORD}", "--batch", "10m")
    for _ in range(2):
        invoke("alerts", *run, "--no-follow", settings=settings)
    assert sorted(handled()) == [*"abcdef"]
    assert (tmp_path / "started").read_text() == "\n"


def test_a_kill_while_a_batch_gathers_or_runs_or_as_it_ends_loses_no_alert(
    kafka, cdm, settings, group, publish, handled, tmp_path
):
    def start(command, batch):
        flags = ("--group", group, "--exec", command, "--batch", batch, "--http-port", 0)
        return cdm.start("alerts", *flags, settings=settings, env=SAME_MEMBER)

    def kill(subscriber):
        children = psutil.Process(subscriber.popen.pid).children()
        subscriber.kill()
        for child in children:
            child.kill()

    publish(*"abc")
    gathering = start(RECORD, "1h")
    wait_for(lambda: metrics(gathering)["cdm_alerts_waiting"] == 3, "three alerts to wait")
    publish(*"def", partition=1)
    wait_for(lambda: metrics(gathering)["cdm_alerts_waiting"] == 6, "six alerts to wait")
    kill(gathering)
    running = start(HELD, "1s")
    wait_for((tmp_path / "started").exists, "the job to start")
    kill(running)
    assert start("kill -KILL $PPID", "1s").wait() == -signal.SIGKILL
    assert (handled(), kafka.committed(group, settings.alerts_topic)) == ([], {0: 0, 1: 0})

    last = start(RECORD, "1s")
    wait_for(lambda: kafka.committed(group, settings.alerts_topic) == {0: 3, 1: 3}, "the commit")
    publish("later")
    wait_for(lambda: len(handled()) == 7, "the next batch")
    assert (sorted(handled()), last.stop()) == ([*"abcdef", "later"], 0)


def test_a_batch_leaves_out_foreign_records_and_stops_before_a_later_release(
    kafka, settings, group, receiver
):
    values = [alert("a"), b"junk", None, alert("b"), b'{"schema_version": 2}', alert("c")]
    kafka.send(settings.alerts_topic, [{"value": value, "partition": 0} for value in values])
    receiver.answers = [500]
    run = ("alerts", "--group", group, "--post", receiver.url, "--batch", "1h", "--no-follow")
    assert "upgrade" in invoke(*run, settings=settings, status=1).stderr
    first, again = receiver.requests
    assert first == again
    assert [entry["label"] for entry in first.body] == ["a", "b"]
    assert first.headers["Idempotency-Key"] not in (id_of("a"), id_of("b"))
    assert kafka.committed(group, settings.alerts_topic)[0] == 4


def test_a_post_is_retried_under_one_key_until_it_is_taken_and_no_secret_is_shown(
    kafka, settings, group, publish, receiver, tmp_path
):
    token = tmp_path / "token"
    token.write_text("Bearer old-secret\r\n")

    def rotate():
        token.write_text("Bearer new-secret")
        return 401

    receiver.answers = [
        rotate,
        HANG,
        HANG_UP,
        Answer(302, {"Location": "/moved"}),
        Answer(429, {"Retry-After": "1"}),
        204,
    ]
    publish("a", "b")
    flags = ("--header-file", f"authorization={token}", "--header", "X-Team: fraud", "--timeout", "2s")
    url = f"{receiver.url}/path-secret?key=query-secret"
    result = invoke("alerts", "--group", group, "--post", url, *flags, "--no-follow", settings=settings)

    requests = receiver.requests
    assert [request.body for request in requests] == [json.loads(alert(label)) for label in "aaaaaab"]
    assert [request.headers["Idempotency-Key"] for request in requests] == [*map(id_of, "aaaaaab")]
    assert [request.headers["Authorization"][7:10] for request in requests] == ["old", *["new"] * 6]
    assert {(r.path, r.headers["X-Team"], r.headers["Content-Type"]) for r in requests} == {
        ("/hook/path-secret?key=query-secret", "fraud", "application/json")
    }
    causes = ["401 Unauthorized", "timed out after 2 s", "cannot reach", "not followed", "attempt in 1 s"]
    notices = [line for line in result.stderr.splitlines() if "failed" in line]
    assert all(cause in line for cause, line in zip(causes, notices, strict=True))
    assert "secret" not in result.stdout + result.stderr
    assert kafka.committed(group, settings.alerts_topic)[0] == 2


def test_a_login_in_the_url_is_sent_as_a_header_and_a_refused_alert_stays(
    kafka, settings, group, publish, receiver
):
    publish("a")
    receiver.answers = [503, 503]
    url = f"http://me:top%40secret@{receiver.host}/"
    result = invoke("alerts", "--group", group, "--post", url, "--attempts", 2, settings=settings, status=1)
    assert f"the last of 2 attempts failed ({receiver.host} answered 503" in result.stderr
    assert "secret" not in result.stderr
    assert receiver.requests[0].headers["Authorization"] == "Basic bWU6dG9wQHNlY3JldA=="
    assert kafka.committed(group, settings.alerts_topic)[0] == 0


def test_a_job_gets_breaks_only_by_name_and_an_alert_without_a_kind_is_a_drift(
    kafka, settings, group, handled, tmp_path
):
    old = json.dumps({name: value for name, value in json.loads(alert("old")).items() if name != "kind"})
    values = [old, *(alert(kind, kind=kind) for kind in ("break", "budget", "shares"))]
    kafka.send(settings.alerts_topic, [{"value": value, "partition": 0} for value in values])

    def taken(*flags):
        return invoke("alerts", *flags, "--no-follow", settings=settings)

    assert len(taken("--json").json()) == 4
    printed = taken("--json", "--kind", "drift", "--kind", "break").json()
    assert [found["label"] for found in printed] == ["old", "break"]
    assert "only --kind break" in taken("--group", group, "--exec", RECORD).stderr
    assert handled() == ["old", "budget", "shares"]
    taken("--group", f"{group}-2", "--exec", RECORD, "--kind", "break", "--batch", "1h")
    assert handled()[3:] == ["break"]
    assert kafka.committed(f"{group}-2", settings.alerts_topic)[0] == 4


def test_an_alert_of_another_kind_does_not_open_a_batch(kafka, cdm, settings, group, publish):
    publish("a")
    cdm.start(
        "alerts", "--group", group, "--exec", RECORD, "--kind", "budget", "--batch", "1h", settings=settings
    )
    wait_for(lambda: kafka.committed(group, settings.alerts_topic)[0] == 1, "the drift alert to be skipped")


def test_a_named_body_is_posted_and_a_refusal_shows_the_receivers_reason(
    settings, group, publish, receiver, tmp_path
):
    publish("a")
    (tmp_path / "key").write_text("R0UT1NGK3Y\n")
    receiver.answers = [Answer(400, body='{"errors": ["Invalid routing key R0UT1NGK3Y\x1b[2J"]}'), 202]
    flags = ("--post", receiver.url, "--body", "pagerduty", "--body-secret-file", "key", "--no-follow")
    result = invoke("alerts", "--group", group, *flags, settings=settings)
    assert r'400 Bad Request: {"errors": ["Invalid routing key [hidden]\x1b[2J"]}' in result.stderr
    assert [request.body["routing_key"] for request in receiver.requests] == ["R0UT1NGK3Y"] * 2


def test_a_time_out_ends_a_command_with_its_children(settings, group, publish, tmp_path):
    publish("a")
    flags = ("--exec", "sleep 600 & echo $! > child; wait", "--timeout", "1s", "--attempts", 1)
    assert "timed out" in invoke("alerts", "--group", group, *flags, settings=settings, status=1).stderr

    def has_ended():
        try:
            return psutil.Process(int((tmp_path / "child").read_text())).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_ended, "the command's child to end")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--exec", "true", "--post", "http://127.0.0.1:1"], "not both"),
        (["--batch", "10m"], "is for --exec or --post"),
        (["--exec", "true", "--batch", "10"], "such as 30s"),
        (["--exec", "true", "--timeout", "0s"], "above zero"),
        (["--exec", "true", "--header", "A: secret"], "are for --post"),
        (["--exec", "true", "--body", "slack"], "are for --post"),
        (["--kind", "drifts"], "drift, budget, shares or break"),
        (["--post", "http://127.0.0.1:1", "--body", "teams"], "pagerduty, alertmanager or a template"),
        (["--post", "http://127.0.0.1:1", "--body", "pagerduty"], "routing key"),
        (
            ["--post", "http://127.0.0.1:1", "--body", "pagerduty", "--body-secret-file", "topsecret"],
            "No such",
        ),
        (["--post", "http://127.0.0.1:1", "--body", "slack", "--body-secret-file", "x"], "is for --body"),
        (["--post", "file:///secret"], "http://"),
        (["--post", "http://127.0.0.1:port/secret"], "http://"),
        (["--post", "http://127.0.0.1:1/a secret"], "without spaces"),
        (["--post", "http://127.0.0.1:1", "--header", "Bearer secret"], "'Name: value'"),
        (["--post", "http://127.0.0.1:1", "--header", "A: secret\nB: c"], "one line"),
        (["--post", "http://127.0.0.1:1", "--header", "idempotency-key: secret"], "cannot be given"),
        (["--post", "http://127.0.0.1:1", "--header-file", "A=secret"], "No such file"),
        (["--post", "http://127.0.0.1:1", "--header-file", "A=/dev/null"], "one line"),
    ],
)
def test_bad_arguments_are_refused_before_any_client_is_made_and_not_echoed(flags, cause):
    result = invoke("alerts", "--group", "g", *flags, env={"CDM_KAFKA_NO_SUCH_PROPERTY": "1"}, status=1)
    assert cause in result.stderr
    assert "secret" not in result.stderr.replace("--body-secret-file", "").replace("{{secret}}", "")
