"""Aligning parallel text: Model 1 and then the HMM in both directions, symmetrised."""

from dataclasses import dataclass

import numpy as np

from rerank import progress
from rerank.alignment.hmm import Hmm, Posteriors
from rerank.alignment.model1 import train_model1
from rerank.alignment.symmetrize import UNALIGNED, grow_diag_final_and
from rerank.alignment.table import MAX_LENGTH, Pairs
from rerank.arrays import Array
from rerank.bitext import Bitext
from rerank.errors import counted
from rerank.kernels import kernel
from rerank.parallel import chunks, thread_map
from rerank.ragged import Ragged
from rerank.storage import storable

_PAIRS_PER_CHUNK = 2000
_JUMP_SMOOTHING = 1e-3


@storable("aligner-settings")
@dataclass(frozen=True)
class Aligner:
    model1_iterations: int = 5
    hmm_iterations: int = 5
    prior: float = 0.01
    """The Dirichlet prior on the HMM's translation table."""

    def align(self, bitext: Bitext, jobs: int | None = None) -> Ragged:
        """The links of each sentence pair."""
        sides = [(bitext.target, bitext.source), (bitext.source, bitext.target)]
        pairs = [Pairs.of(*side) for side in sides]
        longest = np.maximum(bitext.source.lengths, bitext.target.lengths)
        if overlong := int((longest > MAX_LENGTH).sum()):
            cause = "%s over %d words left unaligned, the first on line %d"
            line = int((longest > MAX_LENGTH).argmax()) + 1
            progress.log.warning(cause, counted(overlong, "pair"), MAX_LENGTH, line)
        parts = [
            [side._replace(usable=side.usable[start:stop]) for side in pairs]
            for start, stop in chunks(len(pairs[0].usable), _PAIRS_PER_CHUNK)
        ]
        with progress.task("Aligning words", self.hmm_iterations + 2) as advance:
            tables = thread_map(lambda s: train_model1(*s, self.model1_iterations), sides, jobs)
            models = [Hmm.starting_from(table) for table in tables]
            advance(1)
            for _ in range(self.hmm_iterations):
                models = self._iterate(models, parts, jobs)
                advance(1)
            best = [np.full(len(side.words), UNALIGNED, np.int32) for side in pairs]

            def decode(part: list[Pairs]) -> None:
                for model, side, out in zip(models, part, best, strict=True):
                    _best_links(side, model.posteriors(side).links, out)

            list(thread_map(decode, parts, jobs))
            source, target = bitext.source.ids, bitext.target.ids
            return grow_diag_final_and(source.with_values(best[0]), target.with_values(best[1]))

    def _iterate(self, models: list[Hmm], parts: list[list[Pairs]], jobs: int | None) -> list[Hmm]:
        def expect(part: list[Pairs]) -> list[Posteriors]:
            return [model.posteriors(side) for model, side in zip(models, part, strict=True)]

        counts = [np.zeros(len(model.table.probabilities)) for model in models]
        jumps = [np.full(len(model.jumps), _JUMP_SMOOTHING) for model in models]
        for both in thread_map(expect, parts, jobs):
            for direction, posteriors in enumerate(both):
                np.add.at(counts[direction], posteriors.entries, posteriors.links)
                jumps[direction] += posteriors.jump_counts
        return [
            Hmm(model.table.reestimated(counts[direction], self.prior), jumps[direction])
            for direction, model in enumerate(models)
        ]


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
