"""A retraining job to start from: fits one scikit-learn pipeline on all classes, and saves it if better.

    cdm alerts --group retraining --kind budget --exec 'python examples/retrain.py models'

The alerts come on standard input, and the settings from the same CDM_* variables as for the workers. It needs
scikit-learn and pandas. Each new model is saved as MODELS/v1.joblib, v2.joblib and so on, and is named in
MODELS/current.json. To adapt it, replace `new_pipeline` with your model and `save` with your model registry.
"""

import json
import sys
from operator import methodcaller
from pathlib import Path

import joblib
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from worker.jobs import Alert, UserError, error_rate, fetch_training_set, push_references, read_alerts

FEWEST_ROWS = 500  # if fewer follow the onset, the job also takes older rows
HOLD_OUT_SHARE = 0.2  # the newest rows, on which the models are compared
NOT_FEATURES = ["label", "_offset", "_time", "_prediction", "_partition", "_version"]


def new_pipeline() -> Pipeline:
    """Handles text features, blanks, and categories that it has not seen."""
    numbers = make_pipeline(
        FunctionTransformer(methodcaller("astype", float)),
        FunctionTransformer(methodcaller("clip", -1e30, 1e30)),  # trees refuse infinite values
        SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True),
    )
    texts = make_pipeline(
        FunctionTransformer(methodcaller("astype", object)),  # a column of blanks alone arrives as numbers
        OneHotEncoder(handle_unknown="infrequent_if_exist", max_categories=30, sparse_output=False),
    )
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        (texts, make_column_selector(dtype_exclude="number")),
    )
    return make_pipeline(columns, ExtraTreesClassifier(50, min_samples_leaf=3, random_state=0))


def retrain(alert: Alert, models: Path) -> None:
    current = json.loads((models / "current.json").read_text()) if (models / "current.json").exists() else {}
    # `cdm alerts` can deliver an alert twice, and a backlog can hold alerts that predate the current model.
    if current and (alert.id == current["alert"] or (alert.timestamp or sys.maxsize) <= current["timestamp"]):
        return log(f"alert {alert.id} is handled already, by model {current['version']}")

    rows = training_rows(alert)
    if len(rows) < 20 or rows["label"].nunique() < 2:  # failing would only bring the same alert back
        return log(f"the topic holds too few samples or classes from before alert {alert.id}")
    cut = len(rows) - round(HOLD_OUT_SHARE * len(rows))
    older, hold_out = rows.iloc[:cut], rows.iloc[cut:]
    predictions = fit(older).predict(hold_out)
    error = error_rate(hold_out["label"], predictions)

    rivals = {"the deployed model": error_rate(hold_out["label"], hold_out["_prediction"])}
    if current:  # it may not be deployed yet, or the records may have no predictions
        rivals[f"model {current['version']}"] = error_of_saved_model(models, current, hold_out)
    for rival, its_error in rivals.items():
        if its_error is not None and its_error <= error:
            # No reference is pushed, so the workers alert again if the model stays bad.
            return log(
                f"kept {rival}: it is wrong on {its_error:.1%} of the newest rows, a new one on {error:.1%}"
            )

    model = fit(rows)  # the newest rows matter most, so the final model learns from them too
    push_references(rows, [None] * len(older) + list(predictions))
    number = int(current.get("version", "v0")[1:]) + 1
    notes = {"version": f"v{number}", "alert": alert.id, "timestamp": alert.timestamp or 0, "error": error}
    save(model, notes, models)
    log(f"saved model v{number}: fitted on {len(rows):,} rows, and wrong on {error:.1%} of the hold-out rows")


def training_rows(alert: Alert) -> pd.DataFrame:
    """The samples since the onset, oldest first. Older ones would teach the model what is no longer true."""
    table = fetch_training_set(alert, since="onset", details=True)
    if len(table) < FEWEST_ROWS:
        table = fetch_training_set(alert, limit=FEWEST_ROWS, details=True)
    return table.to_pandas()


def fit(rows: pd.DataFrame) -> Pipeline:
    return new_pipeline().fit(rows.drop(columns=NOT_FEATURES), rows["label"])


def error_of_saved_model(models: Path, current: dict, hold_out: pd.DataFrame) -> float | None:
    """The error on the hold-out rows that are newer than the model, or None if it cannot be measured."""
    unseen = hold_out[hold_out["_time"] > pd.Timestamp(current["timestamp"], unit="ms", tz="UTC")]
    model = joblib.load(models / f"{current['version']}.joblib")
    try:
        return error_rate(unseen["label"], model.predict(unseen))
    except (ValueError, TypeError):  # there is no such row, or the features have changed since it was fitted
        return None


def save(model: Pipeline, notes: dict, models: Path) -> None:
    """Replaces current.json last and atomically, so a job that is killed can simply run again."""
    models.mkdir(parents=True, exist_ok=True)
    joblib.dump(model, models / f"{notes['version']}.joblib")
    (models / "current.draft").write_text(json.dumps(notes))
    (models / "current.draft").replace(models / "current.json")


def log(line: str) -> None:
    print(line, file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python retrain.py MODELS_FOLDER < alerts.json")
    try:
        # One model answers all the alerts of a batch, so only the newest counts.
        retrain(max(read_alerts(), key=lambda alert: alert.timestamp or 0), Path(sys.argv[1]))
    except UserError as error:
        sys.exit(f"retrain: {error}")
