"""Reading which document, speaker or prompt each sentence belongs to."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rerank.data.lists import NBestLists
from rerank.formats.common.attempts import lines_of
from rerank.formats.common.options import ReadOptions
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike, display_name, fit_lines
from rerank.runtime.progress import log


def as_described(lists: NBestLists, reading: ReadOptions) -> NBestLists:
    """`lists` with the groups and the order that the options give, in place of their file's."""
    groups = groups_of(lists.sentence_ids(), reading) or lists.groups
    if groups is lists.groups and not reading.order:
        return lists
    return replace(lists, groups=groups, order=reading.order or lists.order)


def groups_of(ids: Sequence[str], reading: ReadOptions) -> tuple[str, ...] | None:
    """The groups that the options give the sentences with these ids."""
    if reading.groups is not None:
        return _from_lines(lines_of(reading.groups, reading), reading.groups, ids)
    if reading.group_pattern is None:
        return None
    groups = []
    for id in ids:
        if not (match := re.search(reading.group_pattern, id)) or not match[1]:
            cause = f"the id '{id[:60]}' does not match the group pattern {reading.group_pattern}"
            raise RerankError(cause)
        groups.append(match[1])
    return _checked(groups, f"the group pattern {reading.group_pattern}")


def _from_lines(lines: list[str], path: PathLike, ids: Sequence[str]) -> tuple[str, ...]:
    """A line names each sentence's group. As in Kaldi's utt2spk, it may start with one of `ids`."""
    file = display_name(path)
    fields = [line.split(None, 1) for line in lines if line.strip()]
    by_id = {pair[0]: pair[1].strip() for pair in fields if len(pair) == 2}
    count = len(ids)
    if len(by_id) == len(fields) and 2 * sum(id in by_id for id in ids) > count:
        if missing := [id for id in ids if id not in by_id]:
            raise RerankError(f"it has no group for the id '{missing[0][:60]}'", file)
        return _checked([by_id[id] for id in ids], file)
    lines = fit_lines(lines, path, count, f"there are {counted(count, 'sentence')}")
    if blank := [number for number, line in enumerate(lines, 1) if not line.strip()]:
        raise RerankError("this sentence has no group", file, blank[0])
    return _checked([line.strip() for line in lines], file)


def _checked(groups: list[str], origin: str) -> tuple[str, ...]:
    if len(set(groups)) == len(groups) > 1:
        log.warning("%s: no two sentences share a group, so the groups change nothing", origin)
    return tuple(groups)
