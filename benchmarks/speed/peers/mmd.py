"""Prints the CPU seconds that alibi-detect's online MMD takes for a sample."""

import sys
import time

import numpy as np
from alibi_detect.cd import MMDDriftOnline

features, reference_size = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
reference, stream = (rng.normal(size=(n, features)).astype(np.float32) for n in (reference_size, 3000))
# The false-alarm rate and the bootstraps decide only the set-up's cost, which is not counted.
detector = MMDDriftOnline(
    reference, ert=100, window_size=20, n_bootstraps=200, backend="pytorch", verbose=False
)
started = time.process_time()
for sample in stream:
    detector.predict(sample)
print((time.process_time() - started) / len(stream))
