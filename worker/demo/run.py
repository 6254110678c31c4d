"""What the demo streams, and what it says about it."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from worker.clients import Notify
from worker.clients.encoding import Encoder, Encoding
from worker.demo import story
from worker.demo.loop import stream
from worker.records.limits import MAX_RECORD_BYTES
from worker.settings import Settings
from worker.tables import Table, TableBatch
from worker.wire.alerts import Alert


def stream_story(settings: Settings, say: Notify, show: Callable[[Alert], None]) -> None:
    batch, change = story.machine_readings(settings.method)
    say(
        f"Streaming {len(batch.rows):,} sensor readings of {len(story.MACHINES)} classes: "
        f"{', '.join(story.MACHINES)}.\n"
        f"From offset {change}, the {story.DRIFTING_CLASS}'s {story.DRIFTING_FEATURE} is up from "
        f"{story.USUAL:g} to {story.DRIFTED:g}. The worker is not told."
    )
    # The story has only these features, whatever the user's own data has.
    plain = dict.fromkeys(("features", "ignore", "prediction_field", "time_field")) | {"alert_on": "any"}
    if settings.method.window_ms:
        say("The story has no days or weeks, so it is told without the window.")
        plain["window"] = None
    _stream(settings.model_copy(update=plain), [batch], story.FEATURES, say, show)


def stream_table(settings: Settings, table: Table, say: Notify, show: Callable[[Alert], None]) -> None:
    with table:
        say(f"Streaming {table.name}. Each offset is a row of it, from 0.")
        _stream(settings, table, table.names, say, show)
    for notice in table.notices:
        say(f"Note: {notice}")


def _stream(
    settings: Settings,
    batches: Iterable[TableBatch],
    names: Sequence[str] | None,
    say: Notify,
    show: Callable[[Alert], None],
) -> None:
    encoder = Encoder(settings, Encoding(), names)

    def checked() -> Iterator[TableBatch]:
        for batch in batches:
            encoder.check(batch)
            yield batch

    counts = stream(settings, encoder.records(checked(), MAX_RECORD_BYTES), show)
    say(
        f"{counts.alerts:,} alert{'' if counts.alerts == 1 else 's'} in {counts.samples:,} samples. "
        f"Without drift, expect one in {settings.arl0:,.0f} monitored samples (--arl0)."
    )
    if counts.unlabelled:
        say(f"{counts.unlabelled:,} rows had no label, and were skipped.")
    for reason, count in counts.dead_letters.items():
        say(f"{count:,} rows became dead letters: {reason}.")
