"""Topic replay, on real Kafka."""

import json
import re
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from confluent_kafka import ConsumerGroupState, Producer, TopicPartition

from cdm.samples import LabelColumn, Outcomes, SampleBatch
from cdm.wording import spoken_time
from tests.integration.in_process import invoke
from tests.integration.processes import environment
from tests.integration.records.librdkafka import send_raw
from tests.integration.waiting import DEADLINE_S, wait_for
from tests.worker.backtest.histories import CHANGE, Run, essentials, features, history
from tests.worker.backtest.traffic import BAD_DEPLOYMENT, BUDGET, COLUMNS, SHARES
from tests.worker.registry import StandInRegistry
from tests.worker.serialisers import avro_record, avro_writer
from worker.backtest import from_topic, outage
from worker.backtest.history import open_history
from worker.backtest.plan import Plan
from worker.clients.status import SPREAD
from worker.errors import UserError
from worker.wire.control import CONTROL_HEADER, encode_reference, encode_reset
from worker.wire.outcomes import OUTCOME_HEADERS, OUTCOMES_KEY, encode_outcomes
from worker.wire.samples import encode_packed, encode_sample

HISTORY = history()
PARTITIONS = {"cat": 0, "dog": 1, "fox": 1}
MINUTE = 60_000
# Recent, since the broker would delete older records; and a whole second, as flags give it.
START = (int(time.time()) - 5 * 86_400) * 1000


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def samples(frame, partitions=None):
    """One record a row, stamped a minute apart."""
    return [
        {
            "value": encode_sample(label, row),
            "partition": (partitions or {}).get(label, 0),
            "timestamp": START + index * MINUTE,
        }
        for index, label, row in zip(
            frame.index, frame.label, features(frame).to_dict("records"), strict=True
        )
    ]


def controls(*values):
    return [{"value": v, "partition": p, "headers": [(CONTROL_HEADER, b"")]} for v in values for p in (0, 1)]


def replay(settings, *arguments):
    env = {name: value for name, value in environment(settings).items() if name.startswith("CDM_")}
    return Run("--topic", settings.samples_topic, *arguments, env=env | {"CDM_SAMPLES_TOPIC": None})


def from_file(frame, *arguments):
    frame.to_csv("history.csv", index=False)
    alerts = Run("history.csv", "--json", *arguments).alerts
    assert alerts
    return essentials(alerts)


def group_of(kafka, settings):
    return kafka.admin.describe_consumer_groups([settings.group_id])[settings.group_id].result(DEADLINE_S)


def when(row):
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime((START + row * MINUTE) // 1000))


def test_a_replay_gives_the_live_workers_alerts_byte_for_byte_and_touches_nothing(kafka, cdm):
    settings = kafka.fresh(arl0=1000, share_change=2)
    workers = [cdm.worker(settings), cdm.worker(settings)]
    training, fox = (
        features(history(rows=300, seed=1)),
        features(history(rows=900, seed=2)).to_numpy(copy=True),
    )
    fox[600:, 0] += 3
    reference = encode_reference("dog", training.to_numpy(), list(training), settings.method, epoch=1)
    kafka.send(
        settings.samples_topic, [*samples(HISTORY[:1500], PARTITIONS), {"value": b"\xc1", "partition": 0}]
    )
    kafka.wait_until_processed(settings, *workers)
    wait_for(lambda: len(group_of(kafka, settings).members) == 2, "both workers to join")
    packed = [
        {"value": encode_packed("fox", fox[at : at + 150]), "partition": 1} for at in range(0, 900, 150)
    ]
    kafka.send(
        settings.samples_topic,
        [*controls(*reference, encode_reset("cat")), *packed, *samples(HISTORY[1500:], PARTITIONS)],
    )
    shares = Outcomes(
        labels=LabelColumn.of(["cat", "dog"] * 2000 + ["cat", "fox"] * 500), positions=np.arange(5000)
    )
    kafka.send(
        settings.samples_topic,
        [
            {"value": v, "key": OUTCOMES_KEY, "headers": OUTCOME_HEADERS, "partition": 0}
            for v in encode_outcomes(shares, 2000)
        ],
    )
    kafka.wait_until_processed(settings, *workers)
    assert [worker.stop() for worker in workers] == [0, 0]
    wait_for(lambda: group_of(kafka, settings).state == ConsumerGroupState.EMPTY, "the workers to leave")

    def cluster():
        group = group_of(kafka, settings)
        topics = [
            getattr(settings, f"{role}_topic") for role in ("samples", "state", "alerts", "dead_letter")
        ]
        committed = kafka.committed(settings.group_id, settings.samples_topic)
        return group.state, group.members, committed, list(map(kafka.end_offsets, topics))

    before = cluster()
    live = [message.value() for message in kafka.read(settings.alerts_topic)]
    run = replay(settings, "--json", "--report", "page.html")
    assert sorted(run.records) == sorted(live)
    assert {"dog", "fox"} <= {alert["label"] for alert in run.alerts}
    assert {alert["kind"] for alert in run.alerts} == {"drift", "shares"}
    assert re.search(r"1 dead letter for \w+, the first at 0:", run.text)
    assert replay(settings, "--json", "--only", "fox").alerts == [
        a for a in run.alerts if a["label"] == "fox"
    ]
    unsteered = [
        alert
        for alert in replay(settings, "--json", "--skip-controls").alerts
        if alert["label"] != "fox" and alert["kind"] == "drift"
    ]
    assert sorted(alert[1:] for alert in essentials(unsteered)) == sorted(
        alert[1:] for alert in from_file(HISTORY, "--arl0", 1000)
    )
    assert unsteered != [
        alert for alert in run.alerts if alert["label"] != "fox" and alert["kind"] == "drift"
    ]
    assert cluster() == before


@pytest.fixture(scope="module")
def stored(kafka):
    """Settings whose one partition holds the history, and whose group no worker has joined."""
    settings = kafka.settings()
    kafka.create_topic(settings.samples_topic)
    kafka.send(settings.samples_topic, samples(HISTORY))
    return settings


@pytest.mark.parametrize(
    "span",
    [("600", "3000"), ("0:600", "0:3000"), (when(600), when(3000))],
    ids=["offset", "partition", "time"],
)
def test_a_range_gives_the_alerts_of_its_rows_and_makes_no_group(kafka, stored, span):
    run = replay(stored, "--json", "--from", span[0], "--to", span[1])
    assert essentials(run.alerts) == from_file(HISTORY, "--from", 600, "--to", 3000)
    assert "2,400 samples" in run.text
    assert "retention" not in run.text
    groups = kafka.admin.list_consumer_groups().result(DEADLINE_S).valid
    assert stored.group_id not in [group.group_id for group in groups]


def test_an_age_counts_back_from_now(stored):
    assert "4,000 samples" in replay(stored, "--from", "7d", "--to", "1d").text
    assert "no labelled sample is in the range" in replay(stored, "--from", "1d").text


def test_a_reference_file_and_a_known_time_work_as_on_a_file(stored):
    history(rows=700, seed=1).to_csv("training.csv", index=False)
    run = replay(stored, "--json", "--reference", "training.csv", "--truth", when(CHANGE))
    assert essentials(run.alerts) == from_file(HISTORY, "--reference", "training.csv")
    assert f" 1 0 {run.alerts[0]['offset'] - CHANGE} 0" in run.text


def test_the_baselines_see_the_partitions_merged_by_time(kafka, settings):
    kafka.send(settings.samples_topic, [*samples(HISTORY, PARTITIONS), b"\xc1"])
    HISTORY.to_csv("history.csv", index=False)
    runs = replay(settings, "--compare", "--arl0", 1000), Run("history.csv", "--compare", "--arl0", 1000)
    counts = [re.findall(r"1,000 (label-blind QT-EWMA|Scan-B|ECDD) (\d+)", run.text) for run in runs]
    assert counts[0] == counts[1]
    assert len(counts[0]) == 3


def test_it_says_when_retention_has_cut_the_range(kafka):
    settings = kafka.settings()
    kafka.create_topic(settings.samples_topic)
    kafka.send(settings.samples_topic, samples(HISTORY[:500]))
    for deletion in kafka.admin.delete_records([TopicPartition(settings.samples_topic, 0, 200)]).values():
        deletion.result(DEADLINE_S)
    for start in ([], ["--from", 100], ["--from", when(100)]):
        said = replay(settings, *start).text
        assert "300 samples" in said
        assert "retention has cut the range: partition 0 starts at offset 200" in said
    assert "retention" not in replay(settings, "--from", when(201)).text


def test_it_skips_aborted_records_and_stops_at_the_end_that_it_first_saw(kafka, monkeypatch):
    settings = kafka.settings()
    kafka.create_topic(settings.samples_topic)
    producer = Producer(kafka.config | {"transactional.id": settings.group_id})
    producer.init_transactions(DEADLINE_S)
    for rows, finish in (
        (HISTORY[:30], producer.abort_transaction),
        (HISTORY[:70], producer.commit_transaction),
    ):
        producer.begin_transaction()
        for record in samples(rows):
            producer.produce(settings.samples_topic, **record)
        producer.flush(DEADLINE_S)
        finish(DEADLINE_S)
    replayer = from_topic.Replayer

    def replayer_after_more_records(*arguments):
        kafka.send(settings.samples_topic, samples(HISTORY[:5]))
        return replayer(*arguments)

    monkeypatch.setattr(from_topic, "Replayer", replayer_after_more_records)
    assert ": 70 samples" in replay(settings).text


def test_a_bad_request_is_refused_and_creates_no_topic(kafka, stored):
    absent = kafka.settings()
    with pytest.raises(UserError, match=absent.samples_topic):
        replay(absent)
    assert absent.samples_topic not in kafka.admin.list_topics(timeout=DEADLINE_S).topics
    with pytest.raises(UserError, match="has no partition 3"):
        replay(stored, "--from", "3:0")
    with pytest.raises(UserError, match="a topic has no columns"):
        replay(stored, "--truth", "concept")
    with pytest.raises(UserError, match="a topic takes --label-field"):
        replay(stored, "--label", "species")


def filled(kafka, records, partitions=1, **overrides):
    settings = kafka.settings(**overrides)
    kafka.create_topic(settings.samples_topic, partitions)
    kafka.send(settings.samples_topic, records)
    return settings


def test_no_header_key_or_timestamp_crashes_a_replay(kafka, cdm):
    settings = kafka.settings()
    unchecked = {"message.timestamp.after.max.ms": str(2**63 - 1), "retention.ms": "-1"}
    kafka.create_topic(settings.samples_topic, config=unchecked)
    times, headers = [1, 2**63 - 1, -5], [("r\xe9gion".encode("latin-1"), b"x")]
    records = [(each["value"], b"\xff", times[i % 3], headers) for i, each in enumerate(samples(HISTORY))]
    send_raw(kafka.bootstrap, settings.samples_topic, records)
    flags = "--json", "--skip-controls", "--compare", "--arl0", "1000,900", "--report", "page.html"
    run = cdm.run("backtest", "--topic", settings.samples_topic, *flags, settings=settings)
    assert essentials(map(json.loads, run.stdout.splitlines())) == from_file(HISTORY, "--arl0", "1000,900")


def test_an_addressed_reset_is_replayed_for_its_group_alone(kafka):
    reset = {"value": encode_reset("dog", group="blue"), "headers": [(CONTROL_HEADER, b"")]}
    settings = filled(kafka, [*samples(HISTORY[:CHANGE]), reset, *samples(HISTORY[CHANGE:])])
    assert replay(settings, "--json", "--group-id", "blue").alerts == []
    assert [alert["label"] for alert in replay(settings, "--json", "--group-id", "green").alerts] == ["dog"]


def test_a_topic_keyed_by_request_gets_the_warning_of_status(kafka):
    records = [each | {"partition": index % 12} for index, each in enumerate(samples(HISTORY))]
    said = replay(filled(kafka, records, partitions=12)).text
    assert "4,000 samples, 2 classes" in said
    assert f"2 classes ('cat', 'dog') {SPREAD}" in said
    assert set(re.findall(r"(\d+) classes", said)) == {"2"}


def test_a_class_that_stops_in_a_partition_of_its_own_is_named(kafka):
    frame = HISTORY[(HISTORY.label == "cat") | (HISTORY.index < 2000)]
    dogs = frame.index[frame.label == "dog"]
    said = replay(filled(kafka, samples(frame, PARTITIONS), partitions=2)).text
    assert (
        f"class 'dog' stopped at offset 1:{len(dogs) - 1} ({spoken_time(START + int(dogs[-1]) * MINUTE)})"
        in said
    )
    assert "'cat' stopped" not in said


EVENTS = HISTORY.assign(
    id=HISTORY.index,
    ts=START - 10**10 + HISTORY.index * MINUTE,
    guess=np.where(HISTORY.index % 10 < 1 + 4 * (HISTORY.index > CHANGE), "fox", HISTORY.label),
    colour=np.random.default_rng(0).choice(["red", "blue"], len(HISTORY)),
)
FLAT = {"features_field": ".", "ignore": ("id",), "time_field": "ts", "prediction_field": "guess"}
FLAT_FLAGS = "--features-field", ".", "--ignore", "id", "--time-field", "ts", "--prediction-field", "guess"


@pytest.fixture(scope="module")
def flat(kafka):
    return filled(kafka, [json.dumps(event).encode() for event in EVENTS.to_dict("records")])


def test_flat_events_give_the_alerts_and_report_of_the_same_rows_in_a_file(flat):
    flags = *FLAT_FLAGS, "--detector", "ranks", "--window", "10h", "--json"
    EVENTS.to_csv("events.csv", index=False)
    alerts = replay(flat, *flags, "--report", "topic.html").alerts
    apart = {"id": "", "topic": ""}
    expected = Run("events.csv", *flags, "--report", "file.html").alerts
    assert [alert | apart for alert in alerts] == [alert | apart for alert in expected] != []
    assert all(alert["timestamp"] == EVENTS.ts[alert["offset"]] and alert["error_after"] for alert in alerts)
    drawn = [re.findall(r' d="[^"]+"', Path(page).read_text("utf-8")) for page in ("topic.html", "file.html")]
    assert drawn[0] == drawn[1]


def test_a_topics_batches_are_a_files(flat):
    def whole(*files):
        plan = Plan(settings=flat.model_copy(update=FLAT), files=files)
        batches = list(open_history(plan).batches(lambda _: None))
        names, parts = batches[0].names, ("labels", "rows", "times", "predictions", "positions")
        found = {part: np.concatenate([getattr(batch, part) for batch in batches]) for part in parts}
        return found | {
            "rows": dict(zip(names, found["rows"].T, strict=True)),
            "texts": dict(batches[0].texts),
        }

    EVENTS.to_csv("events.csv", index=False)
    found = whole()
    np.testing.assert_equal(found, whole("events.csv"))
    assert (set(found["texts"].values()), list(found["predictions"])) == ({"red", "blue"}, list(EVENTS.guess))


@pytest.mark.parametrize(
    ("flags", "setting"),
    [([], "features"), (["--features-field", ".", "--label-field", "species"], "label")],
    ids=["refused", "unlabelled"],
)
def test_a_replay_that_could_use_nothing_fails_and_shows_the_setting_and_the_fields(flat, flags, setting):
    with pytest.raises(UserError, match="no record could be used"):
        replay(flat, *flags, "--summary", "summary.json")
    first = json.loads(Path("summary.json").read_bytes())["warnings"][0]
    assert re.search(f"{setting}.field", first, re.IGNORECASE)
    assert all(field in first for field in ("x0", "guess", "colour"))


def test_keys_that_make_a_class_of_each_record_fail_the_replay(kafka, cdm):
    events = EVENTS[:1500].to_dict("records")
    settings = filled(
        kafka, [{"value": json.dumps(e).encode(), "key": f"request-{e['id']}"} for e in events], 3
    )
    flags = "--features-field", ".", "--label-field", "species"
    run = cdm.run("backtest", "--topic", settings.samples_topic, *flags, settings=settings, status=1)
    assert all(word in run.stdout for word in ("species", "guess", "colour"))
    assert len(run.stdout) < 3000


def test_a_feature_in_two_fifths_of_the_records_is_in_the_history(kafka):
    rows = features(HISTORY[:1000]).to_dict("records")
    records = [
        encode_sample("cat", row | {"coupon": 1.5} if at % 5 < 2 else row) for at, row in enumerate(rows)
    ]
    found = open_history(Plan(settings=filled(kafka, records)))
    batch = SampleBatch.join(list(found.batches(lambda _: None)))
    assert batch.names == ("coupon", "x0", "x1", "x2")
    assert np.mean(batch.rows[:, 0] == 1.5) == 0.4


MODEL_FLAGS = *COLUMNS, "--time-field", "time", *BUDGET, *SHARES, "--json"
DEPLOYMENT = BAD_DEPLOYMENT[8000:16_000].assign(
    label=lambda frame: frame.label.mask((frame.index > 12_000) & (frame.index % 20 == 0), "new")
)


def model_alerts(alerts):
    """Without the fields that say where in the topic they were raised."""
    located = dict.fromkeys(("id", "topic", "partition", "offset", "row", "since_offset"))
    found = [alert | located for alert in alerts if alert["kind"] in ("budget", "shares")]
    return sorted(found, key=lambda alert: alert["timestamp"])


def backfilled(kafka, *flags):
    """A topic of three partitions whose Kafka timestamps are those of the sending."""
    settings = kafka.settings()
    kafka.create_topic(settings.samples_topic, 3)
    DEPLOYMENT.to_csv("deployment.csv", index=False)
    invoke("produce", "deployment.csv", *COLUMNS, "--time-field", "time", *flags, settings=settings)
    return settings


@pytest.mark.parametrize("flags", [BUDGET, (), ("--pack", 200)], ids=["outcomes", "derived", "packed"])
def test_a_topic_gives_the_model_alerts_of_its_file_with_or_without_outcome_records(kafka, flags):
    run = replay(backfilled(kafka, *flags), *MODEL_FLAGS, "--skip-controls", "--report", "page.html")
    expected = model_alerts(Run("deployment.csv", *MODEL_FLAGS).alerts)
    assert {alert["kind"] for alert in expected} == {"budget", "shares"}
    assert model_alerts(run.alerts) == expected
    assert ("the topic has no outcome records" in run.text) == (flags != BUDGET)


def test_a_range_of_times_selects_by_event_time_after_a_backfill(kafka):
    span = "--from", "2026-05-07 00:00:00 UTC", "--to", "2026-05-11"
    run = replay(backfilled(kafka, *BUDGET), *MODEL_FLAGS, *span)
    assert f"{4 * 1440:,} samples" in run.text
    assert model_alerts(run.alerts) == model_alerts(Run("deployment.csv", *MODEL_FLAGS, *span).alerts) != []


def test_a_few_wrong_times_do_not_mislead_the_search_for_a_time(kafka):
    times = EVENTS.ts.mask(EVENTS.index % 50 < 3, START).mask(EVENTS.index % 50 == 25, 10**12)
    settings = filled(kafka, [json.dumps(e).encode() for e in EVENTS.assign(ts=times).to_dict("records")])
    start = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(EVENTS.ts[3010] // 1000))
    assert ": 990 samples" in replay(settings, *FLAT_FLAGS, "--from", start).text


@pytest.fixture(scope="module")
def avro(kafka):
    """A registry, and a topic in which each class has a partition and a version of the schema."""
    with StandInRegistry() as registry:
        fields = dict.fromkeys(features(HISTORY), "double") | {"label": "string"}
        write = {label: avro_writer(registry.client(), avro_record(label, **fields)) for label in PARTITIONS}
        events = zip(samples(HISTORY, PARTITIONS), HISTORY.to_dict("records"), strict=True)
        yield registry, filled(kafka, [record | write[e["label"]](e) for record, e in events], partitions=2)


def test_a_registry_outage_is_sat_out_and_costs_no_sample(avro, monkeypatch):
    registry, settings = avro
    flags = "--schema-registry-url", registry.url, "--features-field", ".", "--json"
    registry.status = 503
    monkeypatch.setattr(outage, "time", SimpleNamespace(sleep=lambda _: setattr(registry, "status", None)))
    run = replay(settings, *flags)
    assert (registry.status, "4,000 samples" in run.text, "dead letter" in run.text) == (None, True, False)
    assert [alert[1:] for alert in essentials(run.alerts)] == [alert[1:] for alert in from_file(HISTORY)]
    registry.status = 503
    plan = Plan(
        settings=settings.model_copy(update={"schema_registry_url": registry.url, "features_field": "."})
    )
    batches = open_history(plan).batches(lambda _: None)
    np.testing.assert_array_equal(np.concatenate([batch.rows for batch in batches]), features(HISTORY))


def test_a_registry_that_stays_away_ends_the_replay_with_its_answer(avro, monkeypatch):
    registry, settings = avro
    monkeypatch.setattr(registry, "status", 503)
    monkeypatch.setattr(outage, "PATIENCE_S", 0)
    with pytest.raises(UserError, match=r"waiting for the Schema Registry .*503"):
        replay(settings, "--schema-registry-url", registry.url)


def test_registry_records_with_no_registry_set_fail_the_replay_and_say_so(avro):
    with pytest.raises(UserError, match="no record could be used"):
        replay(avro[1], "--summary", "summary.json")
    assert "--schema-registry-url" in json.loads(Path("summary.json").read_bytes())["warnings"][0]
