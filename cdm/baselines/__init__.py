"""The three detectors that the CDM paper compares against, with the same `fit` and `update` as CDM."""

from cdm.baselines.ecdd import ECDD
from cdm.baselines.ecdd_limits import ross_limit
from cdm.baselines.qt_ewma import QTEWMA
from cdm.baselines.scan_b import ScanB

__all__ = ["ECDD", "QTEWMA", "ScanB", "ross_limit"]
