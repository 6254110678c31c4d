import contextlib
import types

import pytest

from worker.runtime import commit_size
from worker.runtime.commit_size import CommitSize

TIMEOUT_S, BURST_S = 10, 11


def backlog(monkeypatch, rate, commits=300, latency=0.05):
    """The sizes of the commits that fail, and the last limit, under a quota that lets a burst through."""
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(commit_size, "time", clock)
    size, credit, failed = CommitSize(), BURST_S * rate, []
    for _ in range(commits):
        limit = size.limit()
        seconds = latency + max(limit - credit, 0) / rate
        credit = min(credit + seconds * rate - limit, BURST_S * rate)
        with contextlib.suppress(TimeoutError), size.measuring(limit, TIMEOUT_S):
            clock.now += seconds
            if seconds > TIMEOUT_S / 2:
                failed.append(limit)
                raise TimeoutError
    return failed, size.limit()


@pytest.mark.parametrize("rate", [300_000, 1_000_000, 20_000_000])
def test_no_commit_outgrows_a_quota(monkeypatch, rate):
    failed, limit = backlog(monkeypatch, rate)
    assert failed == []
    assert limit > rate / 2


def test_a_tiny_quota_is_found_in_a_few_failures(monkeypatch):
    assert 1 <= len(backlog(monkeypatch, 20_000)[0]) <= 3


def test_brokers_that_are_slow_at_any_size_do_not_make_commits_small(monkeypatch):
    assert backlog(monkeypatch, 10**10, latency=4) == ([], 2**20)


def test_without_a_quota_commits_grow_to_their_bound(monkeypatch):
    assert backlog(monkeypatch, 10**10) == ([], 128 * 2**20)
