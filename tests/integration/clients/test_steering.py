import json

import msgpack
import pytest
from confluent_kafka import Producer

from cdm import CDM
from tests.integration.clients.streams import gaussian, write_table
from tests.integration.clients.test_status import bystander, status
from tests.integration.in_process import invoke, process_all, running_worker
from tests.integration.waiting import wait_for
from worker.wire.samples import encode_sample


def test_pushed_references_give_the_librarys_alerts_epoch_after_epoch(kafka, tmp_path):
    """The pushing user does not know the workers' seed."""
    settings, library = kafka.fresh(seed=7, after_drift="hold"), CDM(seed=7, after_drift="hold")
    expected = []
    with running_worker(kafka, settings) as catch_up:
        invoke("produce", write_table(tmp_path / "t.csv", *gaussian("z", 1)), settings=settings)
        for epoch in range(3):
            catch_up()
            training = gaussian("a", 400, seed=epoch)
            stream = gaussian("a", 200, seed=10 + epoch, shifted="a", after=50)
            invoke(
                "reference", "push", write_table(tmp_path / "t.csv", *training), settings=bystander(settings)
            )
            invoke("produce", write_table(tmp_path / "t.csv", *stream), settings=settings)
            library.fit(training[1], training[0])
            expected += library.update(stream[1], stream[0])
        catch_up()
    assert [drift.epoch for drift in expected] == [0, 1, 2]
    assert [(alert["epoch"], alert["samples"], alert["statistic"]) for alert in kafka.alerts(settings)] == [
        (drift.epoch, drift.samples, drift.statistic) for drift in expected
    ]


def test_a_push_says_what_looks_wrong(kafka, tmp_path):
    settings = kafka.fresh(1)
    invoke("produce", write_table(tmp_path / "t.csv", *gaussian("a", 20)), settings=settings)
    process_all(kafka, settings)
    wider = write_table(tmp_path / "t.csv", *gaussian("a", 100, width=4))
    result = invoke("reference", "push", wider, "--bins", 8, settings=settings)
    assert "the workers last ran with bins=16, not 8" in result.stderr
    assert "has had 3 features, and its reference has 4" in result.stderr
    assert "top it up to 256" in result.stdout
    process_all(kafka, settings)
    [letter] = kafka.read(settings.dead_letter_topic)
    assert b"settings_differ" in letter.value()


def test_reset_makes_the_named_classes_relearn_and_notes_an_unknown_one(kafka, settings, tmp_path):
    with running_worker(kafka, settings) as catch_up:
        invoke("produce", write_table(tmp_path / "t.csv", *gaussian(["3", "pump"], 260)), settings=settings)
        catch_up()
        result = invoke("reset", "3.0", "pmup", "--json", settings=settings)
        catch_up()
    assert result.json() == [{"label": label, "partitions": [0, 1]} for label in ("3", "pmup")]
    [notice] = result.stderr.splitlines()
    assert "no class 'pmup'" in notice
    assert "did you mean 'pump'?" in notice
    assert {label: (row["phase"], row["epoch"]) for label, row in status(settings).items()} == {
        "3": ("learning", 1),
        "pump": ("monitoring", 0),
    }


@pytest.mark.parametrize(("ours", "theirs"), [("murmur2",) * 2, ("crc32", "consistent"), ("fnv1a",) * 2])
def test_a_named_partitioner_sends_a_reset_where_producers_send_the_class(kafka, ours, theirs):
    settings, labels = kafka.fresh(5), [f"clé {i}" for i in range(20)]
    invoke("reset", *labels, "--partitioner", ours, settings=settings)
    producer = Producer(kafka.config | {"partitioner": theirs})
    producer.list_topics(settings.samples_topic, 60)
    for label in labels:
        producer.produce(settings.samples_topic, b"sample", label)
    assert producer.flush(60) == 0
    records = kafka.read(settings.samples_topic)
    assert len(records) == 2 * len(labels)
    assert len({(record.key(), record.partition()) for record in records}) == len(labels)


def test_a_wrong_partitioner_is_pointed_out(kafka, tmp_path):
    settings = kafka.fresh(5)
    invoke("produce", write_table(tmp_path / "t.csv", *gaussian("abcd", 1)), settings=settings)
    process_all(kafka, settings)
    assert not invoke("reset", *"abcd", "--partitioner", "murmur2", settings=settings).stderr
    assert (
        "leave out --partitioner"
        in invoke("reset", *"abcd", "--partitioner", "crc32", settings=settings).stderr
    )


def test_a_reference_can_be_pushed_before_there_is_a_state_topic(kafka, tmp_path):
    settings = kafka.settings()
    kafka.create_topic(settings.samples_topic, 3)
    result = invoke(
        "reference", "push", write_table(tmp_path / "t.csv", *gaussian("a", 256)), settings=settings
    )
    assert "cannot read the workers" in result.stderr
    assert kafka.end_offsets(settings.samples_topic) == {0: 1, 1: 1, 2: 1}


def test_one_bad_label_stops_a_reset_before_any_is_sent(kafka, settings):
    assert "cannot be empty" in invoke("reset", "a", "", settings=settings, status=1).stderr
    assert not any(kafka.end_offsets(settings.samples_topic).values())


def phases(settings):
    return {label: (row["phase"], row["epoch"]) for label, row in status(settings).items()}


def second_deployment(kafka, first, **options):
    return kafka.fresh(1, **options).model_copy(update={"samples_topic": first.samples_topic})


def test_an_addressed_reference_or_reset_reaches_one_group_and_an_unaddressed_one_all(kafka, tmp_path):
    ours = kafka.fresh(1)
    theirs = second_deployment(kafka, ours)
    invoke("produce", write_table(tmp_path / "t.csv", *gaussian("abc", 260)), settings=ours)
    table = write_table(tmp_path / "t.csv", *gaussian("a", 260))
    invoke("reference", "push", table, "--group", ours.group_id, settings=ours)
    invoke("reset", "b", "--group", theirs.group_id, settings=theirs)
    invoke("reset", "c", settings=ours)
    for settings in (ours, theirs):
        process_all(kafka, settings)
        assert not kafka.read(settings.dead_letter_topic)
    assert phases(ours) == {"a": ("monitoring", 1), "b": ("monitoring", 0), "c": ("learning", 1)}
    assert phases(theirs) == {"a": ("monitoring", 0), "b": ("learning", 1), "c": ("learning", 1)}
    assert "is the state of group" in invoke("reset", "a", "--group", "typo", settings=ours).stderr


def test_a_deployment_with_another_features_field_refuses_a_reference_and_goes_on(kafka, tmp_path):
    ours = kafka.fresh(1)
    theirs = second_deployment(kafka, ours, features_field="embedding")
    sample = json.dumps({"label": "a", "features": {"f0": 0, "f1": 1, "f2": 2}, "embedding": [1, 2]})
    kafka.send(ours.samples_topic, [sample] * 20)
    invoke("reference", "push", write_table(tmp_path / "t.csv", *gaussian("a", 260)), settings=ours)
    kafka.send(ours.samples_topic, [sample] * 2)
    for settings in (ours, theirs):
        process_all(kafka, settings)
    assert (phases(ours), phases(theirs)) == ({"a": ("monitoring", 0)}, {"a": ("learning", 0)})
    [letter] = kafka.read(theirs.dead_letter_topic)
    assert "features_field is 'features', not 'embedding'" in json.loads(letter.value())["detail"]
    assert status(theirs)["a"]["seen"] == 22


def test_a_json_topic_gets_a_warning_before_msgpack_and_its_resets_as_json(kafka, tmp_path):
    settings = kafka.fresh(1)
    kafka.send(settings.samples_topic, [encode_sample("a", [0, 1, 2], as_json=True)] * 3 + [b"\0 one stray"])
    assert "holds JSON" in invoke("reset", *range(40), settings=settings).stderr
    *_, last = kafka.read(settings.samples_topic)
    assert json.loads(last.value()) == {"op": "reset", "version": 1, "label": "39"}
    # By now the topic's latest records are all ours.
    table = write_table(tmp_path / "t.csv", *gaussian("a", 260))
    assert "a reference is msgpack" in invoke("reference", "push", table, settings=settings).stderr


@pytest.mark.parametrize(
    "record",
    [{"value": b"\0\0\0\0\7\2a"}, {"value": b'{"label": "a"}', "headers": {"__value_schema_id": b"\1" * 17}}],
    ids=["prefix", "header"],
)
def test_nothing_is_sent_into_a_topic_in_schema_registry_framing(kafka, tmp_path, record):
    settings = kafka.fresh(2)
    kafka.send(settings.samples_topic, [record | {"partition": 1}])
    table = write_table(tmp_path / "t.csv", *gaussian("a", 260))
    for command in (["reset", "a"], ["reference", "push", table]):
        assert "Schema Registry framing" in invoke(*command, settings=settings, status=1).stderr
    assert kafka.end_offsets(settings.samples_topic) == {0: 0, 1: 1}


def test_samples_are_checked_against_the_topics_format_too(kafka, tmp_path):
    settings, table = kafka.fresh(1), write_table(tmp_path / "t.csv", *gaussian("a", 2))
    for _ in range(2):
        assert not invoke("produce", table, "--format", "json", settings=settings).stderr
    assert "--format json" in invoke("produce", table, settings=settings).stderr
    kafka.send(settings.samples_topic, [b"\0\0\0\0\7\2a"] * 32)
    assert "Schema Registry framing" in invoke("produce", table, settings=settings, status=1).stderr
    assert kafka.end_offsets(settings.samples_topic) == {0: 38}


def test_a_push_leaves_out_the_columns_that_are_no_features_and_notes_a_new_one(kafka, tmp_path):
    settings, (labels, rows) = kafka.fresh(1), gaussian("a", 256)
    codes = [f"0{i % 3}" for i in range(256)]
    invoke(
        "produce",
        write_table(tmp_path / "t.csv", labels, rows, zip=codes),
        "--text",
        "zip",
        settings=settings,
    )
    process_all(kafka, settings)
    extra = {"tmp_1": range(256), "tmp_2": range(256), "at": range(10**9, 10**9 + 256), "guess": labels}
    table = write_table(tmp_path / "t.csv", labels, rows, zip=codes, **extra)
    options = ["--ignore", "tmp_*", "--time-field", "at", "--prediction-field", "guess", "--text", "zip"]
    assert "has had" not in invoke("reference", "push", table, *options, settings=settings).stderr
    pushed = msgpack.unpackb(kafka.read(settings.samples_topic)[-1].value())
    assert pushed["names"] == ["zip", "f0", "f1", "f2"]
    table = write_table(tmp_path / "t.csv", labels, rows, postcode=codes)
    assert "has had no feature 'postcode'" in invoke("reference", "push", table, settings=settings).stderr


def test_a_push_takes_the_fields_and_the_window_from_the_workers(kafka, tmp_path):
    settings = kafka.fresh(1, label_field="y", features_field="x", detector="ranks", window=500)
    invoke("produce", write_table(tmp_path / "t.csv", *gaussian("z", 1)), settings=settings)
    table = write_table(tmp_path / "t.csv", *gaussian("a", 300))
    with running_worker(kafka, settings) as catch_up:
        catch_up()
        assert not invoke("reference", "push", table, settings=bystander(settings)).stderr
        wrong = invoke("reference", "push", table, "--label-field", "label", settings=bystander(settings))
        catch_up()
    assert "the workers last ran with label_field=y, not label" in wrong.stderr
    assert phases(settings)["a"] == ("monitoring", 0)
    assert len(kafka.read(settings.dead_letter_topic)) == 1


def test_a_change_to_relearn_releases_a_held_class_on_an_idle_topic(kafka, tmp_path):
    settings = kafka.fresh(1, after_drift="hold")
    table = write_table(tmp_path / "t.csv", *gaussian("a", 400, shifted="a", after=300))
    invoke("produce", table, settings=settings)
    process_all(kafka, settings)
    assert phases(settings) == {"a": ("held", 0)}
    with running_worker(kafka, settings.model_copy(update={"after_drift": "relearn"})):
        wait_for(lambda: phases(settings) == {"a": ("learning", 1)}, "the class to be released")
