"""An attentional encoder-decoder: training it on sentence pairs, and scoring whole lists."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.text import Sentences
from rerank.models.networks import encoder_decoder as network
from rerank.models.networks.layers import Parameters, embed, predict
from rerank.models.networks.training import Schedule, train
from rerank.models.networks.vocabulary import END, START, Encoded, Vocabulary
from rerank.runtime.arrays import Array, offsets_of, ranges, whole_runs
from rerank.runtime.errors import RerankError
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

_BATCH_WORDS = 500
# Longer pairs are left out of training.
_LONGEST = 100
# Attention's memory is quadratic in the source's length.
_LONGEST_READ = 1000


@storable("attention-model")
@dataclass(frozen=True, eq=False)
class AttentionModel:
    """p(target | source), in natural logarithms, with the end of the sentence."""

    source: Vocabulary
    target: Vocabulary
    parameters: Parameters

    @classmethod
    def train(
        cls, text: Bitext, width: int, hidden: int, schedule: Schedule, seed: int = 0
    ) -> "AttentionModel":
        """`text` must be word-aligned. `width` is the size of an embedding."""
        rng = np.random.default_rng(seed)
        vocabularies = Vocabulary.of(text.source), Vocabulary.of(text.target)
        parameters = network.initial_parameters(rng, *vocabularies, width, hidden)
        model = cls(*vocabularies, parameters)
        text = text.take(
            np.flatnonzero(np.maximum(text.source.lengths, text.target.lengths) <= _LONGEST)
        )
        if not len(text):
            raise RerankError(f"no training pair has at most {_LONGEST} words on each side")
        train(
            parameters,
            partial(model.batches, text, rng),
            lambda batch, to: network.learn(parameters, batch, to, rng, schedule.dropout)[0],
            len(text.target.ids.values) + len(text),
            schedule,
            "Training an attention model",
        )
        return model

    def batches(self, text: Bitext, rng: np.random.Generator) -> Iterator[network.Batch]:
        """All pairs in random batches, each of much the same lengths."""
        assert text.alignments is not None
        source, target = self.source.encode(text.source), self.target.encode(text.target)
        lengths = text.target.lengths + 1
        order = np.argsort(lengths + 0.5 * text.source.lengths + 2 * rng.random(len(text)))
        groups = whole_runs(offsets_of(lengths[order]), _BATCH_WORDS)
        for number in rng.permutation(len(groups)):
            pairs = order[slice(*groups[number])]
            (given, sizes), (wanted, target_sizes) = _padded(source, pairs), _padded(target, pairs)
            links = np.zeros((len(wanted) - 1, len(pairs), len(given) - 1), np.float32)
            aligned = text.alignments.take(pairs)
            links[aligned.values["target"], aligned.row_numbers(), aligned.values["source"]] = 1
            links[target_sizes - 1, np.arange(len(pairs)), sizes - 1] = 1
            links /= np.maximum(links.sum(axis=2, keepdims=True), 1)
            yield network.Batch(
                source.rows[given[1:]], sizes, target.rows[wanted], target_sizes, links
            )

    def score(self, source: Sentences, hypotheses: Sentences, offsets: Array) -> Array:
        """Sentence `s` of `source` has the hypotheses from `offsets[s]` to `offsets[s + 1]`."""
        given, wanted = self.source.encode(source), self.target.encode(hypotheses)
        scores = np.empty(len(hypotheses))
        for sentence in range(len(source)):
            ids, lengths = _padded(given, np.array([sentence]), _LONGEST_READ)
            memory = network.Encoder(self.parameters, given.rows[ids[1:]], lengths).memory
            start, stop = offsets[sentence : sentence + 2]
            scores[start:stop] = self._score_list(
                memory, wanted.ids.slice(start, stop), wanted.rows
            )
        return scores

    def _score_list(self, memory: network.Memory, hypotheses: Ragged, rows: Array) -> Array:
        """Hypotheses that start alike share the decoder's steps, as in a prefix tree."""
        parameters, hidden = self.parameters, len(self.parameters["state"])
        ids, places = np.unique(np.append([END, START], hypotheses.values), return_inverse=True)
        read = network.read_words(parameters, embed(parameters["target"], rows[ids]))
        end, lengths = places[0], hypotheses.lengths
        scores, alive = np.zeros(len(hypotheses)), np.arange(len(hypotheses))
        state, last_words = network.State.first(parameters, memory), places[1:2]
        nodes = np.zeros(len(hypotheses), np.int64)
        for time in range(lengths.max() + 1):
            state, _ = network.advance(parameters, memory, state, read[last_words])
            goes_on = lengths[alive] > time
            words = places[np.where(goes_on, 2 + hypotheses.offsets[alive] + time, 0)]
            edges, taken = np.unique(nodes * len(ids) + words, return_inverse=True)
            parents, words = np.divmod(edges, len(ids))
            outputs = state.fed_back[parents, hidden:]
            scores[alive] += predict(parameters, outputs, rows[ids[words], 0])[0][taken]
            is_inner = words != end
            state = network.State._make(part[parents[is_inner]] for part in state)
            last_words, alive = words[is_inner], alive[goes_on]
            nodes = (np.cumsum(is_inner) - 1)[taken[goes_on]]
        return scores


def _padded(text: Encoded, sentences: Array, most: int | None = None) -> tuple[Array, Array]:
    """START, up to `most` words and ENDs by [time, sentence]; and the lengths with one END."""
    starts = text.ids.offsets[sentences]
    lengths = (text.ids.offsets[sentences + 1] - starts).clip(0, most)
    ids = np.full((len(sentences), lengths.max() + 2), END)
    ids[:, 0] = START
    ids[:, 1:][np.arange(ids.shape[1] - 1) < lengths[:, None]] = text.ids.values[
        ranges(starts, lengths)
    ]
    return ids.T, lengths + 1
