"""The dependency language model as a rule model."""

from dataclasses import dataclass, replace

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import END, SOURCE, START, TARGET
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.categories import WORD, DependencyTables
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.baseline_decoder.hiero.structures import (
    Trees,
    category,
    spell_structures,
    structure_key,
)
from rerank.data.derivations import FIXED, ILL_FORMED, Rules
from rerank.models.ngram.automaton import Walker, advance, build_automaton
from rerank.models.ngram.model import START as START_WORD
from rerank.models.syntax.language_model import ROOT_AS_HEAD, DependencyLanguageModel, as_head
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel, wide
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

# The bits of one integer say which of a rule's symbols are heads.
_MAX_SYMBOLS = 62


@storable("dependency-rule-model")
@dataclass(frozen=True, eq=False)
class DependencyModel(RuleModel):
    """Scores the trees that rules build on one side, and counts ill-formed substitutions.

    A rule with no structure of its own gets its commonest well-formed one in `text`. If it has
    none there, it counts as ill-formed; so does Hiero's glue.
    """

    side: str
    model: DependencyLanguageModel
    text: RuleText

    @classmethod
    def train(cls, text: RuleText, side: str, order: int = 3) -> "DependencyModel":
        syntax = getattr(text.bitext, f"{side}_syntax")
        return cls(
            side,
            DependencyLanguageModel.train(getattr(text.bitext, side), syntax.heads, order),
            text,
        )

    @property
    def slot(self) -> str:
        return f"{self.side}_dependencies"

    def bind(self, rules: Rules) -> DependencyTables:
        side = SOURCE if self.side == "source" else TARGET
        symbols, words = getattr(rules, self.side), getattr(rules, f"{self.side}_words")
        heads = rules.heads()[side] or self._structures(rules, side, symbols)
        models = (self.model.left, self.model.right)
        nodes, roots, _ = build_automaton([model.ngrams for model in models], START_WORD)
        table = np.zeros(len(words) + 1, WORD)
        for number, model in enumerate(models):
            table["id"][:, number] = model.word_ids([*words, ROOT_AS_HEAD])
            table["as_head"][:, number] = model.word_ids([*map(as_head, words), ROOT_AS_HEAD])
        _fill_words(nodes, roots, table)
        return DependencyTables(
            frozen(table), Walker.on(nodes), roots, symbols.values, heads.values, heads.offsets
        )

    def _structures(self, rules: Rules, side: int, symbols: Ragged) -> Ragged:
        trees = Trees.of(self.text.bitext, [self.side])

        def structures(found: Array) -> tuple[Array, Array]:
            keys = np.empty(len(found), np.int64)
            _find_structures(trees, side, found, np.empty(self.text.max_span, np.int8), keys)
            return keys, keys != 0

        best = self.text.commonest(rules, structures)
        seen = (best["example"] >= 0) & (symbols.lengths <= _MAX_SYMBOLS)
        rows, lengths = np.flatnonzero(seen), symbols.lengths
        heads = np.repeat(np.where(lengths == 1, FIXED, ILL_FORMED), lengths).astype(np.int8)
        known = spell_structures(
            trees, side, best["example"][rows], best["spans"][rows], symbols.take(rows)
        )
        heads[np.repeat(seen, lengths)] = known.values
        return replace(symbols, values=heads)


@kernel
def _fill_words(nodes: Array, roots: Array, words: Array) -> None:
    """On entry `as_head` holds ids. The last word is the root."""
    for word in words:
        mean = 0.0
        for side in range(2):
            word.as_head[side] = nodes[
                advance(nodes, roots[side], wide(word.as_head[side]))[1]
            ].state
            mean += 10 ** advance(nodes, roots[side], wide(word.id[side]))[0] / 2
        word.estimate = np.log10(mean)
    for word in words:
        word.as_root = advance(nodes, wide(words[len(words) - 1].as_head[1]), wide(word.id[1]))[0]


@kernel
def _find_structures(trees: Trees, side: int, found: Array, work: Array, keys: Array) -> None:
    """0 for an occurrence whose phrase or gaps are ill-formed."""
    for row, item in enumerate(found):
        example, well_formed = wide(item.example), True
        heads = trees.heads[side][trees.offsets[side][example] : trees.offsets[side][example + 1]]
        for part in range(3):
            start, end = wide(item.spans[part, side, START]), wide(item.spans[part, side, END])
            well_formed = well_formed and (
                start == end or category(heads, start, end) != ILL_FORMED
            )
        keys[row] = structure_key(trees, side, example, item.spans, work) if well_formed else 0
