"""Watches the model as a whole: its error budget and the shares of its classes. It needs no features."""

from cdm.model.model_monitor import ModelMonitor
from cdm.model.status import ClassShare, ModelStatus, VersionStatus

__all__ = ["ClassShare", "ModelMonitor", "ModelStatus", "VersionStatus"]
