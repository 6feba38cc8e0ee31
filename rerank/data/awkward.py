"""Scores that are missing, and placeholders such as -9999 that would drown the real ones."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from rerank.runtime.arrays import Array, frozen

MISSING = ".missing"
"""What ends the name of a column that is 1 where another had no value."""

# An outlier is this many typical differences from the median of its list.
_FAR = 50
_FEWEST_PAIRS, _MOST_PAIRS = 1000, 20_000


def filled(
    columns: Mapping[str, Array], sentences: Array, total: object = None
) -> dict[str, Array]:
    """The columns with finite values, and for each that lacked some, one that says where.

    A gap gets the mean of its list, so it wins under no weight. An infinity gets the nearest finite
    value there, and a gap in the column `total` the lowest. No other list has a say.
    """
    found = dict(columns)
    for name, values in columns.items():
        if (is_known := np.isfinite(values)).all():
            continue
        # Sorted, so that the order of a list cannot move the last bit of its mean.
        order = np.lexsort((values[is_known], sentences[is_known]))
        known = values[is_known][order]
        owners = sentences[is_known][order]
        size = sentences.max() + 1
        lowest, highest = np.zeros((2, size))
        lowest[owners[::-1]], highest[owners] = known[::-1], known
        counts = np.bincount(owners, minlength=size)
        mean = np.bincount(owners, known, size) / np.maximum(counts, 1)
        guess = np.where(np.isnan(values), (lowest if name == total else mean)[sentences], values)
        found[name] = np.clip(guess, lowest[sentences], highest[sentences])
        found[(name + MISSING).removeprefix(".")] = 1.0 * ~is_known
    return found


def some_pairs(offsets: Array) -> Array:
    """(2, count) rows: random ones, each with another of its list. All columns share them."""
    return _pairs(frozen(offsets, np.int64).tobytes())


@lru_cache(4)
def _pairs(packed: bytes) -> Array:
    offsets, rng = np.frombuffer(packed, np.int64), np.random.default_rng(0)
    rows = rng.integers(offsets[-1], size=np.clip(offsets[-1], _FEWEST_PAIRS, _MOST_PAIRS))
    sentences = np.searchsorted(offsets, rows, "right") - 1
    return frozen([rows, rng.integers(offsets[sentences], offsets[sentences + 1])])


def winsorised(values: Array, offsets: Array) -> Array:
    """`values` with each outlier pulled in, to as far from its list's median as any other value is.

    The order within a list stays, so a tuner sees the choices that the real values will lead to.
    """
    if len(values) < 2:
        return values
    ours, theirs = values[some_pairs(offsets)]
    steps = np.abs(ours.astype(np.float64) - theirs)
    steps = steps[steps > 1e-5 * np.abs(ours)]  # Smaller ones may be rounding.
    highs, lows = (ends.reduceat(values, offsets[:-1]) for ends in (np.maximum, np.minimum))
    if not len(steps) or (highs - 1.0 * lows).max() <= (far := _FAR * np.median(steps)):
        return values
    sizes = np.diff(offsets)
    ascending = values[np.lexsort((values, np.repeat(np.arange(len(sizes)), sizes)))]
    middles = np.repeat(ascending[offsets[:-1] + sizes // 2], sizes)
    distances = values - 1.0 * middles
    reach = max(np.abs(distances[np.abs(distances) <= far]).max(), far / _FAR)
    return np.where(np.abs(distances) <= far, values, middles + 1.01 * reach * np.sign(distances))
