"""A class that is forgotten leaves nothing behind."""

import numpy as np

from cdm import CDM


def test_forgotten_classes_free_their_memory_and_change_no_other_class():
    X = np.random.default_rng(0).normal(size=(3000, 3)) + 3 * (np.arange(3000) > 2000)[:, None]
    options = {"detector": "ranks", "window": 300, "breaks": True}
    monitor, sizes = CDM(**options), []
    for label in "abcd":
        monitor.update(X, [label] * 3000, predictions=[label] * 3000)
        assert monitor._monitors.forget([label, "absent"]) == {label: 0}
        sizes.append(len(monitor._monitors._arena.pool))
    assert (len(set(sizes)), monitor.status(), list(monitor._monitors.take_changed())) == (1, [], [])
    fresh = CDM(**options)
    for each in (monitor, fresh):
        each.update(X, ["e"] * 3000)
    assert monitor.status() == fresh.status()
