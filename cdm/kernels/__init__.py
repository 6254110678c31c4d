"""Building blocks of the compiled code, which the detectors, the thresholds and the engine share."""
