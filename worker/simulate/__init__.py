"""`cdm simulate`: plays retraining on a history, to compare retraining on alerts with a timer."""
