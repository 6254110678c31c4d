"""Chooses a worker's settings by replaying a history of samples. `tuning.tune` is the entry point."""
