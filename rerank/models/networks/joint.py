"""A feed-forward model of each word given those before it and a window of the source."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.data.bitext import Bitext
from rerank.models.networks.layers import (
    Gradients,
    Parameters,
    dropout_mask,
    embed,
    embed_backward,
    log_probabilities,
    output_parameters,
    predict,
    random_matrix,
)
from rerank.models.networks.training import Schedule, train
from rerank.models.networks.vocabulary import END, START, Vocabulary
from rerank.runtime.arrays import Array
from rerank.runtime.hashing import numbered
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import chunks
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

_BATCH_WORDS = 1000
_SCORED_AT_ONCE = 1024


class Events(NamedTuple):
    """A row for each target word, and for the end of each sentence."""

    ids: Array
    """The source window, the history and then the word."""
    source_rows: Array
    target_rows: Array
    """The embedding rows of each id."""


@storable("joint-model")
@dataclass(frozen=True, eq=False)
class JointModel:
    """p(target | source, alignment), in natural logarithms, with the end of the sentence."""

    source: Vocabulary
    target: Vocabulary
    window: int
    history: int
    parameters: Parameters

    @classmethod
    def untrained(
        cls, text: Bitext, window: int, history: int, width: int, hidden: int, seed: int = 0
    ) -> "JointModel":
        rng = np.random.default_rng(seed)
        source, target = Vocabulary.of(text.source), Vocabulary.of(text.target)
        parameters = {
            "source": random_matrix(rng, len(source), width, 0.1),
            "target": random_matrix(rng, len(target), width, 0.1),
            "hidden": random_matrix(rng, (window + history) * width, hidden),
            "hidden_bias": np.zeros(hidden, np.float32),
            "output": random_matrix(rng, hidden, width),
            **output_parameters(rng, target.counts(text.target), width),
        }
        return cls(source, target, window, history, parameters)

    def train(self, text: Bitext, schedule: Schedule, seed: int = 0) -> "JointModel":
        """Learn from word-aligned text, in place."""
        rng = np.random.default_rng([seed, 1])
        # A schedule never reads more than `max_words`, so the rest need not take up memory.
        order = rng.permutation(len(text))
        before = np.cumsum(text.target.lengths[order] + 1) - text.target.lengths[order]
        events = self.events(text.take(order[before <= schedule.max_words]))

        def epoch() -> Iterator[Events]:
            order = rng.permutation(len(events.ids))
            for start, stop in chunks(len(order), _BATCH_WORDS):
                yield events._replace(ids=events.ids[order[start:stop]])

        def learn(batch: Events, to: Gradients) -> Array:
            return self.learn(batch, to, rng, schedule.dropout)

        train(self.parameters, epoch, learn, len(events.ids), schedule, "Training a joint model")
        return self

    def events(self, text: Bitext) -> Events:
        source, target = self.source.encode(text.source), self.target.encode(text.target)
        shape = (len(target.ids.values) + len(text), self.window + self.history + 1)
        ids, centres = np.empty(shape, np.int32), affiliations(text).values
        sides = (source.ids.values, source.ids.offsets, target.ids.values, target.ids.offsets)
        _fill_events(*sides, centres, self.window, ids)
        return Events(ids, source.rows, target.rows)

    def learn(
        self, batch: Events, to: Gradients, rng: np.random.Generator, dropout: float
    ) -> Array:
        """Add the gradient of minus the sum of the log probabilities, which are returned."""
        parameters, window = self.parameters, self.window
        rows = {
            "source": batch.source_rows[batch.ids[:, :window]],
            "target": batch.target_rows[batch.ids[:, window:-1]],
        }
        vectors = np.concatenate([embed(parameters[side], rows[side]) for side in rows], axis=1)
        inputs = vectors.reshape(len(vectors), -1)
        input_mask = dropout_mask(rng, dropout, inputs)
        inputs *= input_mask
        hidden = inputs @ parameters["hidden"] + parameters["hidden_bias"]
        mask = dropout_mask(rng, dropout, hidden) * (hidden > 0)
        hidden *= mask
        words = batch.target_rows[batch.ids[:, -1], 0]
        logs, by_outputs = predict(parameters, hidden @ parameters["output"], words, to)
        to["output"] += hidden.T @ by_outputs
        by_hidden = (by_outputs @ parameters["output"].T) * mask
        to["hidden"] += inputs.T @ by_hidden
        to["hidden_bias"] += by_hidden.sum(axis=0)
        by_vectors = ((by_hidden @ parameters["hidden"].T) * input_mask).reshape(vectors.shape)
        embed_backward(to["source"], rows["source"], by_vectors[:, :window])
        embed_backward(to["target"], rows["target"], by_vectors[:, window:])
        return logs

    def score(self, text: Bitext) -> Array:
        """Of each word-aligned pair. An event that recurs is computed once."""
        events, parameters = self.events(text), self.parameters
        numbers, firsts = numbered(events.ids)
        ids = events.ids[firsts]
        table, places = self._precomputed(events._replace(ids=ids))
        logs = np.empty(len(ids))
        for start, stop in chunks(len(ids), _SCORED_AT_ONCE):
            hidden = np.maximum(embed(table, places[start:stop]) + parameters["hidden_bias"], 0)
            words = events.target_rows[ids[start:stop, -1], 0]
            states = hidden @ parameters["output"]
            logs[start:stop] = log_probabilities(parameters, states, np.arange(len(words)), words)
        return Ragged.from_lengths(numbers, text.target.lengths + 1).sum_rows(logs[numbers])

    def _precomputed(self, events: Events) -> tuple[Array, Array]:
        """What each word adds to the hidden layer from each slot, and each event's rows of that."""
        slots = self.window + self.history
        parts, places, done = [], np.empty((len(events.ids), slots), np.int32), 0
        for slot, weights in enumerate(np.split(self.parameters["hidden"], slots)):
            side, rows = (
                ("source", events.source_rows)
                if slot < self.window
                else ("target", events.target_rows)
            )
            is_used = np.bincount(events.ids[:, slot], minlength=len(rows)) > 0
            places[:, slot] = (done - 1 + np.cumsum(is_used))[events.ids[:, slot]]
            parts.append(embed(self.parameters[side], rows[is_used]) @ weights)
            done += len(parts[-1])
        return np.concatenate(parts), places


def affiliations(text: Bitext) -> Ragged:
    """For each target word, the source position at the centre of its window.

    That is the middle one of its links, rounding down. An unaligned word takes the nearest aligned
    word's, preferring the right (Devlin et al. 2014). With no links at all it is 0.
    """
    assert text.alignments is not None
    links, target = text.alignments, text.target.ids
    centres = np.zeros(len(target.values), np.int32)
    work = np.empty(target.lengths.max(initial=0), np.int32)
    _affiliate(links.values, links.offsets, target.offsets, work, centres)
    return target.with_values(centres)


@kernel
def _affiliate(
    links: Array, link_offsets: Array, offsets: Array, work: Array, centres: Array
) -> None:
    for pair in range(len(offsets) - 1):
        pair_links = links[link_offsets[pair] : link_offsets[pair + 1]]
        out = centres[offsets[pair] : offsets[pair + 1]]
        counts = work[: len(out)]
        counts[:] = 0
        for link in pair_links:
            counts[link.target] += 1
        for link in pair_links:
            smaller = 0
            for other in range(len(pair_links) if counts[link.target] > 1 else 0):
                smaller += (
                    pair_links[other].target == link.target
                    and pair_links[other].source < link.source
                )
            if smaller == (counts[link.target] - 1) // 2:
                out[link.target] = link.source
        for word in range(len(out) if len(pair_links) else 0):
            distance = 0
            while counts[word] == 0:
                distance += 1
                if word + distance < len(out) and counts[word + distance]:
                    out[word] = out[word + distance]
                    break
                if word >= distance and counts[word - distance]:
                    out[word] = out[word - distance]
                    break


@kernel
def _fill_events(
    source: Array,
    source_offsets: Array,
    target: Array,
    target_offsets: Array,
    centres: Array,
    window: int,
    ids: Array,
) -> None:
    """The end of the target is affiliated with the end of the source."""
    history = ids.shape[1] - window - 1
    for pair in range(len(target_offsets) - 1):
        given, first = source[source_offsets[pair] : source_offsets[pair + 1]], target_offsets[pair]
        words = target[first : target_offsets[pair + 1]]
        for word in range(len(words) + 1):
            row = ids[first + pair + word]
            centre = centres[first + word] if word < len(words) else len(given)
            for slot in range(window):
                at = centre - window // 2 + slot
                row[slot] = START if at < 0 else END if at >= len(given) else given[at]
            for slot in range(history + 1):
                at = word - history + slot
                row[window + slot] = START if at < 0 else END if at >= len(words) else words[at]
