"""The attention model's arithmetic, forward and back. Arrays run over [time, sentence, unit]."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rerank.models.networks.layers import (
    Gradients,
    Parameters,
    distinct_words,
    dropout_mask,
    embed,
    embed_backward,
    flat,
    output_parameters,
    predict,
    random_matrix,
    softmax,
    summed_by_place,
    times,
)
from rerank.models.networks.lstm import Layer, Step, input_backward, input_scores, lstm_parameters
from rerank.models.networks.vocabulary import Vocabulary
from rerank.runtime.arrays import Array

Dropout = Callable[[Array], Array]
"""Gives a mask for an array."""

# Longer jumps of the attention share the weights of the longest.
_REACH = 6
# Adam moves each weight at one pace, and these few must get far.
_BIAS_GAIN = 5
# The weight of the aligner's links in the loss, beside the words'.
_GUIDANCE = 0.1


def initial_parameters(
    rng: np.random.Generator,
    source: Vocabulary,
    target: Vocabulary,
    counts: Array,
    width: int,
    hidden: int,
) -> Parameters:
    """`counts` are those of the target's words."""
    half = hidden // 2
    return {
        "source": random_matrix(rng, len(source), width, 0.1),
        "target": random_matrix(rng, len(target), width, 0.1),
        **lstm_parameters(rng, "forward", width, half, half),
        **lstm_parameters(rng, "backward", width, half, half),
        **lstm_parameters(rng, "decoder", width, hidden + width, hidden),
        "keys": random_matrix(rng, 2 * half + width, hidden) / 2,
        "values": random_matrix(rng, 2 * half + width, width),
        "state": random_matrix(rng, hidden, width),
        "jumps": np.zeros(2 * _REACH + 1, np.float32),
        "coverage": np.zeros(1, np.float32),
        **output_parameters(rng, counts, width),
    }


class Batch(NamedTuple):
    """Sentences are padded at their ends. A length counts the END that each has."""

    source: Array
    """[time, sentence]: embedding rows."""
    source_lengths: Array
    target: Array
    """[time, sentence]: embedding rows, START first."""
    target_lengths: Array
    links: Array
    """[target time, sentence, source time]: where to attend; all 0 for an unaligned word."""


class Memory(NamedTuple):
    """What the decoder reads of the source: [sentence, position, unit]."""

    keys: Array
    values: Array
    padding: Array
    """Added to the attention's scores."""
    jumps: Array
    """[position, next position]"""


class State(NamedTuple):
    """A row for each sentence in training, and for each prefix of one list in scoring."""

    fed_back: Array
    """The LSTM's output beside the vector that predicts the next word."""
    cell: Array
    attention: Array
    coverage: Array

    @classmethod
    def first(cls, parameters: Parameters, memory: Memory) -> "State":
        count, positions, hidden = memory.keys.shape
        sizes = (len(parameters["decoder.recurrent"]), hidden, positions, positions)
        state = cls._make(np.zeros((count, size), memory.keys.dtype) for size in sizes)
        state.attention[:, 0] = 1
        return state


class Encoder:
    """Reads the source both ways. Each position's own embedding goes on beside the LSTMs'."""

    def __init__(
        self, parameters: Parameters, rows: Array, lengths: Array, dropout: Dropout | None = None
    ) -> None:
        self._parameters = parameters
        self._rows, self._places = distinct_words(rows)
        time = np.arange(len(rows))[:, None]
        self._mirror = np.where(time < lengths, lengths - 1 - time, time), np.arange(len(lengths))
        words = embed(parameters["source"], self._rows)
        self._word_mask = dropout(words) if dropout else 1
        masked = words * self._word_mask
        self._forward = Layer(parameters, "forward", masked, self._places)
        self._backward = Layer(parameters, "backward", masked, self._places[self._mirror])
        sides = [self._forward.outputs, self._backward.outputs[self._mirror], words[self._places]]
        self._states = np.ascontiguousarray(np.concatenate(sides, axis=2).swapaxes(0, 1))
        self._mask = dropout(self._states) if dropout else 1
        self._states *= self._mask
        self._distances = np.clip(time.T - time, -_REACH, _REACH) + _REACH
        self.memory = Memory(
            times(self._states, parameters["keys"]),
            times(self._states, parameters["values"]),
            np.where(time < lengths, 0, -1e4).T.astype(words.dtype),
            _BIAS_GAIN * parameters["jumps"][self._distances],
        )

    def backward(self, by_keys: Array, by_values: Array, by_jumps: Array, to: Gradients) -> None:
        parameters, half = self._parameters, self._forward.outputs.shape[2]
        np.add.at(to["jumps"], self._distances, _BIAS_GAIN * by_jumps)
        to["keys"] += flat(self._states).T @ flat(by_keys)
        to["values"] += flat(self._states).T @ flat(by_values)
        by_states = times(by_keys, parameters["keys"].T) + times(by_values, parameters["values"].T)
        by_states = (by_states * self._mask).swapaxes(0, 1)
        by_words = self._forward.backward(by_states[..., :half], to)
        mirrored = by_states[..., half : 2 * half][self._mirror]
        by_words += self._backward.backward(mirrored, to)
        by_words *= self._word_mask
        by_words += summed_by_place(by_states[..., 2 * half :], self._places, len(by_words))
        embed_backward(to["source"], self._rows, by_words)


def advance(
    parameters: Parameters, memory: Memory, state: State, scores: Array, mask: Array | None = None
) -> tuple[State, Step]:
    """A step of the decoder, from its gates' scores. `mask` is dropout on the LSTM's output."""
    step = Step.of(scores, state.cell)
    attention = _each(step.output, memory.keys.swapaxes(1, 2))
    attention += state.attention @ memory.jumps
    attention += _BIAS_GAIN * parameters["coverage"] * state.coverage
    attention = softmax(attention, memory.padding)
    shown = step.output if mask is None else step.output * mask
    output = np.tanh(shown @ parameters["state"] + _each(attention, memory.values))
    fed_back = np.concatenate([step.output, output], axis=1)
    return State(fed_back, step.cell, attention, state.coverage + attention), step


def learn(
    parameters: Parameters, batch: Batch, to: Gradients, rng: np.random.Generator, dropout: float
) -> tuple[Array, float]:
    """Add the gradient of the loss. Returns each word's log probability, and the loss."""
    encoder = Encoder(
        parameters, batch.source, batch.source_lengths, partial(dropout_mask, rng, dropout)
    )
    memory, hidden = encoder.memory, len(parameters["state"])
    rows, places = distinct_words(batch.target[:-1])
    words = embed(parameters["target"], rows)
    word_mask = dropout_mask(rng, dropout, words)
    words *= word_mask
    masks = dropout_mask(rng, dropout, np.empty((*places.shape, hidden), words.dtype))
    states, steps = [State.first(parameters, memory)], []
    for scores, mask in zip(input_scores(parameters, "decoder", words)[places], masks, strict=True):
        recurrent = states[-1].fed_back @ parameters["decoder.recurrent"]
        state, step = advance(parameters, memory, states[-1], scores + recurrent, mask)
        states.append(state)
        steps.append(step)
    every = State._make(map(np.stack, zip(*states, strict=True)))

    is_word = np.arange(len(places))[:, None] < batch.target_lengths
    outputs = every.fed_back[1:, :, hidden:][is_word]
    output_mask = dropout_mask(rng, dropout / 2, outputs)
    logs, upstream = predict(parameters, outputs * output_mask, batch.target[1:, :, 0][is_word], to)
    by_outputs = np.zeros((*places.shape, words.shape[1]), words.dtype)
    by_outputs[is_word] = upstream * output_mask

    by_scores, by_attention = _unroll(parameters, memory, every, steps, masks, batch, by_outputs)
    lstm_outputs, attention = every.fed_back[1:, :, :hidden], every.attention[1:]
    to["decoder.recurrent"] += flat(every.fed_back[:-1]).T @ flat(by_scores)
    to["state"] += flat(lstm_outputs * masks).T @ flat(by_outputs)
    to["coverage"] += _BIAS_GAIN * (by_attention * every.coverage[:-1]).sum()
    by_words = input_backward(parameters, "decoder", words, places, by_scores, to)
    embed_backward(to["target"], rows, by_words * word_mask)
    encoder.backward(
        _over_time(by_attention, lstm_outputs),
        _over_time(attention, by_outputs),
        flat(every.attention[:-1]).T @ flat(by_attention),
        to,
    )
    return logs, -float(logs.sum() + _GUIDANCE * (batch.links * np.log(attention)).sum())


def _unroll(
    parameters: Parameters,
    memory: Memory,
    every: State,
    steps: list[Step],
    masks: Array,
    batch: Batch,
    by_outputs: Array,
) -> tuple[Array, Array]:
    """Back through the decoder: the derivatives by its gates' scores and its attention's.

    `by_outputs` becomes the derivative by the output vectors before their tanh.
    """
    hidden, attention = len(parameters["state"]), every.attention[1:]
    by_scores = np.empty((len(steps), *steps[0].gates.shape), by_outputs.dtype)
    by_attention = _GUIDANCE * (batch.links.sum(axis=2, keepdims=True) * attention - batch.links)
    later = State._make(np.zeros_like(part[0]) for part in every)
    for time in reversed(range(len(steps))):
        by_output, by_step = by_outputs[time], by_attention[time]
        by_output += later.fed_back[:, hidden:]
        by_output *= 1 - every.fed_back[time + 1, :, hidden:] ** 2
        by_weight = (
            _each(by_output, memory.values.swapaxes(1, 2)) + later.attention + later.coverage
        )
        by_weight *= attention[time]
        by_step += by_weight - attention[time] * by_weight.sum(axis=1, keepdims=True)
        by_lstm = (by_output @ parameters["state"].T) * masks[time]
        by_lstm += _each(by_step, memory.keys) + later.fed_back[:, :hidden]
        steps[time].backward(by_lstm, later.cell, by_scores[time])
        later = State(
            by_scores[time] @ parameters["decoder.recurrent"].T,
            later.cell,
            by_step @ memory.jumps.T,
            later.coverage + _BIAS_GAIN * parameters["coverage"] * by_step,
        )
    return by_scores, by_attention


def _each(rows: Array, matrices: Array) -> Array:
    """Each row times its own sentence's matrix, or times the only one."""
    product: Array = rows @ matrices[0] if len(matrices) == 1 else (rows[:, None] @ matrices)[:, 0]
    return product


def _over_time(first: Array, second: Array) -> Array:
    """For each sentence, the sum of the outer products."""
    product: Array = np.ascontiguousarray(first.transpose(1, 2, 0)) @ second.swapaxes(0, 1)
    return product
