"""Prints a table for `cdm produce -`: three classes, of which `gear` moves half-way through."""

import numpy as np

LABELS = ("bolt", "gear", "spring")
ROWS = 3000

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("label,length,width,weight")
    for row in range(ROWS):
        label = LABELS[row % len(LABELS)]
        length, width, weight = rng.normal(10 * (1 + LABELS.index(label)), 1, 3)
        if label == "gear" and row >= ROWS // 2:
            width += 3
        print(f"{label},{length:.3f},{width:.3f},{weight:.3f}")
