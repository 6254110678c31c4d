"""One clean table, and what it must be read as."""

import csv
import io
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from cdm.values import feature_value
from worker.settings import Settings
from worker.tables import open_table

START = datetime(2026, 1, 1)
FEATURES = ("width", "price", "count", "colour", "ok", "gap")


def clean_rows(count=120):
    rng = np.random.default_rng(1)
    return [
        {
            "time": START + timedelta(hours=5 * i),
            "width": round(float(rng.normal()), 3),
            "price": round(float(1500 + 900 * rng.normal()), 2),
            "count": int(rng.poisson(3)),
            "colour": ["red", "dark, green", "écru"][i % 3],
            "ok": bool(rng.integers(2)),
            "gap": None if i % 7 == 3 else round(float(rng.random()), 2),
            "label": ["NA", "café"][i % 2],
        }
        for i in range(count)
    ]


def as_csv(rows, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n", **dialect)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def changed(rows, **changes):
    """The rows with each named column passed through a function."""
    return [row | {name: change(row[name]) for name, change in changes.items()} for row in rows]


@dataclass
class Read:
    names: tuple
    labels: list
    rows: np.ndarray
    times: list
    notices: str


def opened(path, label="label", ignore=(), *, keep=(), features=None, **settings):
    return open_table(path, Settings(**settings), label, ignore, keep=keep, features=features)


def read(path, *args, **options):
    table = opened(path, *args, **options)
    batches = list(table)
    assert np.concatenate([b.positions for b in batches]).tolist() == list(
        range(sum(len(b.rows) for b in batches))
    )
    times = None if batches[0].timestamps is None else [t for b in batches for t in b.timestamps.tolist()]
    labels = [label for batch in batches for label in batch.labels]
    return Read(table.names, labels, np.vstack([b.rows for b in batches]), times, "\n".join(table.notices))


def assert_holds(found, rows, timed=True, any_order=False):
    """`found` is what a worker would make of these rows."""
    names = tuple(name.lower() for name in found.names)
    assert sorted(names) == sorted(FEATURES) if any_order else names == FEATURES
    assert found.labels == [row["label"] for row in rows]
    np.testing.assert_array_equal(found.rows, [[feature_value(row[name]) for name in names] for row in rows])
    assert found.times == (
        [row["time"].replace(tzinfo=UTC).timestamp() * 1000 for row in rows] if timed else None
    )
