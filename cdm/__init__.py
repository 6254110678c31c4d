"""Class Distribution Monitoring: which class of a labelled stream drifted, at a chosen false-alarm rate."""

import importlib
from typing import TYPE_CHECKING

from cdm.drift import Drift, FeatureChange

if TYPE_CHECKING:
    from cdm.monitor import CDM
    from cdm.status import ClassStatus

__all__ = ["CDM", "ClassStatus", "Drift", "FeatureChange"]

# Imported on first use: numba takes most of a second, and `cdm --help` needs only cdm.method.
_LAZY = {"CDM": "cdm.monitor", "ClassStatus": "cdm.status"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'cdm' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)
