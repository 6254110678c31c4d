"""Damaged sample, control and state records give a refusal: no other exception, and no great allocation."""

import contextlib
import os
import random
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest

from cdm.engine.threshold_tables import thresholds_for
from tests.worker.streams import (
    NAMES,
    compacted,
    control,
    eventful,
    lists,
    maps,
    numbered,
    restore,
    shifting_rows,
)
from worker.processor import Processor
from worker.settings import Settings
from worker.state import StateError, snapshot
from worker.wire.alerts import decode_alert, encode_alert
from worker.wire.control import encode_reference, encode_reset
from worker.wire.dead_letters import encode_dead_letter

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("CDM_FUZZ_ROUNDS", "1500"))
SETTINGS = Settings(detector="combined")
ROWS = shifting_rows()
SPLICES = [
    b"\xdd\xff\xff\xff\xff",
    b"\xdf\x7f\xff\xff\xff",
    b"\xc6\xff\xff\xff\xff",
    b"\x91" * 50,
    b"[" * 50,
    b"1e999",
    b"\\ud800",
]
SPLICES += [struct.pack("<d", x) for x in (np.nan, np.inf, -1.0, 1e300, 4096.0, 5e-324)] + [
    bytes(8),
    b"\xff" * 8,
]
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    2**63,
    1.5,
    float("nan"),
    "",
    "auto",
    b"",
    bytes(8),
    [],
    [[]],
    {},
    {1: 2},
    msgpack.ExtType(5, b""),
]


def damage(data, rng):
    if rng.random() < 0.4 and data[0] > 0x80:  # well-formed, with one field that makes no sense
        fields = msgpack.unpackb(data, strict_map_key=False)
        inner = rng.choice(
            [fields, *(value for value in fields.values() if isinstance(value, dict) and value)]
        )
        inner[rng.choice(list(inner))] = rng.choice(ODD_VALUES)
        return msgpack.packb(fields)
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, new = rng.randint(0, len(data)), rng.choice([rng.randbytes(1), rng.choice(SPLICES)])
        data[at : at + rng.choice([len(new)] * 6 + [0, len(data)])] = new
    return bytes(data)


@contextlib.contextmanager
def memory_under(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


def drive(processor, items):
    """Whatever was accepted must also run, and give records that can be written."""
    output = processor.process(numbered(items))
    for alert in output.alerts:
        assert decode_alert(encode_alert(alert)) == alert
    return [encode_dead_letter(letter) for letter in output.dead_letters]


def assert_restorable(checkpointer):
    assert snapshot(restore(SETTINGS, checkpointer.changes()).processor) == snapshot(checkpointer.processor)


def test_damaged_samples():
    rng, checkpointer = random.Random(0), restore(SETTINGS, [])
    seeds = [
        record.value()
        for record in eventful(SETTINGS, count=200)
        if record.value() and len(record.value()) > 1
    ]
    refused = drive(checkpointer.processor, [damage(rng.choice(seeds), rng) for _ in range(10 * ROUNDS)])
    assert ROUNDS < len(refused) < 10 * ROUNDS
    assert_restorable(checkpointer)


def test_damaged_control_records():
    rng, checkpointer, refused = random.Random(1), restore(SETTINGS, []), []
    seeds = [
        encode_reset("x"),
        *(encode_reference("x", ROWS[:n], NAMES, SETTINGS.method, 0)[0] for n in (5, 256)),
    ]
    jump = maps(ROWS[:12] + 50)
    for _ in range(ROUNDS):
        refused += drive(checkpointer.processor, [control(damage(rng.choice(seeds), rng)), *jump])
    assert refused
    assert checkpointer.processor.counts.alerts
    assert_restorable(checkpointer)


def test_damaged_state(monkeypatch):
    # Damage can spell other valid settings, whose thresholds would take seconds each to simulate.
    tables = thresholds_for(SETTINGS.method, SETTINGS.arl0, 3)
    monkeypatch.setattr("cdm.engine.threshold_tables.thresholds_for", lambda *_: tables)
    rng, checkpointer, restored = random.Random(2), restore(SETTINGS, []), 0
    checkpointer.processor.process(
        numbered(maps(ROWS[:300]) + lists(ROWS[:30], "learning") + lists(ROWS[:2], "voting"))
    )
    live = dict(compacted(checkpointer.changes()))
    later = maps(ROWS[:12] + 50) + lists(ROWS[:1], "learning") + lists(ROWS[:1], "voting")
    for _ in range(ROUNDS):
        key = rng.choice(list(live))
        change = {key: damage(live[key], rng)} if rng.random() < 0.9 else {damage(key, rng): live[key]}
        with contextlib.suppress(StateError):
            checkpointer = restore(SETTINGS, (live | change).items())
            drive(checkpointer.processor, later)
            checkpointer.changes()
            restored += 1
    assert 0 < restored < ROUNDS


@pytest.mark.parametrize(
    "bomb",
    [
        b"\x81\xa1a" + b"\xdd\x00\x0f\x00\x00" * 199_000,
        b"\x81\xa1a" + b"\xdf\xff\xff\xff\xff" * 199_000,
        b"\x81\xa8features\xdd\x7f\xff\xff\xff",
        b'{"a": "' + b'\\"' * 400_000 + b"[" * 100,
        b'{"label": 1, "features": [' + b"[]," * 300_000 + b"[]]}",
    ],
    ids=["lists", "maps", "features", "quotes", "empties"],
)
def test_what_a_record_claims_is_not_allocated(bomb):
    with memory_under(64):
        assert len(drive(Processor(SETTINGS, 0), [bomb, control(bomb)])) == 2
        with pytest.raises(StateError):
            restore(SETTINGS, [(b"position", bomb)])
