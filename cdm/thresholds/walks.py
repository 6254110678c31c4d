"""The compiled loops, which feed a statistic with random bins.

They use only integers and the four basic operations, so every machine gets the same bits.
"""

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import hot_kernel
from cdm.thresholds.statistic import RUNNING, Recursion

Seeds = NDArray[np.uint64]
Running = tuple[float, float, float, float]


def random_source(stream: int) -> np.random.RandomState:
    """NumPy promises that RandomState's draws stay the same in every release, and Generator's do not."""
    return np.random.RandomState(np.random.PCG64(stream))


def new_seeds(random: np.random.RandomState, count: int) -> Seeds:
    return random.randint(0, 2**64, count, dtype=np.uint64)


@hot_kernel
def _split_mix(seed: np.uint64) -> tuple[np.uint64, np.uint64]:
    """SplitMix64: the next seed, and 64 random bits."""
    seed += np.uint64(0x9E3779B97F4A7C15)
    bits = (seed ^ (seed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return seed, bits ^ (bits >> np.uint64(31))


@hot_kernel
def _step(rule: Recursion, running: Running, state: Floats, b: np.uint64) -> Running:
    """Updates the statistic's running numbers with a sample in bin `b`."""
    if rule.is_scan:
        location, spread = rule.per_bin[0, b], rule.per_bin[1, b]
        return (
            (1 - rule.fast) * running[0] + rule.fast * location,
            (1 - rule.fast) * running[1] + rule.fast * spread,
            (1 - rule.slow) * running[2] + rule.slow * location,
            (1 - rule.slow) * running[3] + rule.slow * spread,
        )
    # S = ΣZ²/π = T + 1 needs only Z_b. So Z is stored without its decay, and a step costs the same for any K.
    total, decay, growth, _ = running
    lam, keep, cell = rule.fast, 1 - rule.fast, np.uint64(RUNNING) + b
    total = keep * keep * total + (2 * lam * keep * decay * state[cell] + lam * lam) * rule.per_bin[0, b]
    decay, growth = decay * keep, growth * (1 / keep)
    state[cell] += lam * growth
    if decay < 1e-100:
        for k in range(RUNNING, len(state)):
            state[k] *= decay
        decay = growth = 1.0
    return total, decay, growth, 0.0


@hot_kernel
def _value(rule: Recursion, running: Running) -> float:
    if not rule.is_scan:
        return running[0] - 1
    fast = max(abs(running[0]) * rule.weights[0], abs(running[1]) * rule.weights[1])
    slow = max(abs(running[2]) * rule.weights[2], abs(running[3]) * rule.weights[3])
    return float(max(fast, slow))


@hot_kernel
def _walk(
    rule: Recursion, state: Floats, aliases: Ints, seed: np.uint64, steps: int, base: float, goal: float
) -> tuple[float, int]:
    running = (state[0], state[1], state[2], state[3])
    value = _value(rule, running)
    peak, taken = value if value > base else -1.0, 0
    while taken < steps and peak <= goal and not value <= base < peak:
        seed, bits = _split_mix(seed)
        own = np.int64(((bits >> np.uint64(32)) * np.uint64(len(aliases))) >> np.uint64(32))
        entry = aliases[np.uint64(own)]
        # All ones if the cell's own bin is drawn. A branch here would be mispredicted.
        mask = (np.int64(bits & np.uint64(0xFFFFFFFF)) - (entry >> 16)) >> 63
        running = _step(rule, running, state, np.uint64((own & mask) | (entry & 0xFFFF & ~mask)))
        value = _value(rule, running)
        peak, taken = max(peak, value), taken + 1
    state[0], state[1], state[2], state[3] = running
    return peak, taken


@hot_kernel
def walk(
    rule: Recursion,
    starts: Floats,
    picks: Ints,
    finishes: Floats,
    aliases: Ints,
    seeds: Seeds,
    steps: int,
    base: float,
    goal: float,
    peaks: Floats,
) -> int:
    """Walk i goes from `starts[picks[i]]` to `finishes[i]` on the bins of `aliases[i]`, and sets `peaks[i]`.

    A walk ends after `steps` samples, on passing `goal`, or on coming back down to `base`; infinity turns
    the last two off. `finishes` and `aliases` may have a single row for all. Returns the samples taken.
    """
    total = 0
    for i in range(len(picks)):
        start, state = starts[picks[i]], finishes[min(i, len(finishes) - 1)]
        for k in range(len(state)):
            state[k] = start[k]
        peaks[i], taken = _walk(rule, state, aliases[min(i, len(aliases) - 1)], seeds[i], steps, base, goal)
        total += taken
    return total


@hot_kernel
def walk_urns(
    rule: Recursion, states: Floats, urns: Floats, seeds: Seeds, steps: int, peaks: Floats, values: Floats
) -> None:
    """Gives each state `steps` samples from its Pólya urn, and notes its highest and last values.

    An urn is the Dirichlet weights plus the samples so far, then their sum. Its draws have the law of
    independent draws from a Dirichlet histogram, yet copies of one urn go on to be different histograms.
    """
    for i in range(len(states)):
        state, urn, seed = states[i], urns[i], seeds[i]
        running = (state[0], state[1], state[2], state[3])
        peaks[i] = -1.0
        for _ in range(steps):
            seed, bits = _split_mix(seed)
            b, ball = 0, (bits >> np.uint64(12)) * 2.0**-52 * urn[-1] - urn[0]
            while ball >= 0:
                b += 1
                ball -= urn[b]
            urn[b] += 1
            urn[-1] += 1
            running = _step(rule, running, state, np.uint64(b))
            values[i] = _value(rule, running)
            peaks[i] = max(peaks[i], values[i])
        state[0], state[1], state[2], state[3] = running


def alias_tables(p: Floats) -> Ints:
    """Walker's tables, which draw a bin in constant time, for each row of probabilities.

    A cell holds the chance of its own bin in 32 bits, above the other bin's number in 16.
    """
    order = np.argsort(p, axis=1, kind="stable")
    tables = np.empty_like(order, dtype=np.int64)
    _pair_bins(p * p.shape[1], order, tables)
    return tables


@hot_kernel
def _pair_bins(shares: Floats, orders: Ints, tables: Ints) -> None:
    for i in range(len(shares)):
        share, order, table = shares[i], orders[i], tables[i]
        low, high = 0, len(share) - 1
        while low < high:
            # The largest bin fills the cells of the smallest, until it has less than a cell left itself.
            if share[order[high]] < 1:
                small, high = order[high], high - 1
            else:
                small, low = order[low], low + 1
            table[small] = np.int64(share[small] * 2.0**32) << 16 | order[high]
            share[order[high]] -= 1 - share[small]
        table[order[high]] = order[high]
