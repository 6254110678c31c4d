"""Outcome records match their schema, and the released bytes still open."""

import numpy as np

from cdm.samples import LabelColumn, Outcomes
from tests.worker.golden import GOLDEN
from tests.worker.test_schemas import check, closed, schema
from worker.wire.outcomes import decode_outcomes, encode_outcomes

OUTCOMES = Outcomes(
    labels=LabelColumn.of(["late", None, "é", "late"]),
    predictions=LabelColumn.of(["late", "late", None, "1"]),
    versions=LabelColumn.of(["v7", "v7", "v8", None]),
    times=np.array([1_790_000_000_000, -1, 0, 1_790_000_000_001]),
    positions=np.arange(4),
)


def columns(outcomes):
    return [list(getattr(outcomes, name)) for name in ("labels", "predictions", "versions", "times")]


def test_the_records_match_the_schema():
    bare = Outcomes(labels=OUTCOMES.labels, positions=OUTCOMES.positions)
    check(closed(schema("outcomes")), encode_outcomes(OUTCOMES) + encode_outcomes(bare))


def test_the_golden_record_is_read_and_written_as_released():
    golden = (GOLDEN / "v3" / "outcomes.msgpack").read_bytes()
    assert columns(decode_outcomes(golden, 7)) == columns(OUTCOMES)
    assert encode_outcomes(OUTCOMES) == [golden]


def test_labels_that_are_ids_are_split_into_records_that_kafka_takes():
    labels = LabelColumn.of(f"{number:0200}" for number in range(20_000))
    values = encode_outcomes(Outcomes(labels=labels, positions=np.arange(20_000)))
    assert max(map(len, values)) < 1_000_000
    assert LabelColumn.join([decode_outcomes(value, 0).labels for value in values]) == labels
