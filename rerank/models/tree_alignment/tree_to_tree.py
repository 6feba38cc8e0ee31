"""Gildea's (2003) tree-to-tree model on dependency trees, as in Och et al. 2004, section 6.3.

The target tree generates the source tree from the top down:

    beta(e, f) = sum over elementary trees at e and at f, and over alignments of their children, of
                 P_elem(shape | e) P_t(source words | target words) P_align prod beta(children)

An elementary tree is a word, or a word and one of its children. Two yield two only as a swap of
parent and child. A target child with no partner is deleted. A source child with none is inserted
from NULL, or is generated from a clone of any target subtree, which is what lets words cross.

The word alignment is given, so only derivations that honour it count: two elementary trees share a
link, and each of their linked words has a partner in the other. P_t is IBM Model 1's, and EM
trains the rest.

One departure: Gildea's P_align is a table for each sequence of children, which limited the paper
to five children a node and half of its sentences. Here it is a product over children. Each target
child picks deletion or a place beside the source head, given its relation, its own place and its
head's tag; and the head adds inserted and cloned children, given its tag, until it stops.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.keys import joined, token_keys
from rerank.data.words import ROOT
from rerank.models.alignment import train_model1
from rerank.models.tree_alignment.choices import Choices
from rerank.models.tree_alignment.lexicon import Lexicon, TreeScores
from rerank.models.tree_alignment.tree_pairs import (
    DELETED,
    RANKS,
    SITE,
    STOP,
    SWAP,
    TreePairs,
    Work,
    score_pairs,
)
from rerank.runtime import progress
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.errors import RerankError, check_range
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import chunks, thread_map
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

SHAPE, FATE, ADDITIONS = range(3)
_SIZES = (SWAP + 1, DELETED + 1, STOP + 1)
# The contexts of the additions to the roots, and to an inserted word.
ROOT_AND_NULL = np.array([0, 2])
_PAIRS_PER_CHUNK = 4000
_PRIOR = 1.0


@storable("tree-to-tree-settings")
@dataclass
class TreeToTreeSettings:
    iterations: int = 4
    smoothing: float = 0.01
    max_words: int = 150
    """A pair with a longer side is left out of EM, and gets the fallback."""

    def __post_init__(self) -> None:
        check_range("smoothing", self.smoothing, 1e-12, 0.99)
        check_range("iterations", self.iterations, 1, 1000)
        check_range("max_words", self.max_words, 1, 1000)


@storable("tree-to-tree")
@dataclass(frozen=True, eq=False)
class TreeToTreeModel:
    """Its pairs need alignments, and dependency trees on both sides."""

    settings: TreeToTreeSettings
    lexicon: Lexicon
    choices: Choices
    likelihoods: tuple[float, ...] = ()
    """The log likelihood of the training pairs before each step of EM."""

    @classmethod
    def train(cls, pairs: Bitext, settings: TreeToTreeSettings | None = None) -> "TreeToTreeModel":
        assert pairs.target_syntax is not None
        settings = settings or TreeToTreeSettings()
        table, iterations = train_model1(pairs.target, pairs.source), settings.iterations
        lexicon = Lexicon.of(table, pairs.source, settings.smoothing)
        contexts = [*enumerate(_contexts(pairs.target_syntax)), (ADDITIONS, ROOT_AND_NULL)]
        model = cls(settings, lexicon, Choices.uniform(_SIZES, contexts))
        trees, order = model._trees(pairs)
        if not len(order):
            raise RerankError(f"no training pair has {settings.max_words} words or fewer")
        source, target = lexicon.source_ids(pairs.source), lexicon.target_ids(pairs.target)
        with progress.task("Training the tree-to-tree model", iterations) as advance:
            for step in range(1, iterations + 1):
                ratios = np.zeros((len(pairs), 2))
                counts = np.sum(list(model._run(trees, order, ratios, is_training=True)), axis=0)
                scores = lexicon.scores(source, target, ratios)
                model = replace(
                    model,
                    choices=model.choices.reestimated(counts, _PRIOR * (step == iterations)),
                    likelihoods=(*model.likelihoods, float(scores.sum[scores.covered].sum())),
                )
                advance(1)
        return model

    def score(self, pairs: Bitext, lists: Array | None = None) -> TreeScores:
        """`lists` is as in `Lexicon.scores`."""
        ratios, lexicon = np.zeros((len(pairs), 2)), self.lexicon
        for _ in self._run(*self._trees(pairs), ratios, is_training=False):
            pass
        source, target = lexicon.source_ids(pairs.source), lexicon.target_ids(pairs.target)
        return lexicon.scores(source, target, ratios, lists)

    def _run(
        self, trees: TreePairs, order: Array, ratios: Array, is_training: bool
    ) -> Iterator[Array]:
        theta, lexicon = self.choices.flat, self.lexicon.ratios
        longest = np.maximum(np.diff(trees.e_offsets), np.diff(trees.f_offsets))

        def run(span: tuple[int, int]) -> Array:
            part, counts = frozen(order[slice(*span)]), np.zeros(len(theta) * is_training)
            score_pairs(
                trees,
                part,
                theta,
                lexicon,
                Work.with_room(int(longest[part].max())),
                counts,
                ratios,
            )
            return counts

        return thread_map(run, chunks(len(order), _PAIRS_PER_CHUNK), None)

    def _trees(self, pairs: Bitext) -> tuple[TreePairs, Array]:
        """The pairs for kernels, and those within the limit."""
        links, source, target = pairs.alignments, pairs.source_syntax, pairs.target_syntax
        assert links is not None
        assert source is not None
        assert target is not None
        e = _sites(self.lexicon.target_ids(pairs.target), target)
        f = _sites(self.lexicon.source_ids(pairs.source), source)
        for kind, contexts in enumerate(_contexts(target)):
            e[("shape", "fate", "additions")[kind]] = self.choices.places(kind, contexts)
        root, null = self.choices.places(ADDITIONS, ROOT_AND_NULL).tolist()
        trees = TreePairs(
            e,
            target.words.offsets,
            f,
            source.words.offsets,
            links.values,
            links.offsets,
            root,
            null,
        )
        longest = np.maximum(pairs.source.lengths, pairs.target.lengths)
        return trees, np.flatnonzero(longest <= self.settings.max_words)


def places(syntax: Annotations) -> Array:
    """Each word's side of its head and rank from it: 0 to 2 on the left, 3 to 5 on the right."""
    heads = syntax.heads
    found = np.empty(len(heads.values), np.int64)
    _fill_places(
        heads.values, heads.offsets, np.empty(heads.lengths.max(initial=0) + 1, int), found
    )
    return found


def _sites(ids: Ragged, syntax: Annotations) -> Array:
    sites = np.zeros(len(ids.values), SITE)
    sites["word"], sites["head"], sites["place"] = ids.values, syntax.heads.values, places(syntax)
    return sites


def _contexts(syntax: Annotations) -> list[Array]:
    """For each kind of choice, each target word's context."""
    tags, relations, heads = token_keys(syntax.tags), token_keys(syntax.relations), syntax.heads
    above = tags[np.repeat(heads.offsets[:-1], heads.lengths) + np.maximum(heads.values, 0)]
    above[heads.values == ROOT] = 0
    return [joined(tags, relations), joined(above, relations, places(syntax)), tags]


@kernel
def _fill_places(heads: Array, offsets: Array, seen: Array, found: Array) -> None:
    """The root stands before the first word."""
    for row in range(len(offsets) - 1):
        start, size = offsets[row], offsets[row + 1] - offsets[row]
        for is_right in (False, True):
            seen[: size + 1] = 0
            for step in range(size):
                w = step if is_right else size - 1 - step
                head = heads[start + w]
                if (w > head) == is_right:
                    found[start + w] = RANKS * is_right + min(seen[head + 1], RANKS - 1)
                    seen[head + 1] += 1
