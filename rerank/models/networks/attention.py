"""An attentional encoder-decoder: training it on sentence pairs, and scoring whole lists."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.text import Sentences
from rerank.models.networks import encoder_decoder as network
from rerank.models.networks.layers import Parameters, embed, log_probabilities
from rerank.models.networks.lstm import input_scores
from rerank.models.networks.training import Schedule, train
from rerank.models.networks.vocabulary import END, START, Encoded, Vocabulary
from rerank.runtime.arrays import Array, offsets_of, ranges, whole_runs
from rerank.runtime.errors import RerankError
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

_BATCH_WORDS = 1000
# Longer pairs are left out of training.
_LONGEST = 100
# Attention's memory is quadratic in the source's length.
_LONGEST_READ = 1000
_NODES_AT_ONCE = 4096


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
        counts = vocabularies[1].counts(text.target)
        parameters = network.initial_parameters(rng, *vocabularies, counts, width, hidden)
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
        # Up and down by turns, so that a batch with two target lengths has alike sources too.
        of_sources = (text.source.lengths + 2 * rng.random(len(text))) * (-1) ** lengths
        order = np.lexsort((of_sources, lengths))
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
        """The softmax takes several levels at once, since one has too few rare words to be fast."""
        scores = np.zeros(len(hypotheses))
        levels, nodes, left = list[_Level](), 0, hypotheses.lengths.max() + 1
        for level in self._levels(memory, hypotheses, rows):
            levels.append(level._replace(parents=nodes + level.parents))
            nodes, left = nodes + len(level.outputs), left - 1
            if nodes >= _NODES_AT_ONCE or not left:
                edges = map(np.concatenate, zip(*(level[:3] for level in levels), strict=True))
                logs = log_probabilities(self.parameters, *edges)
                for done in levels:
                    scores[done.hypotheses] += logs[done.edges]
                    logs = logs[len(done.words) :]
                levels, nodes = [], 0
        return scores

    def _levels(
        self, memory: network.Memory, hypotheses: Ragged, rows: Array
    ) -> Iterator["_Level"]:
        """Hypotheses that start alike share the decoder's steps, as in a prefix tree."""
        parameters, hidden = self.parameters, len(self.parameters["state"])
        ids, places = np.unique(np.append([END, START], hypotheses.values), return_inverse=True)
        read = input_scores(parameters, "decoder", embed(parameters["target"], rows[ids]))
        end, lengths, alive = places[0], hypotheses.lengths, np.arange(len(hypotheses))
        state, gates = network.State.first(parameters, memory), read[places[1:2]]
        nodes = np.zeros(len(hypotheses), np.int64)
        for time in range(lengths.max() + 1):
            state, _ = network.advance(parameters, memory, state, gates)
            goes_on = lengths[alive] > time
            words = places[np.where(goes_on, 2 + hypotheses.offsets[alive] + time, 0)]
            edges, taken = np.unique(nodes * len(ids) + words, return_inverse=True)
            parents, words = np.divmod(edges, len(ids))
            yield _Level(state.fed_back[:, hidden:], parents, rows[ids[words], 0], alive, taken)
            is_inner = words != end
            # What a node feeds back is multiplied once for all its children.
            going_on, siblings = np.unique(parents[is_inner], return_inverse=True)
            gates = (state.fed_back[going_on] @ parameters["decoder.recurrent"])[siblings]
            gates += read[words[is_inner]]
            state = network.State._make(part[parents[is_inner]] for part in state)
            alive, nodes = alive[goes_on], (np.cumsum(is_inner) - 1)[taken[goes_on]]


class _Level(NamedTuple):
    """The nodes at one depth of a prefix tree, and the edges that leave them."""

    outputs: Array
    """For each node, the vector that predicts the next word."""
    parents: Array
    """For each edge, its node."""
    words: Array
    hypotheses: Array
    """Those that are long enough to get here."""
    edges: Array
    """The one that each of `hypotheses` takes."""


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
