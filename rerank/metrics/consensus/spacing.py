"""Choosing a tokeniser for each list, since some scripts put no spaces between words."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.scripts import unspaced_tokenizer
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arrays import Array
from rerank.runtime.progress import log

Columns = dict[str, Array]


def with_fitting_tokenizers(
    lists: NBestLists,
    score: Callable[[NBestLists, str], Columns],
    given: str | None,
    usual: str,
    name: str,
) -> Columns:
    """`score(some lists, their tokeniser)`, for all the lists. `name` is for messages.

    With no tokeniser `given`, each list's own text decides, so its batch has no say.
    """
    fitting = _fitting(lists)
    parts = {key: np.flatnonzero(fitting == key) for key in np.unique(fitting).tolist()}
    for key, sentences in parts.items():
        count = f"{name}: {len(sentences):,} of {len(lists):,} lists are written without spaces"
        if key and given is None:
            log.info("%s, so they are split by the tokeniser '%s'", count, key)
        elif key and given and not _splits(given, lists.texts(lists.offsets[sentences[:200]])):
            log.warning("%s, and tokenize=%s does not split them; use %s", count, given, key)
    if given or len(parts) == 1:
        return score(lists, given or next(iter(parts)) or usual)
    columns: Columns = {}
    for key in parts:
        rows = np.flatnonzero(np.repeat(fitting == key, lists.sizes))
        for column, values in score(lists.only(rows), key or usual).items():
            columns.setdefault(column, np.zeros(len(lists.hypotheses)))[rows] = values
    return columns


def _fitting(lists: NBestLists) -> Array:
    """The tokeniser that each list needs; '' if its words are spaced."""
    # Looking at the vocabulary first spares nearly all lists from being spelled out.
    if not any(unspaced_tokenizer([word]) for word in lists.hypotheses.words):
        return np.full(len(lists), "")
    lines, spans = lists.hypotheses.lines(), pairwise(lists.offsets.tolist())
    return np.array([unspaced_tokenizer(lines[start:stop]) or "" for start, stop in spans])


def _splits(name: str, lines: list[str]) -> bool:
    tokenizer = Tokenizer(name, lowercase=False)
    return unspaced_tokenizer([" ".join(tokenizer(line)) for line in lines]) is None
