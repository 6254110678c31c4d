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
    """`settings` must come from `story_settings`."""
    told = story.tell(settings)
    say(
        f"Streaming {len(told.samples):,} sensor readings, in which a model tells {len(story.MACHINES)} "
        "kinds of machine apart.\nThree things go wrong, and the worker is not told:\n  "
        + "\n  ".join(told.events)
    )
    _stream(settings, [told.samples], story.FEATURES, say, show)


def stream_table(table: Table, say: Notify, show: Callable[[Alert], None]) -> None:
    with table:
        # Outcome records take up offsets too.
        offsets = "" if table.settings.model.is_enabled else " Each offset is a row of it, from 0."
        say(f"Streaming {table.name}.{offsets}")
        _stream(table.settings, table, table.names, say, show)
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
        f"If nothing changes, expect one in {settings.arl0:,.0f} monitored samples (--arl0)."
    )
    if counts.unlabelled and settings.unlabelled == "skip":
        say(f"{counts.unlabelled:,} rows had no label, and were skipped.")
    for reason, count in counts.dead_letters.items():
        say(f"{count:,} rows became dead letters: {reason}.")
