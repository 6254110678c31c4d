import signal

import pytest
from confluent_kafka import Producer

from tests.integration.clients.subscribers.alerts import HELD, QUICK_GROUP, RECORD, alert
from tests.integration.in_process import invoke
from tests.integration.waiting import wait_for
from worker.subscriber import job, subscription


def labels(result):
    return [record["label"] for record in result.json()]


def test_past_alerts_come_oldest_first_without_aborted_or_foreign_records(kafka, settings):
    producer = Producer(kafka.config | {"transactional.id": settings.group_id})
    producer.list_topics(settings.alerts_topic, 60)
    producer.init_transactions(60)
    for value, partition, end in [
        (alert("first"), 1, producer.commit_transaction),
        (b"junk", 0, producer.commit_transaction),
        (alert("second"), 0, producer.commit_transaction),
        (alert("aborted"), 1, producer.abort_transaction),
    ]:
        producer.begin_transaction()
        producer.produce(settings.alerts_topic, value, partition=partition)
        producer.flush(60)
        end(60)
    result = invoke("alerts", "--no-follow", "--json", settings=settings)
    assert labels(result) == ["first", "second"]
    assert "not an alert" in result.stderr
    assert "DRIFT in class first" in invoke("alerts", "--no-follow", settings=settings).stdout
    as_group = invoke(
        "alerts", "--no-follow", "--json", "--group", f"{settings.group_id}-g", settings=settings
    )
    assert sorted(labels(as_group)) == ["first", "second"]


@pytest.mark.parametrize(("flags", "expected"), [([], ["new"]), (["--from-beginning"], ["old", "new"])])
def test_following_prints_new_alerts_until_interrupted(cdm, settings, publish, flags, expected):
    publish("old")
    follower = cdm.start("alerts", "--json", *flags, settings=settings)
    follower.wait_for_output("waiting for alerts")
    publish("new", partition=1)
    follower.wait_for_output('"new"')
    assert follower.stop() == 0
    assert labels(follower) == expected


def test_a_group_runs_each_alerts_job_once_and_never_reads_a_label_as_shell(
    settings, group, publish, handled, tmp_path
):
    run = ("alerts", "--group", group, "--exec", RECORD, "--no-follow")
    invoke(*run, settings=settings)
    awkward = "'; touch oops; $(touch oops) \"\n"
    publish("a", awkward)
    invoke(*run, settings=settings)
    publish("b", partition=1)
    invoke(*run, "--from-beginning", settings=settings)
    assert handled() == ["a", awkward, "b"]
    assert not (tmp_path / "oops").exists()


def test_a_backlog_that_pauses_the_consumer_is_handled_whole_and_in_order(
    settings, group, publish, monkeypatch
):
    monkeypatch.setattr(subscription, "_MOST_WAITING", 1)
    publish(*"abc")
    env = {"CDM_KAFKA_FETCH_WAIT_MAX_MS": 10}
    assert labels(
        invoke("alerts", "--group", group, "--no-follow", "--json", settings=settings, env=env)
    ) == [*"abc"]


def test_a_failed_job_is_retried_with_backoff_before_the_next(settings, group, publish, handled, monkeypatch):
    monkeypatch.setattr(job, "FIRST_BACKOFF_S", 0.1)
    publish("a", "b")
    third_time_lucky = f"echo >> tries; [ $(wc -l < tries) -ge 3 ] && {RECORD}"
    result = invoke("alerts", "--group", group, "--exec", third_time_lucky, "--no-follow", settings=settings)
    assert handled() == ["a", "b"]
    assert [line.split("; ")[-1] for line in result.stderr.splitlines()] == [
        "next attempt in 0.1 s",
        "next attempt in 0.2 s",
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--exec", "exit 3", "--attempts", 1], "exit status 3"), (["--exec", "./absent"], "was not found")],
)
def test_an_alert_whose_job_never_succeeds_stays_uncommitted(kafka, settings, group, publish, flags, cause):
    publish("a")
    assert cause in invoke("alerts", "--group", group, *flags, settings=settings, status=1).stderr
    assert kafka.committed(group, settings.alerts_topic) == {0: 0, 1: 0}


def test_a_job_may_outlast_the_poll_interval(cdm, settings, group, publish, handled):
    publish("a")
    env = {"CDM_KAFKA_SESSION_TIMEOUT_MS": 3000, "CDM_KAFKA_MAX_POLL_INTERVAL_MS": 3000}
    env["CDM_KAFKA_HEARTBEAT_INTERVAL_MS"] = 200
    slow = f"sleep 4.5; echo chatter; {RECORD}"
    result = cdm.run(
        "alerts", "--group", group, "--exec", slow, "--no-follow", "--json", settings=settings, env=env
    )
    assert handled() == labels(result) == ["a"]
    assert result.stderr == "chatter\n"


def test_sigterm_lets_the_running_job_finish_and_commits_it(
    kafka, cdm, settings, group, publish, handled, tmp_path
):
    publish("a", "b")
    subscriber = cdm.start("alerts", "--group", group, "--exec", HELD, settings=settings)
    try:
        wait_for((tmp_path / "started").exists, "the job to start")
        assert kafka.committed(group, settings.alerts_topic)[0] == 0
        subscriber.signal(signal.SIGTERM)
    finally:
        (tmp_path / "release").touch()
    assert subscriber.wait() == 0
    assert kafka.committed(group, settings.alerts_topic)[0] == 1
    assert handled() == ["a"]


def test_an_alert_of_a_later_release_stops_a_group_rather_than_being_skipped(kafka, settings, group):
    kafka.send(settings.alerts_topic, [b'{"schema_version": 2}'])
    assert "upgrade" in invoke("alerts", "--group", group, settings=settings, status=1).stderr
    assert kafka.committed(group, settings.alerts_topic) == {0: 0, 1: 0}


def test_a_member_that_was_thrown_out_mid_job_does_not_run_that_job_again(
    kafka, cdm, settings, group, publish, handled, tmp_path
):
    publish("a", "b")
    env = QUICK_GROUP | {"CDM_KAFKA_SESSION_TIMEOUT_MS": 2000}
    subscriber = cdm.start("alerts", "--group", group, "--exec", HELD, settings=settings, env=env)
    try:
        wait_for((tmp_path / "started").exists, "the job to start")
        subscriber.signal(signal.SIGSTOP)
        wait_for(lambda: not kafka.members_with_partitions(group), "the session to expire")
    finally:
        (tmp_path / "release").touch()
    subscriber.signal(signal.SIGCONT)
    wait_for(lambda: kafka.committed(group, settings.alerts_topic)[0] == 2, "both alerts to be committed")
    assert handled() == ["a", "b"]


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_job_is_not_run_again_when_its_partition_moves_to_a_new_member(kafka, cdm, tmp_path, protocol):
    # The group decides which partition moves, so try the job on each.
    likelier_first = (0, 1) if protocol == "classic" else (1, 0)
    assert any(moves_mid_job(kafka, cdm, tmp_path, protocol, partition) for partition in likelier_first)


def moves_mid_job(kafka, cdm, folder, protocol, partition):
    settings = kafka.settings()
    topic, group = settings.alerts_topic, f"{settings.group_id}-jobs"
    kafka.create_topic(topic, 2)
    kafka.send(topic, [{"value": alert("a"), "partition": partition}])
    for name in ("started", "release"):
        (folder / name).unlink(missing_ok=True)
    env = QUICK_GROUP if protocol == "classic" else {"CDM_KAFKA_GROUP_PROTOCOL": protocol}

    def join():
        return cdm.start("alerts", "--group", group, "--exec", HELD, settings=settings, env=env)

    def shared():
        return kafka.members_with_partitions(group) == 2

    first = join()
    try:
        wait_for((folder / "started").exists, "the job to start")
        second = join()
        wait_for(lambda: "handing over" in first.stderr or shared(), "the rebalance")
    finally:
        (folder / "release").touch()
    wait_for(shared, "both members to have a partition")
    kafka.send(topic, [{"value": alert("b"), "partition": partition}])
    wait_for(lambda: kafka.committed(group, topic)[partition] == 2, "both alerts to be committed")
    assert (first.stop(), second.stop()) == (0, 0)
    assert (folder / "started").read_text().count("\n") == 2
    return "handing over" in first.stderr
