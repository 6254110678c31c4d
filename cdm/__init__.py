"""Class Distribution Monitoring: which class of a labelled stream drifted, at a chosen false-alarm rate."""

import importlib
from typing import TYPE_CHECKING

from cdm.drift import Drift, FeatureChange

if TYPE_CHECKING:
    from cdm.model import ModelStatus
    from cdm.monitor import CDM
    from cdm.status import ClassStatus

__all__ = ["CDM", "ClassStatus", "Drift", "FeatureChange", "ModelStatus"]

# These are imported on first use, because numba takes most of a second to load and `cdm --help` needs none.
_LAZY = {"CDM": "cdm.monitor", "ClassStatus": "cdm.status", "ModelStatus": "cdm.model"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'cdm' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)
