"""Aligning parallel text: Model 1 and then the HMM in both directions, symmetrised."""

from dataclasses import dataclass, replace

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences, ids_in
from rerank.models.alignment.cells import Cells, entries_of, parts_of
from rerank.models.alignment.hmm import COPIED, Hmm
from rerank.models.alignment.model1 import iterate_model1
from rerank.models.alignment.symmetrize import UNALIGNED, grow_diag_final_and
from rerank.models.alignment.table import MAX_LENGTH, UNKNOWN, Pairs, TranslationTable
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.errors import counted
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import takes_jobs, thread_map
from rerank.runtime.prefetching import AHEAD, prefetch
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

_JUMP_SMOOTHING = 1e-3


@checked
@storable("aligner-settings")
@dataclass(frozen=True)
class Aligner:
    """A word aligner: IBM Model 1 and then an HMM in both directions, with grow-diag-final-and.

    A pair with more than 300 words on a side is left unaligned.

    Example:
        >>> from rerank import Bitext, Sentences
        >>> from rerank.models.alignment import Aligner
        >>> german = Sentences.from_lines(["das haus", "das boot", "ein boot"])
        >>> english = Sentences.from_lines(["the house", "the boat", "a boat"])
        >>> Aligner().align(Bitext(german, english))[0].tolist()
        [(0, 0), (1, 1)]
    """

    model1_iterations: int = 5
    """The number of EM iterations of Model 1."""
    hmm_iterations: int = 5
    """The number of EM iterations of the HMM."""
    prior: float = 0.01
    """The Dirichlet prior on the HMM's translation table."""

    @takes_jobs
    def align(self, bitext: Bitext, jobs: int | None = None) -> Ragged:
        """Train on a text, and align that same text.

        Args:
            bitext: The sentence pairs.
            jobs: The number of threads; by default, one for each core.

        Returns:
            For each pair, its links, as records with the fields `source` and `target`.
        """
        return self.train(bitext).align(bitext)

    @takes_jobs
    def train(self, bitext: Bitext, jobs: int | None = None) -> "AlignmentModel":
        """Train a model that can align other text too.

        Args:
            bitext: The sentence pairs.
            jobs: The number of threads; by default, one for each core.
        """
        sides = [(bitext.target, bitext.source), (bitext.source, bitext.target)]
        with progress.task("Training the aligner", 2 * self.hmm_iterations + 2) as advance:
            # In turn, as each direction's tables take gigabytes for some million words.
            return AlignmentModel(*(self._train(*side, advance) for side in sides))

    def _train(self, given: Sentences, generated: Sentences, advance: progress.Advance) -> Hmm:
        cells = Cells.uniform(given, generated)
        model = Hmm.starting_from(iterate_model1(cells, self.model1_iterations))
        advance(1)
        for _ in range(self.hmm_iterations):
            model = self._iterate(model, cells)
            advance(1)
        return model.pruned()

    def _iterate(self, model: Hmm, cells: Cells) -> Hmm:
        counts = np.zeros(len(model.table.probabilities))
        jumps = np.full(len(model.jumps), _JUMP_SMOOTHING)
        for posteriors in thread_map(lambda part: model.posteriors(*part), cells):
            _add_counts(posteriors.entries, posteriors.links, counts)
            jumps += posteriors.jump_counts
        return Hmm(model.table.reestimated(counts, self.prior), jumps)


@checked
@storable("alignment-model")
@dataclass(frozen=True, eq=False)
class AlignmentModel:
    """A trained aligner from `Aligner.train`, for its training text or any other."""

    source_given_target: Hmm
    """The HMM that generates the source from the target."""
    target_given_source: Hmm
    """The HMM that generates the target from the source."""

    @takes_jobs
    def align(self, bitext: Bitext, jobs: int | None = None) -> Ragged:
        """The links of each pair. An unseen word translates itself, as when a decoder copies it.

        Args:
            bitext: The sentence pairs.
            jobs: The number of threads; by default, one for each core.
        """
        if len(overlong := _overlong(bitext)):
            cause = "%s over %d words left unaligned, the first on line %d"
            progress.log.warning(cause, counted(len(overlong), "pair"), MAX_LENGTH, overlong[0] + 1)
        return self._align(bitext)

    @takes_jobs
    def align_lists(self, lists: NBestLists, jobs: int | None = None) -> Ragged:
        """The links of each hypothesis to its source.

        Args:
            lists: Lists that have their source text.
            jobs: The number of threads; by default, one for each core.
        """
        pairs = replace(lists, source_syntax=None).pairs()
        if len(overlong := _overlong(pairs)):
            cause = "%s left unaligned for a side over %d words, the first in sentence %d"
            count = counted(len(overlong), "hypothesis", "hypotheses")
            progress.log.warning(cause, count, MAX_LENGTH, lists.sentence_numbers()[overlong[0]])
        return self._align(pairs)

    def _align(self, bitext: Bitext) -> Ragged:
        sides = [
            _Direction(self.source_given_target, bitext.target, bitext.source),
            _Direction(self.target_given_source, bitext.source, bitext.target),
        ]

        def decode(part: Pairs) -> int:
            for side in sides:
                side.link(part.usable)
            return len(part.usable)

        with progress.task("Aligning words", len(sides[0].own.usable)) as advance:
            for done in thread_map(decode, parts_of(sides[0].own)):
                advance(done)
            source, target = bitext.source.ids, bitext.target.ids
            return grow_diag_final_and(
                source.with_values(sides[0].best), target.with_values(sides[1].best)
            )


def _overlong(bitext: Bitext) -> Array:
    return np.flatnonzero(np.maximum(bitext.source.lengths, bitext.target.lengths) > MAX_LENGTH)


class _Direction:
    """The best link of each generated word of a text, under one of the two models."""

    def __init__(self, model: Hmm, given: Sentences, generated: Sentences) -> None:
        self.model, self.own = model, Pairs.of(given, generated)
        self.best = np.full(len(self.own.words), UNALIGNED, np.int32)
        given_ids = ids_in(model.table.given_words, given.words, UNKNOWN)
        ids = ids_in(model.table.words, generated.words, UNKNOWN)
        self.pairs = self.own._replace(
            given=given.mapped(given_ids).values, words=generated.mapped(ids).values
        )
        # A word of both sides that either vocabulary lacks has t(w | w) = 1.
        twins = ids_in(given.words, generated.words)
        both = np.flatnonzero(twins >= 0)
        new = both[(ids[both] == UNKNOWN) | (given_ids[twins[both]] == UNKNOWN)]
        self.copies = TranslationTable(
            given.words, generated.words, twins[new], new, np.ones(len(new))
        )

    def link(self, usable: Array) -> None:
        pairs = self.pairs._replace(usable=usable)
        entries = entries_of(self.model.table, pairs)
        if len(self.copies.word_ids):
            is_copy = entries_of(self.copies, self.own._replace(usable=usable)) >= 0
            entries = frozen(np.where(is_copy, COPIED, entries))
        _best_links(
            pairs, self.model.posteriors(pairs, entries, counts_jumps=False).links, self.best
        )


@kernel
def _best_links(pairs: Pairs, posteriors: Array, best: Array) -> None:
    """For each generated word, the position with the highest posterior."""
    cell = 0
    for number in pairs.usable:
        given = pairs.given_offsets[number + 1] - pairs.given_offsets[number]
        for word in range(pairs.word_offsets[number], pairs.word_offsets[number + 1]):
            top = given
            for i in range(given):
                if posteriors[cell + i] > posteriors[cell + top]:
                    top = i
            best[word] = UNALIGNED if top == given else top
            cell += given + 1


@kernel
def _add_counts(entries: Array, posteriors: Array, counts: Array) -> None:
    for cell in range(len(entries)):
        prefetch(counts, entries[min(cell + 2 * AHEAD, len(entries) - 1)])
        counts[entries[cell]] += posteriors[cell]
