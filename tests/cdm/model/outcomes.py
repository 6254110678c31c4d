"""Made-up outcomes for the model monitor's tests."""

import numpy as np

from cdm.model import ModelMonitor
from cdm.model_settings import ModelSettings
from cdm.samples import LabelColumn, Outcomes

START, MINUTE = 1_790_000_000_000, 60_000


def outcomes(labels, predictions=None, versions=None, timed=True):
    """A sample a minute."""
    labels, predictions, versions = (
        None if column is None else LabelColumn.of(np.asarray(column, object).tolist())
        for column in (labels, predictions, versions)
    )
    positions = np.arange(len(labels))
    times = START + MINUTE * positions if timed else None
    return Outcomes(
        labels=labels, predictions=predictions, versions=versions, positions=positions, times=times
    )


def drawn(rng, *stretches):
    """Independent labels. Each stretch is a count and the classes' shares."""
    return np.concatenate(
        [rng.choice(list(shares), count, p=list(shares.values())) for count, shares in stretches]
    )


def predicted(rng, labels, rates):
    """Predictions of labels `a` and `b`, each wrong with its chance in `rates`."""
    return np.where(rng.random(len(labels)) < rates, np.where(labels == "a", "b", "a"), labels)


def monitor(**settings):
    return ModelMonitor(ModelSettings(**settings))
