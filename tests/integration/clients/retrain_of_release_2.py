"""A retraining job: refits the drifted class of a small classifier, and gives the workers its new reference.

    cdm alerts --group retraining --exec 'python examples/retrain.py models'

The alerts come on standard input, and the settings from the same CDM_* variables as for `cdm`. The classifier
is naive Bayes with a file for each class, so one class's records are all that a refit needs.
"""

import hashlib
import json
import sys
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from worker.jobs import Alert, UserError, fetch_samples, push_reference, read_alerts


def retrain(alert: Alert, models: Path) -> None:
    # A label is the producer's text, and could be "../x": it is no file name.
    path = models / f"{hashlib.sha256(alert.label.encode()).hexdigest()[:16]}.json"
    if path.exists() and json.loads(path.read_text())["alert"] == alert.id:
        return log(f"alert {alert.id} is handled already")
    frame = fetch_samples(alert)
    if not len(frame):  # failing would only bring the same alert back
        return log(f"the samples behind alert {alert.id} are no longer in the topic")
    model = {"label": alert.label, "alert": alert.id, "samples": len(frame), **fit(frame)}
    push_reference(alert.label, frame)
    # Saved last and in one step, so that a job that is cut short is run again.
    models.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(model))
    draft.replace(path)
    log(f"refitted {alert.label!r} on {len(frame)} samples: {path}")


def fit(frame: pa.Table) -> dict[str, object]:
    """Put your own training here: `frame.to_pandas()` and `polars.from_arrow(frame)` both work."""
    texts = [field.name for field in frame.schema if field.type == pa.string()]
    numbers = frame.drop_columns(texts)
    finite = [column.filter(pc.is_finite(column)) for column in numbers.columns]
    return {
        "features": numbers.column_names,
        "mean": [pc.mean(column).as_py() for column in finite],
        "variance": [pc.variance(column).as_py() for column in finite],
        "categories": {name: Counter(frame[name].drop_null().to_pylist()) for name in texts},
    }


def log(line: str) -> None:
    print(line, file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python retrain.py MODELS_FOLDER < alerts.json")
    try:
        # A batch may hold several alerts of one class, of which the last counts.
        for latest in {alert.label: alert for alert in read_alerts()}.values():
            retrain(latest, Path(sys.argv[1]))
    except UserError as error:
        sys.exit(f"retrain: {error}")
