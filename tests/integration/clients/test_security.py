"""Each login and the very ACLs of docs/security.md, and a managed service's topic policy."""

import secrets
import time

import pytest
from confluent_kafka.admin import ConfigResource

from tests.broker import SecureBroker
from tests.broker.secure import AWS_REGION, TRUSTED_USER
from tests.integration.clients.streams import gaussian, write_table
from tests.integration.conftest import kafka_or_skip
from tests.integration.in_process import invoke
from tests.integration.kafka import Kafka
from tests.integration.processes import ROOT
from tests.integration.waiting import DEADLINE_S
from tests.worker.kafka.aws import forget_aws, made_up_aws
from worker.clients.sender import Sender

PASSWORD = secrets.token_hex(12)


def documented_acls():
    """For each command, the operations in each column of the table."""
    lines = (ROOT / "docs" / "security.md").read_text().splitlines()
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("| `cdm "))
    return {who.strip("`"): [cell.split(", ") if cell else [] for cell in cells] for who, *cells in rows}


@pytest.fixture(scope="module")
def broker():
    with kafka_or_skip(), SecureBroker() as broker:
        yield broker


@pytest.fixture(scope="module")
def kafka(broker):
    return Kafka(broker.bootstrap)


@pytest.fixture(autouse=True)
def no_real_aws(monkeypatch):
    forget_aws(monkeypatch)


@pytest.fixture
def login(broker, tmp_path):
    """Makes a user with a command's documented rights, and returns the variables that it logs in with."""
    (tmp_path / "password").write_text(f"{PASSWORD}\n")

    def login(settings, command, *, group=None, without=None):
        user = f"user-{secrets.token_hex(4)}"
        topics = (
            settings.samples_topic,
            settings.state_topic,
            settings.alerts_topic,
            settings.dead_letter_topic,
        )
        resources = [("TOPIC", topic) for topic in topics]
        resources += [("GROUP", group or settings.group_id), ("TRANSACTIONAL_ID", f"{settings.group_id}-*")]
        columns = zip(resources, documented_acls()[command], strict=True)
        rights = [(*resource, operation) for resource, operations in columns for operation in operations]
        broker.add_user(user, PASSWORD, [right for right in rights if right[1:] != without])
        return {
            "CDM_BOOTSTRAP_SERVERS": broker.secure_bootstrap,
            "CDM_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
            "CDM_KAFKA_SSL_CA_LOCATION": broker.ca_file,
            "CDM_KAFKA_SASL_MECHANISM": "SCRAM-SHA-512",
            "CDM_KAFKA_SASL_USERNAME": user,
            "CDM_KAFKA_SASL_PASSWORD_FILE": tmp_path / "password",
        }

    return login


def test_the_worker_and_every_command_run_with_only_their_documented_acls(kafka, cdm, login, tmp_path):
    settings, tried = kafka.settings(log_level="debug"), {"cdm worker"}
    table = write_table(tmp_path / "t.csv", *gaussian("ab", 400, shifted="b", after=300))

    def run(command, *arguments, group=None):
        tried.add(command)
        env = login(settings, command, group=group)
        result = invoke(*command.split()[1:], *arguments, settings=settings, env=env)
        assert "cannot read the workers" not in result.stderr
        assert "not checking" not in result.stderr
        return result

    kafka.create_topic(settings.state_topic, 1, {"cleanup.policy": "compact"})
    run("cdm topics create", "--partitions", 2)
    run("cdm topics grow", "--partitions", 3)
    run("cdm produce", table)
    kafka.send(settings.samples_topic, [b"junk"])
    env = login(settings, "cdm worker") | {"CDM_KAFKA_DEBUG": "security,conf,broker"}
    for steering in (("cdm reset", "a"), ("cdm reference push", table)):  # the second worker has to restore
        worker = cdm.worker(settings, env=env)
        kafka.wait_until_processed(settings, worker)
        run(*steering)
        kafka.wait_until_processed(settings, worker)
        assert worker.stop() == 0
        assert "SASL" in worker.stderr
        assert PASSWORD not in worker.stdout + worker.stderr

    [alert] = kafka.alerts(settings)
    assert len(kafka.read(settings.dead_letter_topic)) == 1
    assert run("cdm alerts", "--no-follow", "--json").json() == [alert]
    assert run("cdm alerts --group", "jobs", "--no-follow", "--json", group="jobs").json() == [alert]
    assert run("cdm backtest --topic", settings.samples_topic, "--json").json() == [alert]
    assert [(row["phase"], row["epoch"]) for row in run("cdm status", "--json").json()] == [
        ("monitoring", 1)
    ] * 2
    assert run("cdm forget", "a", "--json").json()[0]["labels"] == ["a"]
    assert tried == set(documented_acls())


@pytest.mark.parametrize("command", ["worker", "status"])
def test_a_wrong_password_gives_one_clear_error_without_the_secret(kafka, cdm, login, tmp_path, command):
    settings = kafka.settings()
    env = login(settings, f"cdm {command}") | {"CDM_KAFKA_DEBUG": "all", "CDM_LOG_LEVEL": "debug"}
    (tmp_path / "password").write_text(f"wrong-{PASSWORD}")
    result = cdm.run(command, settings=settings, env=env, status=1)
    assert "the login was refused" in result.stderr.splitlines()[-1]
    assert PASSWORD not in result.stdout + result.stderr


def test_an_untrusted_certificate_gives_a_clear_error(kafka, login):
    settings = kafka.settings()
    env = login(settings, "cdm status") | {"CDM_KAFKA_SSL_CA_LOCATION": ""}
    assert "CDM_KAFKA_SSL_CA_LOCATION" in invoke("status", settings=settings, env=env, status=1).stderr


@pytest.mark.parametrize(
    ("command", "arguments", "resource", "operation"),
    [
        ("cdm worker", [], "{alerts_topic}", "Write"),
        ("cdm worker", [], "{group_id}", "Read"),
        ("cdm worker", [], "{group_id}-*", "Write"),
        ("cdm reset", ["a"], "{samples_topic}", "Write"),
        ("cdm alerts --group", ["jobs"], "jobs", "Read"),
    ],
)
def test_a_missing_right_is_an_error_that_points_to_the_acls(
    kafka, cdm, login, command, arguments, resource, operation
):
    settings = kafka.fresh()
    without = (resource.format(**settings.model_dump()), operation)
    env = login(settings, command, group="jobs" if "--group" in command else None, without=without)
    run = cdm.run if command == "cdm worker" else invoke
    result = run(*command.split()[1:], *arguments, settings=settings, env=env, status=1)
    assert "docs/security.md" in result.stderr.splitlines()[-1]


def test_a_producer_refused_before_its_first_record_still_names_the_right(kafka, login, monkeypatch):
    def late(*arguments, **options):
        time.sleep(1.5)
        send(*arguments, **options)

    send, settings = Sender.send, kafka.fresh(1)
    monkeypatch.setattr(Sender, "send", late)
    env = login(settings, "cdm reset", without=(settings.samples_topic, "Write"))
    assert "docs/security.md" in invoke("reset", "a", settings=settings, env=env, status=1).stderr


def test_state_is_not_taken_from_a_group_that_the_user_cannot_see(kafka, cdm, login):
    settings = kafka.fresh(1)
    kafka.send(settings.samples_topic, [b"junk"])
    worker = cdm.worker(settings, env=login(settings, "cdm worker"))
    kafka.wait_until_processed(settings, worker)
    assert worker.stop() == 0
    other = settings.model_copy(update={"group_id": f"{settings.group_id}-other"})
    result = cdm.run("worker", settings=other, env=login(other, "cdm worker"), status=1)
    assert "grant it Describe on that group" in result.stderr.splitlines()[-1]


def test_a_producer_that_cannot_see_the_retention_uses_the_time_of_sending(kafka, login, tmp_path):
    settings = kafka.fresh()
    table = write_table(tmp_path / "t.csv", *gaussian("a", 2), time=["2020-01-01T00:00:00Z"] * 2)
    env = login(settings, "cdm produce", without=(settings.samples_topic, "DescribeConfigs"))
    assert "retention is unknown" in invoke("produce", table, settings=settings, env=env).stderr
    assert len(kafka.read(settings.samples_topic)) == 2


def test_a_user_who_may_only_write_can_still_reset(kafka, login):
    settings = kafka.fresh(1)
    env = login(settings, "cdm reset", without=(settings.samples_topic, "Read"))
    kafka.send(settings.samples_topic, [b"{}"])
    assert "not checking whether" in invoke("reset", "a", settings=settings, env=env).stderr
    assert kafka.end_offsets(settings.samples_topic) == {0: 2}


def trusted_login(broker, kind, folder):
    """The variables of docs/security.md."""
    (secret := folder / "secret").write_text(broker.secret)
    common = {"CDM_BOOTSTRAP_SERVERS": broker.secure_bootstrap, "CDM_KAFKA_SSL_CA_LOCATION": broker.ca_file}
    return (
        common
        | {
            "certificate": {
                "CDM_BOOTSTRAP_SERVERS": broker.mutual_bootstrap,
                "CDM_KAFKA_SECURITY_PROTOCOL": "SSL",
                "CDM_KAFKA_SSL_CERTIFICATE_LOCATION": broker.client_files[0],
                "CDM_KAFKA_SSL_KEY_LOCATION": broker.client_files[1],
                "CDM_KAFKA_SSL_KEY_PASSWORD_FILE": secret,
            },
            "plain": {
                "CDM_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
                "CDM_KAFKA_SASL_MECHANISM": "PLAIN",
                "CDM_KAFKA_SASL_USERNAME": TRUSTED_USER,
                "CDM_KAFKA_SASL_PASSWORD_FILE": secret,
            },
            "iam": {
                "CDM_KAFKA_SASL_MECHANISM": "AWS_MSK_IAM",
                **made_up_aws(TRUSTED_USER, broker.secret),
                "AWS_REGION": AWS_REGION,
            },
        }[kind]
    )


@pytest.mark.parametrize("kind", ["certificate", "plain", "iam"])
def test_samples_become_an_alert_under_each_login(broker, kafka, cdm, tmp_path, kind):
    settings, env = kafka.fresh(1, log_level="debug"), trusted_login(broker, kind, tmp_path)
    worker = cdm.worker(settings, env=env | {"CDM_KAFKA_DEBUG": "security,conf,broker"})
    if kind == "plain":
        worker.wait_for_output("-> REAUTH")
    table = write_table(tmp_path / "t.csv", *gaussian("ab", 400, shifted="b", after=300))
    invoke("produce", table, settings=settings, env=env)
    kafka.wait_until_processed(settings, worker)
    assert worker.stop() == 0
    [alert] = invoke("alerts", "--no-follow", "--json", settings=settings, env=env).json()
    assert alert["label"] == "b"
    for secret in (broker.secret, "made-up-session-token", "aHR0cHM6Ly9rYWZrYS"):  # the last starts a token
        assert secret not in worker.stdout + worker.stderr


@pytest.mark.parametrize(
    ("kind", "change", "advice"),
    [
        ("certificate", {"CERTIFICATE_LOCATION": "", "KEY_LOCATION": ""}, "SSL_CERTIFICATE_LOCATION"),
        ("certificate", {"KEY_PASSWORD_FILE": "", "KEY_PASSWORD": "wrong"}, "ssl.key.location"),
        ("plain", {"PASSWORD_FILE": "", "PASSWORD": "wrong"}, "the login was refused"),
        ("iam", {"AWS_SECRET_ACCESS_KEY": "wrong"}, "AWS credentials"),
    ],
    ids=["no certificate", "wrong key password", "wrong password", "wrong AWS secret"],
)
def test_a_login_that_cannot_work_names_its_cause(broker, kafka, tmp_path, kind, change, advice):
    prefix = {"certificate": "CDM_KAFKA_SSL_", "plain": "CDM_KAFKA_SASL_", "iam": ""}[kind]
    env = trusted_login(broker, kind, tmp_path) | {prefix + name: value for name, value in change.items()}
    result = invoke("status", settings=kafka.settings(), env=env, status=1)
    assert advice in result.stderr.splitlines()[-1]


@pytest.mark.parametrize(("suffix", "tuned"), [("", True), ("-no-segment.bytes", False)])
def test_topics_are_created_where_the_broker_refuses_a_tuning_option(kafka, suffix, tuned):
    settings = kafka.settings(state_topic=kafka.settings().state_topic + suffix)
    result = invoke("topics", "create", "--partitions", 1, "--json", settings=settings)
    assert [outcome["action"] for outcome in result.json()] == ["created"] * 4
    assert ("segment.bytes is managed by the service" in result.stderr) != tuned
    [found] = kafka.admin.describe_configs([ConfigResource("TOPIC", settings.state_topic)]).values()
    config = {name: entry.value for name, entry in found.result(DEADLINE_S).items()}
    assert (config["cleanup.policy"], config["segment.bytes"] == str(50 * 2**20)) == ("compact", tuned)


def test_no_state_topic_is_created_where_the_broker_refuses_compaction(kafka):
    settings = kafka.settings(state_topic=kafka.settings().state_topic + "-no-cleanup.policy")
    result = invoke("topics", "create", settings=settings, status=1)
    assert f"cannot create topic {settings.state_topic}: cleanup.policy is managed" in result.stderr
    assert kafka.partitions(settings.state_topic) == []
