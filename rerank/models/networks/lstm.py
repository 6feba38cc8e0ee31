"""Long short-term memory (Hochreiter and Schmidhuber 1997), a step and a whole layer.

A gate is (1 + tanh x) / 2, a logistic function, so that one call of tanh serves all four parts.
"""

from typing import NamedTuple

import numpy as np

from rerank.models.networks.layers import (
    Gradients,
    Parameters,
    flat,
    random_matrix,
    summed_by_place,
)
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import kernel


def lstm_parameters(
    rng: np.random.Generator, name: str, inputs: int, fed_back: int, size: int
) -> Parameters:
    bias = np.zeros((4, size), np.float32)
    bias[1] = 0.5  # Start by forgetting little.
    return {
        f"{name}.input": random_matrix(rng, inputs, 4 * size),
        f"{name}.recurrent": random_matrix(rng, fed_back, 4 * size) / 2,
        f"{name}.bias": bias.ravel(),
    }


class Step(NamedTuple):
    """Each has a row for each sequence."""

    gates: Array
    """tanh of the scores for writing, keeping, showing and the new content, side by side."""
    before: Array
    cell: Array
    squashed: Array
    output: Array

    @classmethod
    def of(cls, scores: Array, cell: Array) -> "Step":
        gates = np.tanh(scores, out=scores)
        new, shown = np.empty_like(cell), np.empty_like(cell)
        _write(gates, cell, new, shown)
        squashed = np.tanh(new)
        shown *= squashed
        return cls(gates, cell, new, squashed, shown)

    def backward(self, by_output: Array, by_cell: Array, by_scores: Array) -> None:
        """Fill `by_scores`, and turn `by_cell` into the derivative by the cell before."""
        by_output = np.ascontiguousarray(by_output)
        _backward(self.gates, self.before, self.squashed, by_output, by_cell, by_scores)


class Layer:
    """An LSTM run over `inputs[places[time, sequence]]`. Each input is multiplied once."""

    def __init__(self, parameters: Parameters, name: str, inputs: Array, places: Array) -> None:
        self._parameters, self._name, self._inputs, self._places = parameters, name, inputs, places
        recurrent = parameters[f"{name}.recurrent"]
        scores = input_scores(parameters, name, inputs)[places]
        cell = np.zeros((places.shape[1], len(recurrent)), inputs.dtype)
        self._steps = [Step.of(scores[0], cell)]
        for step_scores in scores[1:]:
            step_scores += self._steps[-1].output @ recurrent
            self._steps.append(Step.of(step_scores, self._steps[-1].cell))
        self.outputs = np.stack([step.output for step in self._steps])

    def backward(self, upstream: Array, gradients: Gradients) -> Array:
        """The derivative by the inputs, from that by the outputs."""
        name, last = self._name, self._steps[-1]
        recurrent = self._parameters[f"{name}.recurrent"]
        by_scores = np.empty((len(upstream), *last.gates.shape), upstream.dtype)
        by_cell = np.zeros_like(last.cell)
        last.backward(upstream[-1], by_cell, by_scores[-1])
        for time in reversed(range(len(upstream) - 1)):
            by_output = upstream[time] + by_scores[time + 1] @ recurrent.T
            self._steps[time].backward(by_output, by_cell, by_scores[time])
        gradients[f"{name}.recurrent"] += flat(self.outputs[:-1]).T @ flat(by_scores[1:])
        read = self._inputs, self._places
        return input_backward(self._parameters, name, *read, by_scores, gradients)


def input_scores(parameters: Parameters, name: str, inputs: Array) -> Array:
    """The part of the gates' scores that comes from each of `inputs`."""
    scores: Array = inputs @ parameters[f"{name}.input"]
    scores += parameters[f"{name}.bias"]
    return scores


def input_backward(
    parameters: Parameters, name: str, inputs: Array, places: Array, by_scores: Array, to: Gradients
) -> Array:
    """The derivative by `inputs`, from that by `input_scores(...)[places]`."""
    by_scores = summed_by_place(by_scores, places, len(inputs))
    to[f"{name}.input"] += inputs.T @ by_scores
    to[f"{name}.bias"] += by_scores.sum(axis=0)
    by_inputs: Array = by_scores @ parameters[f"{name}.input"].T
    return by_inputs


@kernel
def _write(gates: Array, before: Array, cell: Array, shown: Array) -> None:
    size, one, half = cell.shape[1], np.float32(1), np.float32(0.5)
    for row in range(len(cell)):
        write, keep, show = gates[row, :size], gates[row, size:], gates[row, 2 * size :]
        content, old, new, out = gates[row, 3 * size :], before[row], cell[row], shown[row]
        for unit in range(size):
            new[unit] = half * (
                (one + write[unit]) * content[unit] + (one + keep[unit]) * old[unit]
            )
        for unit in range(size):
            out[unit] = half * (one + show[unit])


@kernel
def _backward(
    gates: Array, before: Array, squashed: Array, by_output: Array, by_cell: Array, by_scores: Array
) -> None:
    size, one, half = before.shape[1], np.float32(1), np.float32(0.5)
    for row in range(len(before)):
        write, keep, show = gates[row, :size], gates[row, size:], gates[row, 2 * size :]
        content, old, seen = gates[row, 3 * size :], before[row], squashed[row]
        by_write, by_keep = by_scores[row, :size], by_scores[row, size:]
        by_show, by_content = by_scores[row, 2 * size :], by_scores[row, 3 * size :]
        out, cell = by_output[row], by_cell[row]
        for u in range(size):
            cell[u] += out[u] * half * (one + show[u]) * (one - seen[u] * seen[u])
            by_show[u] = out[u] * seen[u] * half * (one - show[u] * show[u])
        for u in range(size):
            by_write[u] = cell[u] * content[u] * half * (one - write[u] * write[u])
            by_content[u] = cell[u] * half * (one + write[u]) * (one - content[u] * content[u])
        for u in range(size):
            by_keep[u] = cell[u] * old[u] * half * (one - keep[u] * keep[u])
            cell[u] *= half * (one + keep[u])
