"""An attentional encoder-decoder: training it on sentence pairs, and scoring whole lists."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rerank.arrays import Array, ranges
from rerank.bitext import Bitext
from rerank.networks import encoder_decoder as network
from rerank.networks.layers import Parameters, embed, predict
from rerank.networks.training import Schedule, train
from rerank.networks.vocabulary import END, START, Encoded, Vocabulary
from rerank.ragged import Ragged
from rerank.storage import storable
from rerank.text import Sentences

_BATCH_WORDS = 700
# Longer pairs are left out of training.
_LONGEST = 100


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
        starts = np.flatnonzero(np.diff(np.cumsum(lengths[order]) // _BATCH_WORDS)) + 1
        groups = np.split(order, starts)
        for number in rng.permutation(len(groups)):
            pairs = groups[number]
            (given, sizes), (wanted, own) = _padded(source, pairs), _padded(target, pairs)
            links = np.zeros((len(wanted) - 1, len(pairs), len(given) - 1), np.float32)
            aligned = text.alignments.take(pairs)
            links[aligned.values["target"], aligned.row_numbers(), aligned.values["source"]] = 1
            links[own - 1, np.arange(len(pairs)), sizes - 1] = 1
            links /= np.maximum(links.sum(axis=2, keepdims=True), 1)
            yield network.Batch(given[1:], sizes, wanted, own, links)

    def score(self, source: Sentences, hypotheses: Sentences, offsets: Array) -> Array:
        """Sentence `s` of `source` has the hypotheses from `offsets[s]` to `offsets[s + 1]`."""
        given, wanted = self.source.encode(source), self.target.encode(hypotheses)
        scores = np.empty(len(hypotheses))
        for sentence in range(len(source)):
            rows, lengths = _padded(given, np.array([sentence]))
            rng = np.random.default_rng(0)
            memory = network.Encoder(self.parameters, rows[1:], lengths, rng, dropout=0).memory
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


def _padded(text: Encoded, sentences: Array) -> tuple[Array, Array]:
    """The rows of START, the words and ENDs by [time, sentence], and the lengths with one END."""
    own = text.ids.take(sentences)
    ids = np.full((own.lengths.max() + 2, len(sentences)), END)
    ids[0] = START
    ids[ranges(np.ones(len(own), np.int64), own.lengths), own.row_numbers()] = own.values
    return text.rows[ids], own.lengths + 1
