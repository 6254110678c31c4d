"""Formats the text of `cdm status`. It lays out its own table, as Rich takes seconds for 10,000 rows."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from rich.cells import cell_len

from cdm.model import ModelStatus
from worker.cli.model_text import model_lines
from worker.clients.status import ClassRow, most_urgent
from worker.state import Position
from worker.terminal import printable, utc_time

_TEXT_COLUMNS = {"CLASS", "PHASE", "LAST SEEN", "WARNINGS"}
# A longer label pushes its own row to the right, and not every row.
_WIDEST_COLUMN = 40
_TEXTS_OF_A_KIND = 5
_ROWS_AT_A_GLANCE = 10


def status_lines(
    rows: list[ClassRow], positions: list[Position], most: int, model: ModelStatus | None = None
) -> Iterator[str]:
    """The model, a table of at most `most` classes, and then the totals, which thus stay on the screen."""
    if model or any(position.model for position in positions):
        yield from map(printable, model_lines(model) if model else ["Model: no outcomes yet"])
        yield ""
    shown, notes = most_urgent(rows, most), _Notes(rows)
    if rows:
        cells = [_cells(row, notes) for row in shown]
        unused = {"DISMISSED"} if not any(row.dismissals for row in rows) else set()
        unused |= {"ERROR"} if all(row.error_rate is None for row in rows) else set()
        yield from _aligned([name for name in cells[0] if name not in unused], cells)
        if len(shown) < len(rows):
            yield f"… and {len(rows) - len(shown):,} less urgent: name a class, or give --all"
        yield ""
    yield from map(printable, notes.lines())
    if len(rows) > _ROWS_AT_A_GLANCE:
        phases = Counter(row.phase for row in rows).most_common()
        yield f"Monitors: {', '.join(f'{phase} {count:,}' for phase, count in phases)}"
    if positions:
        yield from map(printable, _totals(positions))


class _Notes:
    """Footnotes for the warnings: the table shows a number, and the text follows once below it.

    If one kind of warning has many different texts, they share a footnote that quotes the first.
    """

    def __init__(self, rows: list[ClassRow]) -> None:
        kinds: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for row in rows:
            for kind, text in zip(row.warning_kinds, row.warnings, strict=True):
                kinds[kind][text].append(row.label)
        self._texts: list[str] = []
        self.numbers: dict[str, int] = {}
        for texts in kinds.values():
            for group in [[text] for text in texts] if len(texts) <= _TEXTS_OF_A_KIND else [list(texts)]:
                labels = [label for text in group for label in texts[text]]
                example = f"{len(set(labels)):,} classes, such as {labels[0]}: " if len(group) > 1 else ""
                self._texts.append(example + group[0])
                self.numbers |= dict.fromkeys(group, len(self._texts))

    def lines(self) -> Iterator[str]:
        return (f"[{number}] {text}" for number, text in enumerate(self._texts, 1))


def _cells(row: ClassRow, notes: _Notes) -> dict[str, str]:
    phase = (
        f"{row.phase} {int(100 * row.progress)}%" if row.phase in ("learning", "confirming") else row.phase
    )
    return {
        "CLASS": printable(row.label),
        "PARTITION": "-" if row.partition is None else str(row.partition),
        "PHASE": "stopped" if row.stopped and row.phase != "held" else phase + ", broken" * bool(row.broken),
        "EPOCH": str(row.epoch),
        "SEEN": f"{row.seen:,}",
        "STATISTIC": "-" if row.statistic is None else f"{row.statistic:.3f}",
        "THRESHOLD": "-" if row.threshold is None else f"{row.threshold:.3f}",
        "DISMISSED": f"{row.dismissals:,}",
        "ERROR": "-" if row.error_rate is None else f"{row.error_rate:.1%}",
        "LAST SEEN": "-" if row.last_seen is None else utc_time(row.last_seen),
        "WARNINGS": " ".join(dict.fromkeys(f"[{notes.numbers[text]}]" for text in row.warnings)),
    }


def _aligned(columns: list[str], rows: list[dict[str, str]]) -> Iterator[str]:
    padded = [_padded([name, *(row[name] for row in rows)], name in _TEXT_COLUMNS) for name in columns]
    return ("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))


def _padded(column: list[str], is_text: bool) -> list[str]:
    lengths = [len(cell) if cell.isascii() else cell_len(cell) for cell in column]
    width = min(max(lengths), _WIDEST_COLUMN)
    pad = str.ljust if is_text else str.rjust
    return [pad(cell, width + len(cell) - length) for cell, length in zip(column, lengths, strict=True)]


def _totals(positions: list[Position]) -> Iterator[str]:
    for arl0, method in dict.fromkeys((position.arl0, position.method) for position in positions):
        listed = " ".join(f"{name}={value}" for name, value in method.stored().items())
        yield f"Workers: arl0={arl0:.0f} {listed}"
    counts = [position.counts for position in positions]
    letters = sum((Counter(count.dead_letters) for count in counts), Counter[str]())
    reasons = ", ".join(f"{reason} {number:,}" for reason, number in letters.most_common())
    yield (
        f"So far: samples {sum(count.samples for count in counts):,}, "
        f"unlabelled {sum(count.unlabelled for count in counts):,}, "
        f"alerts {sum(count.alerts for count in counts):,}, "
        f"dead letters {letters.total():,}{f' ({reasons})' if reasons else ''}"
    )
