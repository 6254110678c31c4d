"""The three detectors that the CDM paper compares against, behind CDM's `fit` and `update`."""

from cdm.baselines.ecdd import ECDD
from cdm.baselines.ecdd_limits import ross_limit
from cdm.baselines.qt_ewma import QTEWMA
from cdm.baselines.scan_b import ScanB

__all__ = ["ECDD", "QTEWMA", "ScanB", "ross_limit"]
