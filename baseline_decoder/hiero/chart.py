"""Parsing the source side: for every span, the rules that apply and the spans that fill their gaps.

Rules with one source side form a group, found through a trie. The chart's cells are numbered so
that a cell comes after those it is built from: X spans by length, then S spans, then the goal.
"""

from typing import NamedTuple

import numpy as np

from rerank.data.derivations import FIRST_GAP, SECOND_GAP
from rerank.runtime.arrays import Array, Scratch, frozen, record
from rerank.runtime.hashing import MISSING, intern, lookup, new_table, pair_key, with_room
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.ragged import Ragged

NOTHING = -1
CELL = record(start=np.int32, end=np.int32, last_match=np.int32, matches=np.int32)
# `first` and `second` are the cells of the gaps. A cell's matches are chained by `previous`.
MATCH = record(group=np.int32, first=np.int32, second=np.int32, previous=np.int32)
_DOTTED = record(node=np.int32, end=np.int32, first=np.int32, second=np.int32)

# The groups of the three rules that the chart applies itself: S -> X, S -> S X, and the goal.
START_GROUP, GLUE_GROUP, GOAL_GROUP = range(3)
_ROOT = 3
# The table must have room for all their symbols, though few of those make a new node.
_RULES_PER_INSERT = 10_000


class Chart(NamedTuple):
    cells: Array
    matches: Array


class SourceTrie:
    """Its nodes are the groups."""

    def __init__(self, sources: Ragged) -> None:
        self.table, self.size = new_table(0), _ROOT + 1
        self.groups = np.empty(len(sources), np.int32)
        for start in range(0, len(sources), _RULES_PER_INSERT):
            part = sources.slice(start, start + _RULES_PER_INSERT)
            self.table = with_room(self.table, self.size + len(part.values))
            groups = self.groups[start : start + len(part)]
            self.size = _insert(part.values, part.offsets, self.table, self.size, groups)
        self.has_rules = frozen(np.bincount(self.groups, minlength=self.size) > 0)

    def parse(self, words: Array, max_span: int, scratch: Scratch) -> Chart:
        span = min(max_span, len(words))
        stack = scratch.get("dotted", _DOTTED, (span + 1) ** 2)
        room = 1024 * len(words)
        while True:
            chart = Chart(
                scratch.get("cells", CELL, (span + 1) * len(words) + 1),
                scratch.get("matches", MATCH, room),
            )
            if _parse(words, span, self.table, self.has_rules, stack, chart):
                return chart
            room *= 4


@kernel
def _insert(symbols: Array, offsets: Array, table: Array, size: int, groups: Array) -> int:
    for rule in range(len(groups)):
        node = _ROOT
        for symbol in symbols[offsets[rule] : offsets[rule + 1]]:
            node = intern(table, pair_key(node, symbol), size)
            size += node == size
        groups[rule] = node
    return size


@kernel
def _parse(
    words: Array, span: int, trie: Array, has_rules: Array, stack: Array, chart: Chart
) -> bool:
    """False if the matches did not fit."""
    n, count = len(words), 0
    for number, cell in enumerate(chart.cells):
        cell.last_match, cell.matches = NOTHING, 0
        if number < span * n:
            cell.start, cell.end = number % n, number % n + number // n + 1
        else:
            cell.start, cell.end = 0, min(number - span * n + 1, n)

    for start in range(n):
        last = min(start + span, n)
        depth = _push(stack, 0, _ROOT, start, NOTHING, NOTHING)
        while depth:
            depth -= 1
            top = stack[depth]
            node, end, first, second = top.node, top.end, top.first, top.second
            if has_rules[node]:
                if count + (span + 2) * n >= len(chart.matches):
                    return False
                count = _add(chart, count, _cell(n, start, end), node, first, second)
            if end == last:
                continue
            longer = lookup(trie, pair_key(node, words[end]))
            if longer != MISSING:
                depth = _push(stack, depth, longer, end + 1, first, second)
            longer = lookup(trie, pair_key(node, FIRST_GAP if first == NOTHING else SECOND_GAP))
            if second == NOTHING and longer != MISSING:
                for gap_end in range(end + 1, last + 1):
                    gap = _cell(n, end, gap_end)
                    if first == NOTHING:
                        depth = _push(stack, depth, longer, gap_end, gap, NOTHING)
                    else:
                        depth = _push(stack, depth, longer, gap_end, first, gap)

    before_first_s = span * n - 1
    for end in range(1, n + 1):
        for middle in range(max(end - span, 0), end):
            piece = _cell(n, middle, end)
            if middle == 0:
                count = _add(chart, count, before_first_s + end, START_GROUP, piece, NOTHING)
            else:
                left = before_first_s + middle
                count = _add(chart, count, before_first_s + end, GLUE_GROUP, left, piece)
    _add(chart, count, before_first_s + n + 1, GOAL_GROUP, before_first_s + n, NOTHING)
    return True


@helper
def _cell(n: int, start: int, end: int) -> int:
    return (end - start - 1) * n + start


@helper
def _push(stack: Array, depth: int, node: int, end: int, first: int, second: int) -> int:
    top = stack[depth]
    top.node, top.end, top.first, top.second = node, end, first, second
    return depth + 1


@helper
def _add(chart: Chart, count: int, number: int, group: int, first: int, second: int) -> int:
    match, cell = chart.matches[count], chart.cells[number]
    match.group, match.first, match.second, match.previous = group, first, second, cell.last_match
    cell.last_match = count
    cell.matches += 1
    return count + 1
