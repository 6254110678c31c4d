"""The stable interface for retraining jobs: read alerts, fetch samples from the topic, and push references.

Settings come from the `CDM_*` variables and `.env`, as for the `cdm` command, unless the caller passes
`settings=load_settings(...)`. Every error that a user can fix is raised as a `UserError`.
"""

from worker.errors import UserError
from worker.jobs.alerts import read_alerts
from worker.jobs.references import error_rate, push_reference, push_references
from worker.jobs.samples import fetch_samples, fetch_training_set
from worker.settings import load_settings
from worker.wire.alerts import Alert

__all__ = [
    "Alert",
    "UserError",
    "error_rate",
    "fetch_samples",
    "fetch_training_set",
    "load_settings",
    "push_reference",
    "push_references",
    "read_alerts",
]
