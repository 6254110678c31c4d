"""Seeded tables, and how to compare the alerts that they raise."""

import csv

import numpy as np


def gaussian(labels, each, *, seed=0, shifted=None, after=0, width=3):
    """`each` rows of every label, in turn. From its row `after`, class `shifted` has f1 higher by 3."""
    rows = np.random.default_rng(seed).standard_normal((each * len(labels), width))
    column = np.array(list(labels) * each, object)
    rows[(column == shifted) & (np.arange(len(rows)) >= after * len(labels)), 1] += 3
    return column.tolist(), rows


def write_table(path, labels, rows, **columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        names = [f"f{j}" for j in range(len(rows[0]))]
        table = csv.writer(file, lineterminator="\n")
        table.writerow([*columns, *names, "label"])
        for i, (label, row) in enumerate(zip(labels, np.asarray(rows, object).tolist(), strict=True)):
            table.writerow([*(column[i] for column in columns.values()), *row, label])
    return path


def essence(alerts):
    """What does not depend on where the samples were stored."""
    fields = ("label", "epoch", "samples", "statistic", "threshold", "features")
    return sorted(tuple(alert[field] for field in fields) for alert in alerts)
