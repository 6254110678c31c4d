"""The bound on classes that have had hardly any samples, and forgetting classes."""

import gc
import tracemalloc

import numpy as np
import pytest

from tests.worker.streams import (
    compacted,
    control,
    detections,
    in_batches,
    joined,
    lists,
    maps,
    numbered,
    restore,
    run,
    shifting_rows,
)
from worker.processor import Processor, new_classes
from worker.settings import Settings
from worker.state import POSITION_KEY, Checkpointer, StateDecoder, SummaryDecoder, decoder, snapshot
from worker.wire.control import FORGET_VERSION, Forget, encode_forget, encode_reference
from worker.wire.samples import encode_sample

SETTINGS, ROWS = Settings(), shifting_rows()
UNFINISHED = {"patterns": ("*",), "unfinished": True}


@pytest.fixture
def small_bound(monkeypatch):
    monkeypatch.setattr(new_classes, "_TOPIC_BYTES", 2**19)


def ids(count, start=0):
    return [encode_sample(f"request-{n}", [n, 0.5, 1.5]) for n in range(start, start + count)]


def mixed():
    """A real class that drifts half way, and an id after each of its samples."""
    return [value for pair in zip(lists(ROWS), ids(len(ROWS)), strict=True) for value in pair]


def forget(**fields):
    return control(encode_forget(Forget(version=FORGET_VERSION, **fields)))


def labels(processor):
    return [status.label for status in processor.status()]


def test_ids_are_refused_with_the_remedy_while_the_real_class_is_monitored(small_bound):
    processor, output = run(SETTINGS, mixed())
    assert detections(output) == detections(run(SETTINGS, lists(ROWS))[1]) != []
    assert 1 < len(labels(processor)) == len(ROWS) + 1 - len(output.dead_letters) < 200
    [problem] = (problem for problem in processor.problems() if problem.kind == "class_limit")
    assert {(letter.reason, letter.detail) for letter in output.dead_letters} == {
        ("too_many_classes", problem.text)
    }
    assert "CDM_LABEL_FIELD" in problem.text
    assert "cdm forget --unfinished" in problem.text


@pytest.mark.parametrize("features", [None, "a,b,c"], ids=["with ballots", "on the fast path"])
def test_the_same_records_are_refused_for_any_batches_and_restarts(small_bound, features):
    settings, random = Settings(features=features), np.random.default_rng(0)
    # Classes keep leaving the bound as they get their eighth sample, which makes room for others.
    chosen = np.where(random.random(2500) < 0.8, random.integers(200, size=2500), np.arange(200, 2700))
    items = [encode_sample(int(label), random.normal(size=3).tolist()) for label in chosen]
    items.insert(2000, forget(patterns=("???",), unfinished=True))
    log, outputs = [], []
    for batch in in_batches(numbered(items), random.integers(2500, size=6)):
        checkpointer = restore(settings, log)
        outputs.append(checkpointer.processor.process(batch))
        log += checkpointer.changes()
    whole, output = run(settings, items)
    assert (joined(outputs), snapshot(restore(settings, log).processor)) == (output, snapshot(whole))
    assert len(output.dead_letters) > 100


@pytest.mark.parametrize(
    "features",
    [
        lambda n: {"features": [n + 0.1] * 33},
        lambda n: {"features": [n + 0.1] * 1536},
        lambda n: {"features": {f"feature_{j}": n + 0.1 for j in range(33)}},
        lambda n: {"features": {f"feature_{j}_{n}": 0.1 for j in range(300)}},
        lambda n: {"features": [0.1], "others": {"photo": "x" * 50_000}},
    ],
    ids=["narrow", "wide", "named", "names of their own", "a large ignored field"],
)
def test_the_bound_holds_in_real_bytes(features):
    checkpointer, count = Checkpointer(Processor(SETTINGS, 127), "source"), 0
    processor = checkpointer.processor
    tracemalloc.start()
    while not processor.counts.dead_letters:
        processor.process(numbered([encode_sample(f"request-{count}", **features(count))]))
        checkpointer.changes()
        count += 1
    gc.collect()
    full, _ = tracemalloc.get_traced_memory()
    processor.process(numbered([forget(**UNFINISHED)]))
    checkpointer.changes()
    gc.collect()
    freed = full - tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.3 < freed / processor.monitors.new_classes.limit < 1.3


def test_real_classes_that_all_start_at_once_are_left_alone():
    """One of 32 partitions' share of 10,000 classes, in the partition that has least room."""
    random, names = np.random.default_rng(0), [f"f{j}" for j in range(33)]
    items = [
        encode_sample(
            int(label), dict(zip(names, random.normal(size=33).tolist(), strict=True)), as_json=True
        )
        for label in random.integers(10_000 // 32, size=3000)
    ]
    assert Processor(SETTINGS, 31).process(numbered(items)).dead_letters == []


def test_a_reference_opens_a_class_beyond_the_bound_unless_it_has_hardly_any_rows(small_bound):
    def pushed(label, rows):
        return [control(value) for value in encode_reference(label, rows, None, SETTINGS.method, 0)]

    processor, output = run(SETTINGS, ids(300) + pushed("real", ROWS[:300]) + pushed("id", ROWS[:1]))
    assert {"real", "id"} & set(labels(processor)) == {"real"}
    assert (output.dead_letters[-1].offset, output.dead_letters[-1].reason) == (301, "too_many_classes")


@pytest.mark.parametrize(
    ("fields", "left"),
    [
        ({"labels": ("x", "3.0", "unknown")}, ["request-0", "request-1", "slow"]),
        ({"patterns": ("request-*", "[0-9]")}, ["slow", "x"]),
        (UNFINISHED, ["x"]),
        ({"labels": ("x", "slow"), "unfinished": True}, ["3", "request-0", "request-1", "x"]),
        ({"patterns": ("*",), "group": "others"}, ["3", "request-0", "request-1", "slow", "x"]),
    ],
    ids=str,
)
def test_forgotten_classes_leave_the_memory_and_the_state(fields, left):
    items = lists(ROWS[:300]) + lists(ROWS[:100], "slow") + lists(ROWS[:2], 3) + ids(2)
    checkpointer, records = restore(SETTINGS, []), numbered([*items, forget(**fields)])
    checkpointer.processor.process(records[:-1])
    log = checkpointer.changes()
    assert checkpointer.processor.process(records[-1:]).dead_letters == []
    log += checkpointer.changes()
    assert labels(checkpointer.processor) == labels(restore(SETTINGS, log).processor) == left
    assert {key.split(b"/")[-1].decode() for key, _ in compacted(log) if key != POSITION_KEY} == set(left)


def test_after_a_forget_new_classes_are_accepted_and_a_forgotten_one_starts_from_nothing(small_bound):
    before = [*lists(ROWS[:300]), *ids(300), forget(patterns=("*",))]
    checkpointer, records = restore(SETTINGS, []), numbered(before + maps(ROWS, "y") + maps(ROWS))
    checkpointer.processor.process(records[:600])
    log = checkpointer.changes()
    output = checkpointer.processor.process(records[600:])
    assert detections(output) == detections(run(SETTINGS, maps(ROWS, "y") + maps(ROWS))[1]) != []
    assert output.dead_letters == checkpointer.processor.problems() == []
    assert snapshot(restore(SETTINGS, log + checkpointer.changes()).processor) == snapshot(
        checkpointer.processor
    )


def test_a_trace_never_gives_a_forgotten_classs_number_to_another():
    processor = Processor(SETTINGS, 0, trace=True)
    output = processor.process(numbered([*lists(ROWS[:1]), forget(labels=("x",)), *lists(ROWS[:1], "y")]))
    assert [processor.labels[n] for trace in output.traces for n in trace.classes] == ["x", "y"]


@pytest.mark.parametrize("count", [20, 300], ids=["a few ids", "many ids"])
def test_the_summary_for_cdm_status_equals_the_workers_own_status(count):
    checkpointer, summary = restore(SETTINGS, []), SummaryDecoder(SETTINGS, 0)
    checkpointer.processor.process(numbered(lists(ROWS[:400]) + lists(ROWS[:100], "slow") + ids(count)))
    for key, value in checkpointer.changes():
        summary.add(key, value)
    expected = {status.label: status for status in checkpointer.processor.status()}
    assert summary.summary(summary.position, 0).classes == expected


def test_a_restore_does_not_hold_the_forgotten_classes_of_a_log_that_is_not_compacted(monkeypatch):
    monkeypatch.setattr(decoder, "_FIRST_READING_BYTES", 50_000)
    checkpointer, log = restore(SETTINGS, []), []
    wide = [encode_sample(f"request-{n}", [0.5] * 1000) for n in range(200)]
    for batch in in_batches(numbered([*wide, *lists(ROWS[:300]), forget(**UNFINISHED)]), [200, 350, 500]):
        checkpointer.processor.process(batch)
        log += checkpointer.changes()
    restorer = StateDecoder(SETTINGS, 0)
    tracemalloc.start()
    restorer.load(lambda: ((key, value and bytes(bytearray(value))) for key, value in log))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < sum(len(value or b"") for _, value in log) / 10
    assert snapshot(restorer.finish("source").processor) == snapshot(checkpointer.processor)
