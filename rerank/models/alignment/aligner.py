"""Aligning parallel text: Model 1 and then the HMM in both directions, symmetrised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences, ids_in
from rerank.models.alignment.cells import Cells, parts_of
from rerank.models.alignment.hmm import Hmm
from rerank.models.alignment.model1 import iterate_model1
from rerank.models.alignment.symmetrize import UNALIGNED, grow_diag_final_and
from rerank.models.alignment.table import MAX_LENGTH, Pairs
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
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
            _prepared(self.source_given_target, bitext.target, bitext.source),
            _prepared(self.target_given_source, bitext.source, bitext.target),
        ]
        models, pairs = [model for model, _ in sides], [side for _, side in sides]
        best = [np.full(len(side.words), UNALIGNED, np.int32) for side in pairs]

        def decode(part: Sequence[Pairs]) -> int:
            for model, side, out in zip(models, part, best, strict=True):
                _best_links(side, model.posteriors(side).links, out)
            return len(part[0].usable)

        with progress.task("Aligning words", len(pairs[0].usable)) as advance:
            for done in thread_map(decode, zip(*map(parts_of, pairs), strict=True)):
                advance(done)
            source, target = bitext.source.ids, bitext.target.ids
            return grow_diag_final_and(source.with_values(best[0]), target.with_values(best[1]))


def _overlong(bitext: Bitext) -> Array:
    return np.flatnonzero(np.maximum(bitext.source.lengths, bitext.target.lengths) > MAX_LENGTH)


def _prepared(model: Hmm, given: Sentences, generated: Sentences) -> tuple[Hmm, Pairs]:
    """The model with the text's new words in its table, and the text in that table's ids."""
    table = model.table.with_words(given.words, generated.words)
    given, generated = (
        Sentences(words, text.mapped(ids_in(words, text.words)))
        for words, text in ((table.given_words, given), (table.words, generated))
    )
    return Hmm(table, model.jumps), Pairs.of(given, generated)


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
