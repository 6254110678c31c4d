import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from tests.worker.golden import LATER_SETTINGS, later_records
from tests.worker.streams import (
    compacted,
    eventful,
    in_batches,
    joined,
    lists,
    numbered,
    restore,
    shifting_rows,
)
from worker.processor import Processor, Record
from worker.settings import Settings
from worker.state import POSITION_KEY, StateDecoder, StateError, snapshot
from worker.wire.samples import encode_packed

SETTINGS = Settings()
RECORDS = numbered(lists(shifting_rows()))


def checkpointed(settings, batches, log=()):
    """The log after a commit behind each batch."""
    checkpointer, log = restore(settings, log), list(log)
    for batch in batches:
        checkpointer.processor.process(batch)
        log += checkpointer.changes()
    return log


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"after_drift": "hold"},
        {"detector": "combined", "stride": "auto"},
        {"detector": "ranks"},
        {"detector": "ranks", "reference_size": 32, "window": 150},
    ],
    ids=str,
)
@examples(max_examples=7)
@given(seed=st.integers(0, 3), cuts=st.lists(st.integers(0, 1500), max_size=30), data=st.data())
def test_a_restart_after_any_commit_changes_nothing(options, seed, cuts, data):
    settings = Settings(arl0=375, **options)
    records, whole = eventful(settings, seed), Processor(settings, 0)
    log, outputs, checkpointer = [], [], restore(settings, [])
    for batch in in_batches(records, cuts):
        outputs.append(checkpointer.processor.process(batch))
        log += checkpointer.changes()
        if data.draw(st.booleans()):
            checkpointer = restore(settings, compacted(log) if data.draw(st.booleans()) else log)
            assert checkpointer.changes() == []
    assert joined(outputs) == whole.process(records)
    assert snapshot(restore(settings, log).processor) == snapshot(whole)


def test_a_commit_writes_only_what_changed():
    def keys(end, more):
        log = checkpointed(SETTINGS, [RECORDS[:end]])
        return {
            key: value is not None
            for key, value in checkpointed(SETTINGS, [RECORDS[end : end + more]], log)[len(log) :]
        }

    always = {b"class/x": True, b"position": True}
    assert keys(100, 10) == always | {b"rows/2400/x": True}
    assert keys(250, 10) == always | {b"rows/0/x": False, b"model/0/x": True}
    assert keys(300, 10) == always
    assert keys(300, 0) == {}


def test_a_fitted_class_of_33_features_takes_under_8_kb_however_long_it_runs():
    rng, names = np.random.default_rng(0), [f"feature_{j}" for j in range(33)]
    records = numbered(encode_packed("x", rng.normal(size=(100, 33)), names) for _ in range(50))
    live = compacted(checkpointed(Settings(arl0=1e9), in_batches(records, range(50))))
    assert sorted(key for key, _ in live) == [b"class/x", b"model/0/x", b"position"]
    assert sum(len(key + value) for key, value in live) < 8000


def test_the_widest_class_fits_kafkas_record_limit_in_every_phase():
    settings, rng = Settings(detector="combined"), np.random.default_rng(0)
    records = numbered(encode_packed("x", rng.normal(size=(30, 4096))) for _ in range(9))
    log, whole = [], Processor(settings, 0)
    for batch in in_batches(records, [1, 7]):
        log = checkpointed(settings, [batch], log)
    whole.process(records)
    assert max(len(value or b"") for _, value in log) < 550_000
    assert whole.status()[0].phase == "monitoring"
    assert snapshot(restore(settings, log).processor) == snapshot(whole)


def test_a_new_arl0_applies_at_once_and_other_settings_at_the_next_epoch():
    later = Settings(arl0=1e6, detector="combined", stride=2)
    processor = restore(later, checkpointed(SETTINGS, [RECORDS[:400]])).processor
    (alert,) = processor.process(RECORDS[400:]).alerts
    assert [alert] == Processor(Settings(arl0=1e6), 0).process(RECORDS).alerts
    assert (processor.status()[0].method, processor.status()[0].stride) == (later.method, 2)


def test_the_position_tells_the_workers_settings():
    log = checkpointed(Settings(arl0=1000, seed=5), [[]], checkpointed(SETTINGS, [RECORDS[:10]]))
    restorer = StateDecoder(SETTINGS, 0)
    assert restorer.position is None
    for key, value in log:
        restorer.add(key, value)
    position = restorer.position
    assert (position.arl0, position.method.seed, position.next_offset, position.source) == (
        1000,
        5,
        10,
        "source",
    )


@pytest.mark.parametrize("key", [POSITION_KEY, b"class/x", b"model/0/x", b"rows/0/x"])
def test_an_unknown_version_or_a_lost_record_stops_the_restore(key):
    live = dict(compacted(checkpointed(SETTINGS, [RECORDS[:100]])))
    with pytest.raises(StateError, match="format version 4"):
        restore(SETTINGS, (live | {key: msgpack.packb({"v": 4})}).items())
    with pytest.raises(StateError, match="damaged"):
        restore(SETTINGS, (live | {key: None}).items())


def test_another_programs_topic_is_not_taken_for_state():
    with pytest.raises(StateError, match="user-17"):
        restore(SETTINGS, [(b"user-17", b"{}")])


def test_a_chunk_whose_tombstone_was_missed_is_ignored_and_deleted():
    log = checkpointed(SETTINGS, in_batches(RECORDS[:300], [100]))
    checkpointer = restore(SETTINGS, [(key, value) for key, value in log if value is not None])
    assert snapshot(checkpointer.processor) == snapshot(restore(SETTINGS, log).processor)
    assert checkpointer.changes() == [(b"rows/0/x", None)]


@pytest.mark.parametrize("options", [{}, {"window": None, "min_shift": 0}], ids=str)
def test_a_restart_changes_nothing_with_times_predictions_and_text(options):
    settings, records = LATER_SETTINGS.model_copy(update=options), later_records()
    log, outputs = [], []
    for batch in in_batches(records, [3, 200, 601, 640, 1302, 1306, 1400, 1880, 1950]):
        checkpointer = restore(settings, compacted(log))
        outputs.append(checkpointer.processor.process(batch))
        log += checkpointer.changes()
    whole = Processor(settings, 0)
    assert joined(outputs) == whole.process(records)
    assert [alert.features[0].category for alert in joined(outputs).alerts] == ["orange"]
    assert snapshot(restore(settings, log).processor) == snapshot(whole)


def test_state_that_needs_nothing_new_is_version_1():
    log = checkpointed(Settings(detector="combined"), in_batches(RECORDS, range(0, 1200, 50)))
    assert {msgpack.unpackb(value)["v"] for _, value in log if value} == {1}
    assert {key.split(b"/")[0] for key, _ in log} <= {b"position", b"class", b"model", b"rows", b"votes"}


def test_a_running_part_too_large_for_a_record_goes_in_chunks():
    settings, rng = Settings(detector="ranks", arl0=1e6), np.random.default_rng(0)
    records = numbered([encode_packed("x", rng.normal(size=(20, 4096)) + 9 * (n > 14)) for n in range(16)])
    log, whole = checkpointed(settings, in_batches(records[:15], [14])), Processor(settings, 0)
    whole.process(records[:15])
    assert max(len(value or b"") for _, value in log) < 550_000
    assert b"bulk/0/x" in dict(compacted(log))
    assert snapshot(restore(settings, log).processor) == snapshot(whole)
    assert b"bulk/0/x" not in dict(compacted(checkpointed(settings, [records[15:]], log)))


def test_memory_and_checkpoint_traffic_are_flat_when_a_class_gets_ten_times_busier():
    def cost(rows_an_hour):
        """Over a week of hourly commits, with a daily cycle that keeps the class confirming."""
        rng, checkpointer = (
            np.random.default_rng(0),
            restore(Settings(detector="ranks", window="1d", features=tuple("abcdef")), []),
        )
        log, most = [], 0
        for n in range(24 * 7):
            rows = rng.normal(size=(rows_an_hour, 6)) + np.sin(n * np.pi / 12)
            record = Record(encode_packed("x", rows), offset=n, timestamp=3_600_000 * n)
            checkpointer.processor.process([record])
            log += checkpointer.changes()
            most = max(most, sum(len(value) for _, value in compacted(log)))
        assert checkpointer.processor.status()[0].dismissals >= 3
        return np.array([most, sum(len(value or b"") for _, value in log)])

    assert (cost(3000) / cost(300) < 1.2).all()


def test_the_size_of_the_next_checkpoint_is_known_within_a_factor_of_two():
    checkpointer = restore(LATER_SETTINGS, [])
    for batch in in_batches(later_records(), range(300, 2400, 300)):
        checkpointer.processor.process(batch)
        expected = checkpointer.pending_bytes()
        assert 0.5 < expected / sum(len(value or b"") for _, value in checkpointer.changes()) < 2
