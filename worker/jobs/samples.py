"""Fetches the samples behind an alert: those of its class, or a training set of all classes."""

import contextlib
import math
import random
from collections.abc import Iterator
from datetime import timedelta
from typing import Literal

import numpy as np
import pyarrow as pa

from cdm.durations import seconds_in
from cdm.labels import is_unlabelled_key
from cdm.samples import SampleBatch
from worker.errors import UserError
from worker.jobs.frames import LABEL, as_table
from worker.jobs.sample_topic import SampleTopic
from worker.jobs.selection import Selection
from worker.jobs.span_search import SpanSearch
from worker.kafka import connect
from worker.kafka.deadlines import closing
from worker.kafka.reading import RangeReader
from worker.settings import Settings, load_settings
from worker.terminal import print_notice
from worker.wire.alerts import Alert

Until = Literal["alert", "now"]

# The partition and offsets of these alerts locate outcome records, and not the class's own records.
_KINDS_FROM_OUTCOMES = ("budget", "shares")


def fetch_samples(
    alert: Alert,
    *,
    until: Until | None = None,
    limit: int = 100_000,
    details: bool = False,
    settings: Settings | None = None,
) -> pa.Table:
    """The samples of the alert's class since the onset, in order, with a column for each feature.

    By default they end at the alert if a window confirmed it. Otherwise only a few samples precede the alert,
    so they end at the end of the topic. If there are more than `limit`, a uniform random choice is kept.
    `details` adds each sample's offset, time and prediction. The table is empty if the samples have expired.
    """
    until = until or ("now" if alert.shift is None else "alert")
    _check(until, limit)
    selection, draw = Selection(limit), random.Random(alert.id).random
    batches: Iterator[SampleBatch]
    with _open_topic(alert, settings, unlabelled=is_unlabelled_key(alert.label)) as topic:
        if alert.kind in _KINDS_FROM_OUTCOMES:
            search = SpanSearch(topic, _onset(alert, topic), _end_time(alert, until))
            batches = (_of_class(batch, alert.label) for batch, _ in search.batches(_landmarks(alert, topic)))
        else:
            offsets = range(alert.since_offset, alert.offset + 1 if until == "alert" else 2**62)
            batches = topic.batches(alert.partition, offsets, alert.label)
        for batch in batches:
            selection.add(batch, np.array([(-draw(), 0) for _ in range(len(batch))]).reshape(-1, 2))
        if not selection or topic.shape is None:
            # A class that has vanished raises a `shares` alert, and rightly has no samples.
            _check_settings(alert, topic, expect_samples=alert.kind != "shares")
            return pa.table({})
    return as_table(selection.take(topic.shape, by_rank=False), labels=False, details=details)


def fetch_training_set(
    alert: Alert,
    *,
    since: str | timedelta | None = None,
    until: Until = "alert",
    limit: int = 100_000,
    max_bytes: int = 2**29,
    details: bool = False,
    settings: Settings | None = None,
) -> pa.Table:
    """The latest labelled samples of all classes, oldest first: a column for each feature, and `label`.

    They end at the alert's event time or, with `until="now"`, at the end of the topic. `since` is "onset",
    or how far to go back from the alert, such as "30d". At most the newest `limit` samples are returned, and
    fewer if their features would take more than `max_bytes`. `details` adds each sample's partition, offset,
    time, prediction and model version. The table has no rows if the samples have expired.
    """
    _check(until, limit)
    span_ms = None if since is None or since == "onset" else _milliseconds(since, alert)
    selection = Selection(limit)
    with _open_topic(alert, settings, unlabelled=False) as topic:
        start = _onset(alert, topic) if since == "onset" else -math.inf
        if span_ms is not None:
            start = _end_time(alert, "alert") - span_ms
        search = SpanSearch(topic, start, _end_time(alert, until), selection)
        for batch, ranks in search.batches(_landmarks(alert, topic)):
            selection.limit = min(selection.limit, max(1, max_bytes // batch.rows[0].nbytes))
            selection.add(batch, ranks)
        if not selection or topic.shape is None:
            _check_settings(alert, topic, expect_samples=not is_unlabelled_key(alert.label))
            return pa.table({LABEL: pa.array([], pa.string())})
    if len(selection) == selection.limit < limit:
        print_notice(f"the training set is cut to {len(selection):,} samples: raise max_bytes for more")
    return as_table(selection.take(topic.shape, by_rank=True), labels=True, details=details)


def _check(until: str, limit: int) -> None:
    if until not in ("alert", "now") or limit < 1:
        raise UserError("until must be 'alert' or 'now', and limit at least 1")


@contextlib.contextmanager
def _open_topic(alert: Alert, settings: Settings | None, *, unlabelled: bool) -> Iterator[SampleTopic]:
    """The alert's topic. `unlabelled` says whether samples without a label are read too."""
    settings = (settings or load_settings()).model_copy(
        update={"unlabelled": "watch" if unlabelled else "skip"}
    )
    with closing(connect(settings)) as admin, RangeReader(admin, settings, alert.topic) as reader:
        yield SampleTopic(admin, reader, settings, alert.topic)


def _landmarks(alert: Alert, topic: SampleTopic) -> dict[int, int]:
    """Each partition's offset at the time of the alert's record. The records there get the first vote.

    That vote decides between named features and a list, and fixes a list's length. Left to the search, it
    would fall to the last few records of the topic.
    """
    landmarks = topic.written_with(alert.partition, alert.offset)
    for partition in sorted(landmarks, key=lambda partition: -len(topic.offsets[partition])):
        if topic.shape is None:
            topic.vote_before(partition, landmarks[partition] + 1)
    return landmarks


def _of_class(batch: SampleBatch, label: str) -> SampleBatch:
    return batch.select(batch.labels.lookup([name == label for name in batch.labels.names], False) > 0)


def _milliseconds(since: str | timedelta, alert: Alert) -> float:
    seconds = since.total_seconds() if isinstance(since, timedelta) else seconds_in(str(since).strip())
    if seconds is None or seconds <= 0:
        raise UserError(f"since must be 'onset' or a duration above zero, such as '30d', not {since!r}")
    if alert.timestamp is None:
        raise UserError(f"alert {alert.id} has no event time to go back from: use limit in place of since")
    return 1000 * seconds


def _end_time(alert: Alert, until: Until) -> float:
    return math.inf if until == "now" or alert.timestamp is None else alert.timestamp


def _onset(alert: Alert, topic: SampleTopic) -> float:
    """The event time of the onset. An alert from before release 0.3 has only its offset."""
    onset = alert.since_timestamp
    if onset is None:
        first = topic.probe(alert.partition, range(alert.since_offset, alert.since_offset + 1))
        onset = None if first is None else int(first.all_times().min())
    # Where labels come late, the sample that raised the alert can be older than the onset.
    return -math.inf if onset is None else min(onset, _end_time(alert, "alert"))


def _check_settings(alert: Alert, topic: SampleTopic, *, expect_samples: bool) -> None:
    """Raises if no sample was found although the alert's records are still in the topic.

    An empty table would suggest that the samples have expired, and hide that the job misreads the records.
    """
    is_kept = alert.offset in topic.offsets.get(alert.partition, ())
    if alert.kind in _KINDS_FROM_OUTCOMES:  # the samples' own partitions can expire sooner
        is_kept &= not any(offsets.start for offsets in topic.offsets.values())
    if is_kept and (expect_samples or topic.refusal):
        raise UserError(
            f"the records behind alert {alert.id} give no sample "
            f"({topic.refusal or 'none has the right label and time'}): "
            "give this job the workers' field, ignore and registry settings"
        )
