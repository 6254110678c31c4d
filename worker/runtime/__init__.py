"""What the long-running commands share: start-up, probes, health, logs, recovery and transactions.

The worker, `cdm ingest` and the alert subscriber build on this package, which imports none of them.
"""
