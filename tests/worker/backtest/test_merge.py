"""Merging a topic's partitions by event time."""

import numpy as np
import pytest

from cdm.samples import LabelColumn, SampleBatch
from worker.backtest import merge
from worker.backtest.merge import merged, unpacked_by_time


def partition(number, times, piece, pack=1):
    count = len(times)
    whole = SampleBatch(
        labels=LabelColumn.of([str(number)] * count),
        rows=np.zeros((count, 1)),
        times=np.asarray(times),
        positions=np.arange(count) // pack,
        partitions=np.full(count, number),
    )
    return (whole.select(slice(at, at + piece)) for at in range(0, count, piece))


def places(batches):
    whole = SampleBatch.join(list(batches))
    return list(zip(whole.times.tolist(), whole.positions.tolist(), whole.partitions.tolist(), strict=True))


@pytest.mark.parametrize("piece", [7, 300, 5000])
def test_ordered_partitions_come_out_by_time_and_then_by_offset(piece):
    rng = np.random.default_rng(0)
    times = [np.sort(rng.integers(400, size=size)) for size in (2000, 0, 30, 900)]
    found = places(merged(partition(p, each, piece) for p, each in enumerate(times)))
    assert found == sorted((t, at, p) for p, each in enumerate(times) for at, t in enumerate(each.tolist()))


def test_a_burst_of_wrong_times_holds_nothing_back_however_the_partitions_are_read():
    times = [np.arange(0, 4000, 2), np.arange(1, 4000, 2)]
    times[0][500:512] += 10**9
    small, large = (places(merged(partition(p, t, piece) for p, t in enumerate(times))) for piece in (9, 700))
    assert small == large
    assert max(abs(place - 2 * offset) for place, (_, offset, _) in enumerate(small)) <= 24


def test_packs_of_one_class_are_mixed_again_and_single_records_keep_their_order(monkeypatch):
    monkeypatch.setattr(merge, "_UNPACKED", 500)
    times = np.arange(4000).reshape(-1, 100, 2).transpose(0, 2, 1).ravel()  # two classes in turn, 100 a pack
    assert [time for time, _, _ in places(unpacked_by_time(partition(0, times, 300, 100)))] == list(
        range(4000)
    )
    assert [time for time, _, _ in places(unpacked_by_time(partition(0, times, 300)))] == times.tolist()
