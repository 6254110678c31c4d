"""Models that the tests give to `cdm simulate --model`."""

import numpy as np

CALLS = []


class Recorder:
    """Notes the rows that it is trained on whenever it predicts, and always answers with the first label."""

    def fit(self, X, y):
        self.trained, self.answer = X, y[0]

    def predict(self, X):
        CALLS.append((self.trained, X))
        return np.full(len(X), self.answer)


class Broken:
    def fit(self, X, y):
        raise ValueError("could not convert string to float")
