"""The context language model (Shen et al. 2009, section 2.3)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.memo import Memo, recall
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.baseline_decoder.hiero.rule_models.pieces import BEYOND, token_at, word_key
from rerank.data.derivations import Rules
from rerank.data.keys import first_of_each, join, joined, token_keys
from rerank.models.ngram.witten_bell import Tables, WittenBell, probability
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper, wide
from rerank.runtime.storage import storable


class ContextTables(NamedTuple):
    left: Tables
    right: Tables


@storable("context-model")
@dataclass(frozen=True, eq=False)
class ContextModel(RuleModel):
    """Where f_i .. f_j is translated as e_p .. e_q, for each rule of a derivation but glue:

        P_L(f_i-1 | e_p, e_p+1) P_R(f_j+1 | e_q, e_q-1)

    The two are Witten-Bell trigram models.
    """

    left: WittenBell
    right: WittenBell
    slot = "context"
    reads_target_words = True

    @classmethod
    def train(cls, text: RuleText, max_symbols: int | None = None) -> "ContextModel":
        """An event is a rule of up to `max_symbols`, as in the paper; or else a phrase pair."""
        source, target = text.bitext.source, text.bitext.target
        f, e = (np.append(token_keys(side), BEYOND) for side in (source, target))
        lefts, rights = [], []
        for rows, spans, rules in text.phrases(max_symbols or text.max_span):
            (i, j), (p, q) = spans.astype(np.int64).transpose(1, 2, 0)
            f_start, f_stop = source.ids.offsets[rows], source.ids.offsets[rows + 1]
            first, last = target.ids.offsets[rows] + np.array([p, q - 1])
            before = np.where(i > 0, f_start + i - 1, -1)
            after = np.where(f_start + j < f_stop, f_start + j, -1)
            counts, is_long = rules if max_symbols else None, q - p > 1
            lefts.append(_merged(counts, before, first, np.where(is_long, first + 1, -1)))
            rights.append(_merged(counts, after, last, np.where(is_long, last - 1, -1)))

        def trained(parts: list[Array]) -> WittenBell:
            counts, word, edge, inner = np.hstack(parts)
            return WittenBell.train(f[word], [e[edge], e[inner]], counts=counts)

        return cls(trained(lefts), trained(rights))

    def bind(self, rules: Rules) -> ContextTables:
        return ContextTables(self.left.tables, self.right.tables)


def _merged(counts: Array | None, *places: Array) -> Array:
    """Many phrase pairs share an edge. Each event comes once, under its total count."""
    firsts, repeats = first_of_each(joined(*places))
    totals = np.bincount(repeats, counts, len(firsts))
    return np.array([totals, *(column[firsts] for column in places)], np.int32)


@helper
def context_score(
    model: ContextTables, words: Array, tokens: Array, span: Array, piece: Any, memo: Memo
) -> float:
    """`words` has the keys of the target words."""
    opening = word_key(words, piece.first), word_key(words, piece.second)
    closing = word_key(words, piece.last), word_key(words, piece.second_last)
    left = _side_score(model.left, wide(0), token_at(tokens, span[0] - 1)[0], opening, memo)
    return left + _side_score(model.right, wide(1), token_at(tokens, span[1])[0], closing, memo)


@helper
def _side_score(model: Tables, side: int, word: int, edge: tuple[int, int], memo: Memo) -> float:
    row, is_known = recall(memo, join(join(word + side, edge[0]), edge[1]))
    if not is_known:
        row[0] = math.log10(probability(model, word, edge))
    return float(row[0])
