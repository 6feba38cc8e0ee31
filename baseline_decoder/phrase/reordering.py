"""Lexicalised reordering: Moses' orientations for the search, and Och et al.'s two models."""

import numpy as np

from rerank.baseline_decoder.phrase.occurrences import PhraseText
from rerank.baseline_decoder.phrase.spans import among, counts_of
from rerank.baseline_decoder.phrase.uses import Uses
from rerank.data.keys import first_of_each, joined
from rerank.data.lists import NBestLists
from rerank.runtime.arrays import Array

# The weight of the whole text's distribution beside a pair's own counts. Moses adds 0.5 to each of
# the three, which makes a swap after a pair that was seen once as likely as 1 in 5.
_PRIOR = 1.5


def orientation_scores(text: PhraseText, rows: Array, groups: Array, count: int) -> Array:
    """(count, 6) log10 probabilities, from the occurrences `rows`, each in one of `groups`."""
    scores = []
    for side in ("previous", "following"):
        every = text.occurrences[side]
        overall = np.bincount(every, minlength=3) + 1
        pair_counts = np.bincount(3 * groups + every[rows], minlength=3 * count).reshape(count, 3)
        smoothed = pair_counts + _PRIOR * overall / overall.sum()
        scores.append(np.log10(smoothed / smoothed.sum(axis=1, keepdims=True)))
    return np.hstack(scores)


def left_monotone(text: PhraseText, lists: NBestLists, smoothing: float) -> Array:
    uses = Uses.of(lists)
    assert lists.phrases is not None
    holds = _touches_previous(lists.phrases.values, uses)
    return lists.phrases.sum_rows(_logprobs(text, text.touches_previous, uses, holds, smoothing))


def right_continuous(
    text: PhraseText, lists: NBestLists, smoothing: float, of_earlier: bool = False
) -> Array:
    """With `of_earlier`, the earlier of two pairs predicts their joint, and not the later."""
    uses, links = Uses.of(lists), lists.alignments
    assert lists.phrases is not None
    assert links is not None
    linked = joined(links.row_numbers(), links.values["source"], links.values["target"])
    pairs, edge = lists.phrases.values, "end" if of_earlier else "start"
    f, e = (pairs[f"{side}_{edge}"].astype(np.int64) for side in ("source", "target"))
    before, after = (among(joined(uses.rows, f - back, e - back), linked) for back in (1, 0))
    if of_earlier:
        is_last = f == uses.source.lengths[uses.spans.sentences]
        holds = before & (after | is_last & (e == lists.hypotheses.lengths[uses.rows]))
    else:
        holds = _touches_previous(pairs, uses) & (before | (f + e == 0)) & after
    seen = text.occurrences["continuous" if of_earlier else "continues"]
    return lists.phrases.sum_rows(_logprobs(text, seen, uses, holds, smoothing))


def _touches_previous(pairs: Array, uses: Uses) -> Array:
    is_first = np.diff(uses.rows, prepend=-1) > 0
    touches: Array = pairs["source_start"] == np.where(is_first, 0, np.roll(pairs["source_end"], 1))
    return touches


def _logprobs(text: PhraseText, seen: Array, uses: Uses, holds: Array, smoothing: float) -> Array:
    """log10 of P or 1 - P. A pair's P backs off to its source side's, and that to the text's."""
    firsts, repeats = first_of_each(uses.pair_keys)
    sources, pairs = uses.source_keys[firsts], uses.pair_keys[firsts]
    rows = text.with_sources(sources)
    chance = np.array((np.count_nonzero(seen) + 1) / (len(seen) + 2))
    seen_sources = text.source_keys[rows]
    for training_side, theirs in (
        (sources, seen_sources),
        (pairs, joined(seen_sources, text.target_keys[rows])),
    ):
        hits = counts_of(training_side, theirs, seen[rows])
        counts = counts_of(training_side, theirs)
        chance = (hits + smoothing * chance) / (counts + smoothing)
    chance = chance[repeats]
    logprobs: Array = np.log10(np.where(holds, chance, 1 - chance))
    return logprobs
