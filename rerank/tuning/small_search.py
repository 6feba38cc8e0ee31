"""The line search of `line_search` in numpy, for lists too small to be worth compiling it."""

import numpy as np

from rerank.runtime.arrays import Array


def sweep_in_numpy(
    statistics: Array, rows: Array, intercepts: Array, slopes: Array, reach: float
) -> tuple[Array, Array]:
    """The steps within `reach` where a choice changes, and the summed statistics around them.

    `rows` has a column for each list. All their envelopes are wrapped at once.
    """
    heights, rises = intercepts.astype(np.float64).take(rows), slopes.astype(np.float64).take(rows)
    top = _places_of(far := heights - reach * rises, far.max(axis=0))
    steps, olds, news = [np.empty(0)], [rows[0, :0]], [rows[0, :0]]
    start = statistics.take(rows.take(top), axis=0).sum(axis=0, dtype=np.float64)
    while True:
        # Gift wrapping, as in the kernel. Lines that are no steeper cross at infinity.
        steeper = rises - rises.take(top)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = np.where(steeper > 0, (heights.take(top) - heights) / steeper, np.inf)
        step = crossings.min(axis=0)
        if not len(going := np.flatnonzero(step < reach)):
            break
        olds.append(rows.take(top[going]))
        if len(going) < len(step):
            tables = heights, rises, rows, crossings
            heights, rises, rows, crossings = (table.take(going, axis=1) for table in tables)
        top = _places_of(crossings, step := step[going])
        steps.append(step)
        news.append(rows.take(top))
    # Between equal steps lies no interval, and a pool's steps are nearly all equal.
    order = (every := np.concatenate(steps)).argsort()
    firsts = np.flatnonzero(np.diff(every[order], prepend=-np.inf))
    old, new = (statistics.take(np.concatenate(side)[order], axis=0) for side in (olds, news))
    changes = np.add.reduceat(np.subtract(new, old, dtype=np.float64), firsts)
    return every[order[firsts]], np.vstack([start, changes]).cumsum(axis=0)


def _places_of(table: Array, values: Array) -> Array:
    """For each column, the first place in the flat `table` that has its value.

    Several times as fast as `argmin` along columns.
    """
    countdown = np.arange(len(table), 0, -1, dtype=np.uint16)[:, None]
    firsts = len(table) - ((table == values) * countdown).max(axis=0).astype(np.int64)
    places: Array = firsts * len(values) + np.arange(len(values))
    return places
