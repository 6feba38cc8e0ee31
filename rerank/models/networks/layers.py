"""Embeddings, dropout and the output layer, each with its gradient.

A backward step adds to the arrays in `Gradients`, which are shaped as the parameters are.
"""

import math
from itertools import pairwise

import numpy as np

from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel

Parameters = dict[str, Array]
Gradients = dict[str, Array]

# Where the softmax's clusters of ever rarer words start.
_CLUSTERS = (400, 1600, 6400)


def random_matrix(rng: np.random.Generator, rows: int, columns: int, sd: float = 0.0) -> Array:
    """By default scaled to keep the variance of its input."""
    return rng.standard_normal((rows, columns), np.float32) * np.float32(sd or rows**-0.5)


def embed(table: Array, rows: Array) -> Array:
    """The sum of the table's rows along the last axis of `rows`."""
    vectors = np.zeros((*rows.shape[:-1], table.shape[1]), table.dtype)
    _gather(frozen(table), frozen(flat(rows)), flat(vectors))
    return vectors


def embed_backward(gradient: Array, rows: Array, upstream: Array) -> None:
    _scatter(gradient, frozen(flat(rows)), frozen(flat(upstream)))


def flat(array: Array) -> Array:
    """As a matrix with the same last axis."""
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def times(array: Array, matrix: Array) -> Array:
    """`array @ matrix` as one product, where numpy would make one for each leading index."""
    product: Array = flat(array) @ matrix
    return product.reshape(*array.shape[:-1], -1)


def dropout_mask(rng: np.random.Generator, rate: float, like: Array) -> Array:
    """Factors with a mean of 1, of which about `rate` are 0."""
    dropped = round(256 * rate)
    draws = rng.bit_generator.random_raw(like.size // 8 + 1).view(np.uint8)[: like.size]
    mask: Array = (draws >= dropped).reshape(like.shape).astype(like.dtype)
    mask *= 256 / (256 - dropped)
    return mask


def softmax(scores: Array) -> Array:
    """Along the last axis, in place."""
    scores -= scores.max(axis=-1, keepdims=True)
    # Denormal numbers would slow every later product down.
    np.exp(np.maximum(scores, -50, out=scores), out=scores)
    scores /= scores.sum(axis=-1, keepdims=True)
    return scores


def output_parameters(rng: np.random.Generator, words: int, width: int) -> Parameters:
    """Those of `predict`, but for the table `target`, whose first rows it shares."""
    clusters = sum(start < words for start in _CLUSTERS)
    return {
        "clusters": random_matrix(rng, clusters, width, 0.1),
        "cluster_bias": np.zeros(clusters, np.float32),
        "word_bias": np.zeros(words, np.float32),
    }


def predict(
    parameters: Parameters, states: Array, words: Array, gradients: Gradients | None = None
) -> tuple[Array, Array]:
    """log p(word | state), and with `gradients` the derivative of minus their sum by the states.

    This is the adaptive softmax of Grave et al. (2017): the first choice is among the frequent
    words and the clusters of the others, and a second is made within a cluster. A word's output
    vector is its embedding (Press and Wolf 2017).
    """
    table, bias = parameters["target"], parameters["word_bias"]
    edges = [*(start for start in _CLUSTERS if start < len(bias)), len(bias)]
    head, cluster = edges[0], np.searchsorted(edges, words, "right") - 1
    vectors = np.concatenate([table[:head], parameters["clusters"]])
    biases = np.concatenate([bias[:head], parameters["cluster_bias"]])
    logs, errors = _choose(states, vectors, biases, np.where(cluster < 0, words, head + cluster))
    upstream = states
    if gradients is not None:
        upstream, by_vector, by_bias = errors @ vectors, errors.T @ states, errors.sum(axis=0)
        gradients["target"][:head] += by_vector[:head]
        gradients["clusters"] += by_vector[head:]
        gradients["word_bias"][:head] += by_bias[:head]
        gradients["cluster_bias"] += by_bias[head:]
    for number, (start, stop) in enumerate(pairwise(edges)):
        if not len(members := np.flatnonzero(cluster == number)):
            continue
        more, errors = _choose(
            states[members], table[start:stop], bias[start:stop], words[members] - start
        )
        logs[members] += more
        if gradients is not None:
            upstream[members] += errors @ table[start:stop]
            gradients["target"][start:stop] += errors.T @ states[members]
            gradients["word_bias"][start:stop] += errors.sum(axis=0)
    return logs, upstream


def _choose(states: Array, vectors: Array, bias: Array, choices: Array) -> tuple[Array, Array]:
    """The choices' log probabilities, and the derivative of minus their sum by the scores."""
    scores = states @ vectors.T
    scores += bias
    errors, chosen = softmax(scores), (np.arange(len(choices)), choices)
    logs = np.log(errors[chosen])
    errors[chosen] -= 1
    return logs, errors


@kernel
def _gather(table: Array, rows: Array, vectors: Array) -> None:
    for number in range(len(rows)):
        vector = vectors[number]
        for row in rows[number]:
            values = table[row]
            for axis in range(len(vector)):
                vector[axis] += values[axis]


@kernel
def _scatter(table: Array, rows: Array, vectors: Array) -> None:
    for number in range(len(rows)):
        vector = vectors[number]
        for row in rows[number]:
            values = table[row]
            for axis in range(len(vector)):
                values[axis] += vector[axis]
