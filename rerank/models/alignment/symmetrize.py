"""grow-diag-final-and (Koehn, Och and Marcu 2003): one alignment from those of both directions."""

import numpy as np

from rerank.data.links import LINK
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.ragged import Ragged

UNALIGNED = -1
_FROM_SOURCE, _FROM_TARGET, _CHOSEN = 1, 2, 4
_NEIGHBOURS = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


def grow_diag_final_and(source_links: Ragged, target_links: Ragged) -> Ragged:
    """The arguments hold, for each source and each target word, its partner or UNALIGNED."""
    links = np.empty(len(source_links.values) + len(target_links.values), LINK)
    offsets = np.zeros(len(source_links) + 1, np.int64)
    longest = max(int(side.lengths.max(initial=0)) for side in (source_links, target_links))
    _symmetrize(
        source_links.values,
        source_links.offsets,
        target_links.values,
        target_links.offsets,
        np.empty((longest, longest), np.uint8),
        np.empty((2, longest), bool),
        links,
        offsets,
    )
    return Ragged(links[: offsets[-1]].copy(), offsets)


@kernel
def _symmetrize(
    source_links: Array,
    source_offsets: Array,
    target_links: Array,
    target_offsets: Array,
    grid: Array,
    covered: Array,
    links: Array,
    offsets: Array,
) -> None:
    count = 0
    for pair in range(len(offsets) - 1):
        of_source = source_links[source_offsets[pair] : source_offsets[pair + 1]]
        of_target = target_links[target_offsets[pair] : target_offsets[pair + 1]]
        rows, columns = len(of_source), len(of_target)
        source_covered, target_covered = covered[0, :rows], covered[1, :columns]
        source_covered[:] = False
        target_covered[:] = False
        for s in range(rows):
            for t in range(columns):
                grid[s, t] = _FROM_SOURCE * (of_source[s] == t) + _FROM_TARGET * (of_target[t] == s)
                if grid[s, t] == _FROM_SOURCE + _FROM_TARGET:
                    _choose(grid, s, t, source_covered, target_covered)
        while _grow(grid, source_covered, target_covered):
            pass
        for direction in (_FROM_TARGET, _FROM_SOURCE):
            for s in range(rows):
                for t in range(columns):
                    if grid[s, t] & direction and not (source_covered[s] or target_covered[t]):
                        _choose(grid, s, t, source_covered, target_covered)
        for s in range(rows):
            for t in range(columns):
                if grid[s, t] & _CHOSEN:
                    links[count].source, links[count].target = s, t
                    count += 1
        offsets[pair + 1] = count


@helper
def _grow(grid: Array, source_covered: Array, target_covered: Array) -> bool:
    """Add the union's links that touch a chosen one and cover a new word."""
    grew = False
    for row in range(len(source_covered)):
        for column in range(len(target_covered)):
            if not grid[row, column] & _CHOSEN:
                continue
            for down, right in _NEIGHBOURS:
                s, t = row + down, column + right
                inside = 0 <= s < len(source_covered) and 0 <= t < len(target_covered)
                if inside and grid[s, t] and not (source_covered[s] and target_covered[t]):
                    _choose(grid, s, t, source_covered, target_covered)
                    grew = True
    return grew


@helper
def _choose(grid: Array, s: int, t: int, source_covered: Array, target_covered: Array) -> None:
    grid[s, t] |= _CHOSEN
    source_covered[s] = target_covered[t] = True
