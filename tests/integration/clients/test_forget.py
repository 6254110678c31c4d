"""`cdm forget` on real workers."""

import pytest

from tests.integration.clients.streams import gaussian
from tests.integration.clients.test_status import send, status
from tests.integration.in_process import invoke, process_all, running_worker
from worker.wire.samples import encode_sample


@pytest.fixture
def crowded(kafka, settings):
    """Two real classes, one of them still learning, and 300 classes whose label is an id."""
    send(kafka, settings, real=gaussian("a", 300)[1], slow=gaussian("a", 100)[1])
    labels = [*(f"req-{n}" for n in range(299)), "req-[1]"]
    kafka.send(
        settings.samples_topic, ({"key": label, "value": encode_sample(label, [1.5])} for label in labels)
    )
    return settings


def test_classes_are_forgotten_by_name_by_pattern_or_for_never_finishing(kafka, crowded):
    with running_worker(kafka, crowded) as catch_up:

        def forget(*arguments):
            catch_up()
            output = invoke("forget", "--json", *arguments, settings=crowded)
            catch_up()
            return output.json()[0]["classes"], output.stderr

        count, notices = forget("req-[1]", "slwo")
        assert (count, "did you mean 'slow'" in notices, "req-1" in status(crowded)) == (1, True, True)
        assert (forget("req-*")[0], list(status(crowded))) == (299, ["real", "slow"])
        assert (forget("--unfinished")[0], list(status(crowded))) == (1, ["real"])
        assert "stop them all" in invoke("forget", "real", "--offline", settings=crowded, status=1).stderr
        assert "--unfinished" in invoke("forget", settings=crowded, status=1).stderr
        catch_up()
    assert (status(crowded)["real"]["seen"], kafka.read(crowded.dead_letter_topic)) == (300, [])


def test_offline_the_state_loses_the_ids_before_any_worker_has_to_restore_them(kafka, crowded):
    process_all(kafka, crowded)
    before = status(crowded)
    assert "300 of the workers' classes" in invoke("forget", "req-*", "--offline", settings=crowded).stdout
    live = {record.key(): record.value() for record in kafka.read(crowded.state_topic)}
    assert not [key for key, value in live.items() if value and b"req-" in key]
    assert status(crowded) == {label: before[label] for label in ("real", "slow")}
    send(kafka, crowded, real=gaussian("a", 100, shifted="a", after=0)[1])
    process_all(kafka, crowded)
    assert [(alert["label"], alert["epoch"]) for alert in kafka.alerts(crowded)] == [("real", 0)]


def test_a_topic_in_a_registrys_framing_gets_no_record_and_needs_offline(kafka, crowded):
    process_all(kafka, crowded)
    framed = b"\x00\x00\x00\x00\x01{}"
    kafka.send(crowded.samples_topic, ({"value": framed, "partition": n % 2} for n in range(200)))
    ends = kafka.end_offsets(crowded.samples_topic)
    assert "--offline" in invoke("forget", "req-*", settings=crowded, status=1).stderr
    invoke("forget", "req-*", "--offline", settings=crowded)
    assert (list(status(crowded)), kafka.end_offsets(crowded.samples_topic)) == (["real", "slow"], ends)
