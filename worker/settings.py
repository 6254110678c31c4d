"""Every setting. A flag overrides a `CDM_*` variable, and a variable overrides the `.env` file."""

import dataclasses
import itertools
import re
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from cdm.method import (
    MAX_FEATURES,
    AfterDrift,
    AlertOn,
    Detector,
    Method,
    Stride,
    Unlabelled,
    Window,
    checked_arl0,
)
from cdm.model_settings import ModelSettings
from cdm.patterns import dotted
from worker.environment import PREFIX, variables
from worker.errors import UserError
from worker.kafka_properties import kafka_property
from worker.records.limits import MAX_TEXT_BYTES
from worker.registry_properties import USER_INFO, registry_properties, without_login


def _spelled_number(value: object) -> object:
    """Reads 1e+06, which is how Helm and spreadsheets write a million, as a whole number."""
    if isinstance(value, str) and re.fullmatch(r"\s*\d+(\.\d+)?[eE]\+?\d{1,2}\s*", value):
        return float(value)
    return value


Whole = Annotated[int, BeforeValidator(_spelled_number)]
Topic = Annotated[str, Field(pattern=r"^[a-zA-Z0-9._-]{1,249}$")]
Text = Annotated[str, Field(min_length=1)]
_DEFAULT = Method()
PATHS = ("label_field", "features_field", "prediction_field", "version_field", "time_field")


class Settings(BaseSettings):
    """`Settings(...)` holds its arguments and the defaults; `load_settings` also reads the environment."""

    model_config = SettingsConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    bootstrap_servers: Text = Field("localhost:9092", description="Brokers, as host:port,host:port.")
    group_id: Text = Field("cdm-worker", description="The workers' consumer group.")
    samples_topic: Topic = Field("labeled-samples", description="Topic of the labelled samples.")
    state_topic: Topic = Field("cdm-state", description="Compacted topic of the checkpoints.")
    alerts_topic: Topic = Field("drift-alerts", description="Topic of the drift alerts.")
    dead_letter_topic: Topic = Field("cdm-dead-letters", description="Topic of the refused records.")
    broker_timeout_s: float = Field(15, gt=0, description="Seconds to wait for a broker's first answer.")
    kafka: dict[str, SecretStr] = Field({}, description="librdkafka properties, from CDM_KAFKA_*.")

    arl0: float = Field(100_000, description="Mean number of monitored samples to a false alarm.")
    bins: Whole = Field(_DEFAULT.bins, description="Bins of each histogram (K).")
    lam: float = Field(_DEFAULT.lam, description="Weight of the newest sample in the EWMA (λ).")
    reference_size: Whole = Field(_DEFAULT.reference_size, description="Rows in a class's reference (N).")
    seed: Whole = Field(_DEFAULT.seed, description="Seed of the cuts and of tie-breaking.")
    after_drift: AfterDrift = Field(
        _DEFAULT.after_drift, description="After an alert: relearn, or hold until a reference or a reset."
    )
    detector: Detector = Field(
        _DEFAULT.detector, description="qt-ewma, combined, or ranks, which finds the most kinds of change."
    )
    stride: Annotated[Stride, BeforeValidator(_spelled_number)] = Field(
        _DEFAULT.stride, description="Use every n-th sample of a class, or auto."
    )
    window: Annotated[Window, BeforeValidator(_spelled_number)] = Field(
        _DEFAULT.window, description="How long a change must last: a time (7d), or a count of samples."
    )
    min_shift: float = Field(
        _DEFAULT.min_shift, description="Smallest share of a class's samples that must move for an alert."
    )
    alert_on: AlertOn = Field(
        _DEFAULT.alert_on, description="any: alert on any change. errors: only on a rise in errors."
    )

    breaks: bool = Field(False, description="true reports a broken feature without waiting for the window.")
    unlabelled: Unlabelled = Field(
        "skip", description="skip: ignore samples without a label. watch: monitor them too."
    )
    error_target: float | None = Field(None, description="The error rate that is acceptable, from 0 to 1.")
    error_budget: float | None = Field(
        None, description="How many errors beyond the target are worth one retraining job."
    )
    share_change: float | None = Field(
        None, description="The factor by which a class's odds must change to raise an alert."
    )

    label_field: Text = Field("label", description="Field, or dotted path, of a sample's label.")
    features_field: Text = Field(
        "features", description="Field, or dotted path, of a sample's features; . is the whole record."
    )
    prediction_field: Text | None = Field(
        None, description="Field, path or column of the model's prediction."
    )
    prediction_threshold: float | None = Field(
        None,
        allow_inf_nan=False,
        description="For two classes: the prediction is a score, and this much or more means 1 or true.",
    )
    version_field: Text | None = Field(
        None, description="Field, path or column of the model's version, which is never a feature."
    )
    time_field: Text | None = Field(
        None,
        description="Field, path or column of the event time. Unset: Kafka's timestamp, or the table's.",
    )
    ignore: tuple[Text, ...] | None = Field(
        None, description="A feature to leave out, or a pattern such as 'meta.*'. May be repeated."
    )
    text: tuple[Text, ...] | None = Field(
        None, description="A feature whose numbers are categories, or a pattern. May be repeated."
    )
    features: int | tuple[str, ...] | None = Field(
        None, description="The features' count, or their names with commas between. Unset: from the data."
    )
    schema_registry_url: Text | None = Field(
        None, description="The Schema Registry of Avro, Protobuf and JSON Schema records."
    )
    schema_registry: dict[str, SecretStr] = Field(
        {}, description="The registry client's properties, from CDM_SCHEMA_REGISTRY_*."
    )

    commit_interval_ms: Whole = Field(
        1000, ge=1, description="Milliseconds between commits; an alert is committed sooner."
    )
    http_host: Text = Field("0.0.0.0", description="Address of the probes and metrics.")
    http_port: Whole = Field(
        8080, ge=0, le=65535, description="Port of the probes and metrics; 0 picks a free one."
    )
    metrics_max_classes: Whole = Field(
        100, ge=0, description="How many classes may have metrics of their own."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug, info, warning or error."
    )
    log_format: Literal["json", "text"] = Field("json", description="json or text.")

    @classmethod
    def settings_customise_sources(
        cls, settings_cls: type[BaseSettings], init_settings: PydanticBaseSettingsSource, *_: Any, **__: Any
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # pydantic's own sources would misread the variables that Kubernetes injects, and a .env from Windows.
        return (init_settings,)

    @property
    def method(self) -> Method:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(Method)}
        # `text` may give a feature's whole path, but a monitor knows only its name inside the features field.
        parent = f"{dotted(self.features_field)}."
        values["text"] = [
            dotted(one).removeprefix(parent) if dotted(one).startswith(parent) else one
            for one in self.text or ()
        ]
        return Method(**values)

    @property
    def model(self) -> ModelSettings:
        """The model monitor's settings. Outcome records are needed only if it `is_enabled`."""
        return ModelSettings(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(ModelSettings)}
        )

    def check_threshold(self) -> None:
        """Raises UserError for a threshold that applies to nothing. Commands that read samples call it."""
        if self.prediction_threshold is not None and self.prediction_field is None:
            raise UserError(
                "prediction_threshold needs a score: set CDM_PREDICTION_FIELD or --prediction-field"
            )

    @field_validator(
        "after_drift",
        "detector",
        "stride",
        "alert_on",
        "unlabelled",
        "log_level",
        "log_format",
        mode="before",
    )
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("features", mode="before")
    @classmethod
    def _count_or_names(cls, value: object) -> object:
        if isinstance(value, str):
            value = int(value) if value.strip().isdecimal() else [name.strip() for name in value.split(",")]
        if isinstance(value, list | tuple) and (len(set(value)) < len(value) or not all(value)):
            raise ValueError("a feature name is empty or repeated")
        if isinstance(value, list | tuple) and any(len(name.encode()) > MAX_TEXT_BYTES for name in value):
            raise ValueError(f"a feature name has more than {MAX_TEXT_BYTES} bytes")
        count = len(value) if isinstance(value, list | tuple) else value
        if isinstance(count, int) and not 1 <= count <= MAX_FEATURES:
            raise ValueError(f"must be 1 to {MAX_FEATURES} features")
        return value

    @field_validator("ignore", "text", mode="before")
    @classmethod
    def _patterns(cls, value: object) -> object:
        if isinstance(value, str):
            value = [pattern.strip() for pattern in value.split(",") if pattern.strip()]
        return value or None

    @model_validator(mode="before")
    @classmethod
    def _move_login_out_of_url(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Keeps a registry's password among the secrets, so that printing the URL cannot show it."""
        if not isinstance(url := values.get("schema_registry_url"), str):
            return values
        url, login = without_login(url)
        properties = ({USER_INFO: login} if login else {}) | values.get("schema_registry", {})
        return values | {"schema_registry_url": url} | ({"schema_registry": properties} if properties else {})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        checked_arl0(self.arl0)
        _ = self.method, self.model  # both check their own settings
        if len({self.samples_topic, self.state_topic, self.alerts_topic, self.dead_letter_topic}) < 4:
            raise ValueError(
                "the samples, state, alerts and dead-letter topics must be four different topics"
            )
        paths = {name: getattr(self, name) for name in PATHS if getattr(self, name)}
        for (one, path), (other, other_path) in itertools.combinations(paths.items(), 2):
            if path == other_path:
                raise ValueError(f"{one} and {other} must differ")
        return self


def load_settings(*, without: Collection[str] = (), **flags: object) -> Settings:
    """The settings in force. A flag that was not passed is None. Those in `without` keep their defaults."""
    found = variables()
    values: dict[str, Any] = {name: value for name, value in found.items() if name in Settings.model_fields}
    values["schema_registry"] = registry_properties(found)
    if url := values["schema_registry"].pop("url", None):
        values["schema_registry_url"] = url
    values |= {name: value for name, value in flags.items() if value is not None}
    values["kafka"] = dict(kafka_property(*item) for item in found.items() if item[0].startswith("kafka_"))
    try:
        return Settings(**{name: value for name, value in values.items() if name not in without})
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Value error, ")
        if first["loc"]:
            name = str(first["loc"][0])
            source = f"{PREFIX}{name.upper()} or --{name.replace('_', '-')}"
            problem = f"{name} ({source}) is {values[name]!r}: {problem[0].lower()}{problem[1:]}"
        raise UserError(f"bad setting: {problem}") from None
