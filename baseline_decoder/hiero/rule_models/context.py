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
from rerank.data.keys import join, token_keys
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
        bitext = text.bitext
        rows, spans, rules = text.phrases(max_symbols or text.max_span)
        counts = rules if max_symbols else None
        (i, j), (p, q) = spans.astype(np.int64).transpose(1, 2, 0)
        f, e = (np.append(token_keys(side), BEYOND) for side in (bitext.source, bitext.target))
        f_start, e_start = bitext.source.ids.offsets[rows], bitext.target.ids.offsets[rows]

        def at(keys: Array, places: Array, present: Array) -> Array:
            found: Array = keys[np.where(present, places, -1)]
            return found

        is_long, has_next = q - p > 1, j < bitext.source.lengths[rows]
        return cls(
            WittenBell.train(
                at(f, f_start + i - 1, i > 0),
                [e[e_start + p], at(e, e_start + p + 1, is_long)],
                counts=counts,
            ),
            WittenBell.train(
                at(f, f_start + j, has_next),
                [e[e_start + q - 1], at(e, e_start + q - 2, is_long)],
                counts=counts,
            ),
        )

    def bind(self, rules: Rules) -> ContextTables:
        return ContextTables(self.left.tables, self.right.tables)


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
