"""A subscriber says when it is stuck, and keeps its offsets."""

import os
import struct
import subprocess
import sys

import pytest

from tests.integration.clients.probing import get, metrics
from tests.integration.clients.subscribers.alerts import RECORD, alert
from tests.integration.in_process import invoke
from tests.integration.processes import environment
from tests.integration.records.librdkafka import send_raw
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.runtime import progress
from worker.subscriber import group_member


def test_metrics_show_a_job_that_keeps_failing_and_its_recovery(
    kafka, cdm, settings, group, publish, tmp_path
):
    job = 'test -z "$CDM_ALERTS_HTTP_PORT" && test -e mended'
    subscriber = cdm.start(
        "alerts", "--group", group, "--exec", job, settings=settings, env={"CDM_ALERTS_HTTP_PORT": 0}
    )
    wait_for(lambda: get(subscriber, "/readyz")[0] == 200, "readiness")
    assert metrics(subscriber)['cdm_jobs_total{outcome="failed"}'] == 0
    kafka.send(settings.alerts_topic, [{"value": value, "partition": 0} for value in (b"junk", alert("a"))])
    wait_for(lambda: metrics(subscriber)["cdm_job_failures"] >= 1, "a failure")
    failing = metrics(subscriber)
    assert (failing["cdm_alerts_waiting"], failing["cdm_alerts_skipped_total"]) == (1, 1)
    (tmp_path / "mended").touch()
    wait_for(lambda: metrics(subscriber)["cdm_alerts_handled_total"] == 1, "the job to succeed")
    after = metrics(subscriber)
    assert (after["cdm_job_failures"], after['cdm_jobs_total{outcome="succeeded"}']) == (0, 1)
    assert after['cdm_jobs_total{outcome="failed"}'] >= 1

    twin = {"CDM_KAFKA_GROUP_INSTANCE_ID": "one"}
    assert subscriber.stop() == 0
    fenced = cdm.start("alerts", "--group", group, "--http-port", 0, settings=settings, env=twin)
    wait_for(lambda: metrics(fenced)["cdm_subscriber_ready"] == 1, "readiness")
    invoke("alerts", "--group", group, "--no-follow", settings=settings, env=twin)
    assert fenced.wait() == 1
    assert "CDM_KAFKA_GROUP_INSTANCE_ID" in fenced.stderr


def test_a_subscriber_that_the_group_refuses_exits_with_the_cause(settings, group):
    env = {"CDM_KAFKA_GROUP_PROTOCOL": "consumer", "CDM_KAFKA_GROUP_REMOTE_ASSIGNOR": "absent"}
    assert "ASSIGNOR" in invoke("alerts", "--group", group, settings=settings, env=env, status=1).stderr


def test_a_subscriber_with_alerts_that_it_does_not_fetch_says_so_and_starts_over(
    settings, group, publish, monkeypatch
):
    members, assigned = [], group_member.GroupMember.assigned

    def first_one_stalls(self, numbers):
        assigned(self, numbers)
        members.append(self)
        if self is members[0]:
            places = self._places(numbers)
            self.consumer.incremental_assign(places)
            self.consumer.pause(places)

    monkeypatch.setattr(group_member.GroupMember, "assigned", first_one_stalls)
    monkeypatch.setattr(progress, "_UNREADY_AFTER_S", 0)
    monkeypatch.setattr(progress, "_START_OVER_AFTER_S", 2)
    publish("a")
    flags = ("--exec", "exit 3", "--attempts", 1)
    said = invoke("alerts", "--group", group, *flags, settings=settings, status=1).stderr
    assert "not ready: partition 0 has input" in said
    assert "starting over: partition 0 has input" in said
    assert "exit status 3" in said


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_run_with_no_new_alert_joins_and_commits_again_so_that_offsets_do_not_expire(
    kafka, settings, group, publish, handled, protocol
):
    def stored():
        """How many offset commits, and how many records of its membership, the coordinator has written."""
        name = struct.pack(">h", len(group)) + group.encode()
        keys = [record.key() or b"" for record in kafka.read("__consumer_offsets", "read_uncommitted")]
        kinds = [struct.unpack_from(">h", key)[0] for key in keys if name in key]
        return sum(kind <= 1 for kind in kinds), sum(kind > 1 for kind in kinds)

    publish("a")
    run = ("alerts", "--group", group, "--exec", RECORD, "--no-follow")
    invoke(*run, settings=settings, env={"CDM_KAFKA_GROUP_PROTOCOL": protocol})
    before = stored()
    invoke(*run, settings=settings, env={"CDM_KAFKA_GROUP_PROTOCOL": protocol})
    assert all(now > then for now, then in zip(stored(), before, strict=True))
    assert (handled(), kafka.committed(group, settings.alerts_topic)) == (["a"], {0: 1, 1: 0})


def test_no_key_header_timestamp_or_value_stops_a_subscriber(kafka, settings, group, handled):
    values = [b"", b"\xff", b"[" * 100_000, b'{"schema_version": 1}', b'{"schema_version": 1e999}']
    spread, headers = alert("a").replace(b",", b",\r\n"), [("région".encode("latin-1"), b"x")]
    send_raw(kafka.bootstrap, settings.alerts_topic, [(v, b"\xff", -5, headers) for v in [*values, spread]])
    result = invoke("alerts", "--group", group, "--exec", RECORD, "--no-follow", settings=settings)
    assert (handled(), result.stderr.count("not an alert")) == (["a"], len(values))


def test_a_follower_ends_when_nobody_reads_its_output(settings):
    read, write = os.pipe()
    command = [sys.executable, "-m", "worker", "alerts"]
    with subprocess.Popen(
        command, env=environment(settings), stdout=write, stderr=subprocess.PIPE
    ) as follower:
        try:
            os.close(write)
            next(line for line in follower.stderr if b"waiting for alerts" in line)
            os.close(read)
            assert follower.wait(DEADLINE_S) == 0
        finally:
            follower.kill()
