"""Makes the workers drop classes, for `cdm forget`."""

from collections.abc import Iterable
from dataclasses import dataclass

from worker.clients import Notify
from worker.clients.control_channel import ControlChannel
from worker.clients.state_pruning import prune_state
from worker.errors import UserError
from worker.settings import Settings
from worker.wire.control import FORGET_VERSION, Forget, encode_forget, sendable_label

# A forget record is for no single class, but a compacted topic would refuse a record without a key.
_KEY = "cdm-forget"


@dataclass(frozen=True)
class Forgotten:
    """Its fields are those of `cdm forget --json`."""

    labels: list[str]
    patterns: list[str]
    unfinished: bool
    partitions: list[int]
    """Where the forget record was sent."""
    classes: int | None
    """How many classes matched in the latest checkpoints, or None if those could not be read."""


def forget_classes(
    settings: Settings,
    notify: Notify,
    names: Iterable[str],
    *,
    unfinished: bool,
    offline: bool,
    group: str | None,
) -> Forgotten:
    """Sends a forget record for these names or patterns to every partition.

    With `unfinished`, only classes that never finished learning are dropped, and `names` may be empty.
    With `offline`, they are also deleted from the state topic at once. The workers must then be stopped.
    """
    if not (names := list(dict.fromkeys(names))) and not unfinished:
        raise UserError("name the classes to forget, or give --unfinished")
    channel = ControlChannel(settings, notify, group)
    # A name with wildcards is a pattern, unless the workers have a class of exactly that name.
    patterns = (
        [name for name in names if set(name) & set("*?[") and not channel.monitors(name)] if names else ["*"]
    )
    labels = [sendable_label(name) for name in names if name not in patterns]
    for label in labels:
        channel.notify_if_unknown(label, "forgetting it")
    forget = Forget(
        version=FORGET_VERSION,
        labels=tuple(labels),
        patterns=tuple(patterns),
        unfinished=unfinished,
        group=group,
    )
    value, chosen = encode_forget(forget, as_json=channel.holds_json), _matching(forget, channel)
    if not offline:
        channel.check_open("a forget record", "Or stop the workers and add --offline, which then sends none")
    elif channel.checkpoints is None:
        raise UserError("--offline needs the workers' checkpoints, which could not be read")
    else:
        prune_state(channel.admin, settings, channel.checkpoints, chosen)
    if partitions := [] if channel.is_closed else channel.partitions:
        records = [(_KEY, partition, value) for partition in partitions]
        channel.send(records, "a forget record is JSON too, and not msgpack, but it is no sample")
    count = None if channel.checkpoints is None else len(set().union(*chosen.values()))
    return Forgotten(labels, patterns, unfinished, partitions, count)


def _matching(forget: Forget, channel: ControlChannel) -> dict[int, set[str]]:
    """By partition, the classes that the record would drop if it came right after the latest checkpoint."""
    is_named = forget.matcher()
    return {
        partition: {
            label
            for label, status in checkpoint.classes.items()
            if is_named(label) and (not forget.unfinished or (status.phase, status.epoch) == ("learning", 0))
        }
        for partition, checkpoint in (channel.checkpoints or {}).items()
    }
