"""Ranks the categories of each text feature by their rarity. A feature is text if its reference has any.

Up to 64 categories are counted one by one, so that no two are confused. Beyond 64, all are counted
in 128 hash buckets. Either way the buckets depend only on which values were seen and not on their order,
which keeps the rank uniform. Blanks are one category, and numbers another.

model:      the number of text features; their column numbers; each one's table of the reference's counts
running:    each one's table, with the monitored samples added; its 8 CUSUM charts
constants:  the charts' constants

A table starts with the number of categories. Then come 64 counts, the 64 categories' codes, and their recent
shares, which only explain alerts. Once hashed, it starts with −1, and 128 counts replace counts and codes.
"""

import math

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel, kernel
from cdm.kernels.ordering import FOR_CATEGORIES, uniform
from cdm.kernels.span import span
from cdm.method import Method
from cdm.parts import charts
from cdm.parts.blanks import TEXT, are_categories, kind_of
from cdm.parts.charts import NARROW, advance_narrow, highest
from cdm.parts.part import Clue, Fitting, Part, PartState
from cdm.parts.rarity import DESIGN, rank_by_rarity, share_of_novel
from cdm.thresholds import Progress, Thresholds
from cdm.values import FIRST_CATEGORY

LISTED, BUCKETS = 64, 128
HASHED = -1
_COUNTS, _CODES, _SHARES, TABLE = 1, 1 + LISTED, 1 + BUCKETS, 1 + BUCKETS + LISTED
_FADE = 0.02
_TINY = 1e-30  # keeps a fading share out of the subnormal floats, which are slow


@hot_kernel
def _hashed(code: float) -> int:
    """The hash bucket of a category. Numbers and blanks, whose codes are 0 and 1, each have their own."""
    return int(code) if code < TEXT else TEXT + int((code / FIRST_CATEGORY - 1) * (BUCKETS - TEXT))


@hot_kernel
def _hash_table(table: Floats) -> None:
    """Turns a full table into hash buckets in place, using the shares' space as scratch."""
    for k in range(LISTED):
        table[_SHARES + k] = table[_COUNTS + k] * BUCKETS + _hashed(table[_CODES + k])
    for k in range(BUCKETS):
        table[_COUNTS + k] = 0
    for k in range(LISTED):
        both = int(table[_SHARES + k])
        table[_COUNTS + both % BUCKETS] += both // BUCKETS
        table[_SHARES + k] = 0
    table[0] = HASHED


@hot_kernel
def find_bucket(table: Floats, value: float) -> int:
    """The index of the value's count in `table`. A new category is added to the table."""
    kind, listed = kind_of(value), int(table[0])
    code = value if kind == TEXT else float(kind)
    for k in range(listed):
        if table[_CODES + k] == code:
            return k
    if listed == LISTED:
        _hash_table(table)
    if table[0] == HASHED:
        return _hashed(code)
    table[0], table[_CODES + listed] = listed + 1, code
    return listed


@hot_kernel
def step(model: Floats, running: Floats, constants: Floats, x: Floats, row: int, salt: int) -> float:
    features = int(model[0])
    banks = span(running, TABLE * features, len(running)).view(np.int32)
    for i in range(features):
        j, table = int(model[1 + i]), span(running, TABLE * i, TABLE * (i + 1))
        bucket = find_bucket(table, x[j])
        listed = int(table[0])
        counts = span(table, _COUNTS, _COUNTS + (BUCKETS if listed == HASHED else listed))
        p = rank_by_rarity(counts, bucket, uniform(salt, row, FOR_CATEGORIES + j))
        advance_narrow(banks, i, constants.view(np.int32), p)
        for k in range(listed):
            table[_SHARES + k] += _FADE * ((k == bucket) + _TINY - table[_SHARES + k])
    return highest(banks)


@kernel
def _count(column: Floats) -> Floats:
    table = np.zeros(TABLE)
    for value in column:
        bucket = find_bucket(table, value)
        table[_COUNTS + bucket] += 1
    return table


class Categories(Part):
    name = "ranks"

    def constants(self, method: Method) -> Floats:
        return DESIGN.constants

    def fit(self, fitting: Fitting) -> Floats:
        features = np.flatnonzero(are_categories(fitting.rows).any(axis=0))
        tables = [_count(fitting.rows[:, j].copy()) for j in features]
        return np.concatenate([[len(features)], features, *tables], dtype=float)

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        return 1 + (int(model[0]) * (1 + TABLE) if len(model) and 0 <= model[0] <= width else 0)

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return int(model[0]) * (TABLE + NARROW // 2)

    def start(self, state: PartState) -> None:
        _tables(state)[:] = state.model[1 + int(state.model[0]) :].reshape(-1, TABLE)
        self.calm_down(state)

    def calm_down(self, state: PartState) -> None:
        DESIGN.banks(_charts(state))[:] = DESIGN.floors
        for table in _tables(state):
            if table[0] != HASHED:
                table[_SHARES:] = table[_COUNTS:_CODES] / table[_COUNTS:_CODES].sum()

    def is_model(self, method: Method, width: int, model: Floats) -> bool:
        count = (len(model) - 1) // (1 + TABLE)
        features, tables = model[1 : 1 + count], model[1 + count :].reshape(count, TABLE)
        return bool(
            model[0] == count and ((features >= 0) & (features < width)).all() and all(map(_is_table, tables))
        )

    def is_running(self, state: PartState) -> bool:
        return all(map(_is_table, _tables(state))) and DESIGN.are_charts(_charts(state))

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        return charts.threshold(width * arl0)

    def age(self, state: PartState) -> int:
        return DESIGN.read_highest(_charts(state)).samples

    def clues(self, state: PartState) -> dict[int, Clue]:
        banks = DESIGN.banks(_charts(state))
        return {
            int(state.model[1 + i]): _clue(table, DESIGN.read(banks[i]))
            for i, table in enumerate(_tables(state))
        }


def _tables(state: PartState) -> Floats:
    return state.running[: TABLE * int(state.model[0])].reshape(-1, TABLE)


def _charts(state: PartState) -> Floats:
    return state.running[TABLE * int(state.model[0]) :]


def _is_table(table: Floats) -> bool:
    listed, codes = table[0], table[_CODES:_SHARES]
    counts = table[_COUNTS:_SHARES] if listed == HASHED else table[_COUNTS:_CODES]
    has_codes = listed in range(1, LISTED + 1) and (are_categories(codes) | (codes == 0) | (codes == 1)).all()
    in_range = ((counts >= 0) & (counts <= 2**53)).all() and counts.sum() >= 1
    return bool((listed == HASHED or has_codes) and in_range and (np.abs(table[_SHARES:]) <= 2).all())


def _clue(table: Floats, reading: charts.ChartReading) -> Clue:
    """The category whose recent share is furthest above its usual one."""
    counts, codes, recent = table[_COUNTS:_CODES], table[_CODES:_SHARES], table[_SHARES:]
    if table[0] == HASHED:
        return Clue(reading.score, reading.samples)
    total = counts.sum()
    usual = counts / total
    rises = (recent - usual) / np.sqrt(usual * (1 - usual) + 1 / total)
    k = int(np.where(are_categories(codes), rises, -math.inf).argmax())
    if not reading.score:  # another part raised the alarm, so these charts cannot date it
        return Clue(0.0, 0, "categories", float(recent[k]), float(usual[k]), float(codes[k]))
    samples = reading.samples
    after = usual[k] + (recent[k] - usual[k]) / (1 - (1 - _FADE) ** samples)
    # A category that is hardly older than the change is new, and its count gives its share.
    if counts[k] <= min(2 * after, 1) * samples:
        return Clue(
            reading.score,
            samples,
            "categories",
            share_of_novel(float(counts[k]), samples),
            0.0,
            float(codes[k]),
        )
    after = min(after, 1)
    before = max(counts[k] - after * samples, 0) / max(total - samples, 1)
    return Clue(reading.score, samples, "categories", float(after), float(before), float(codes[k]))
