"""Embeddings, dropout and the output layer, each with its gradient.

A backward step adds to the arrays in `Gradients`, which are shaped as the parameters are.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rerank.runtime.arrays import Array, frozen
from rerank.runtime.hashing import numbered
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import chunks

Parameters = dict[str, Array]
Gradients = dict[str, Array]

TABLES = ("source", "target", "clusters")
"""The parameters that have a row for each word or cluster."""
# Where the softmax's clusters of ever rarer words start.
_CLUSTERS = (400, 1600, 6400)
_SCORES_AT_ONCE = 100_000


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


def distinct_words(rows: Array) -> tuple[Array, Array]:
    """The embedding rows of each distinct word, and every word's place among them."""
    numbers, firsts = numbered(flat(rows))
    return flat(rows)[firsts], numbers.reshape(rows.shape[:-1])


def summed_by_place(upstream: Array, places: Array, count: int) -> Array:
    """The derivative by `count` vectors, from that by `vectors[places]`."""
    sums = np.zeros((count, upstream.shape[-1]), upstream.dtype)
    embed_backward(sums, places[..., None], upstream)
    return sums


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


def softmax(scores: Array, bias: Array) -> Array:
    """Of each row plus `bias`, in place."""
    _shift(scores, bias)
    np.exp(scores, out=scores)
    scores /= scores.sum(axis=-1, keepdims=True)
    return scores


def _shift(scores: Array, bias: Array) -> None:
    """Add `bias`, and make each row's largest 0."""
    scores += bias
    scores -= scores.max(axis=-1, keepdims=True)
    # Denormal numbers would slow every later product down.
    np.maximum(scores, -50, out=scores)


def output_parameters(rng: np.random.Generator, counts: Array, width: int) -> Parameters:
    """Those of `predict`, but for the table `target`, whose first rows it shares.

    The biases start as a unigram model of the words' `counts`, which would take long to learn.
    """
    starts, counts = [start for start in _CLUSTERS if start < len(counts)], counts + 1
    return {
        "clusters": random_matrix(rng, len(starts), width, 0.1),
        "cluster_bias": np.log(np.add.reduceat(counts, [0, *starts])[1:], dtype=np.float32),
        "word_bias": np.log(counts, dtype=np.float32),
    }


def predict(
    parameters: Parameters, states: Array, words: Array, gradients: Gradients
) -> tuple[Array, Array]:
    """log p(word | state), and the derivative of minus their sum by the states.

    This is the adaptive softmax of Grave et al. (2017): the first choice is among the frequent
    words and the clusters of the others, and a second is made within a cluster. A word's output
    vector is its embedding (Press and Wolf 2017).
    """
    table, bias = parameters["target"], parameters["word_bias"]
    vectors, biases, choices = _first_choice(parameters, words)
    head = len(vectors) - len(parameters["clusters"])
    logs, errors = _choose(states, vectors, biases, choices)
    upstream, by_vector, by_bias = errors @ vectors, errors.T @ states, errors.sum(axis=0)
    gradients["target"][:head] += by_vector[:head]
    gradients["clusters"] += by_vector[head:]
    gradients["word_bias"][:head] += by_bias[:head]
    gradients["cluster_bias"] += by_bias[head:]
    for rows, members in _second_choices(parameters, words):
        more, errors = _choose(
            states[members], table[rows], bias[rows], words[members] - rows.start
        )
        logs[members] += more
        upstream[members] += errors @ table[rows]
        gradients["target"][rows] += errors.T @ states[members]
        gradients["word_bias"][rows] += errors.sum(axis=0)
    return logs, upstream


def log_probabilities(parameters: Parameters, states: Array, places: Array, words: Array) -> Array:
    """As `predict`, of each word after `states[place]`. `places` must never fall.

    Words that follow one state share its sums over the vocabulary.
    """
    table, bias = parameters["target"], parameters["word_bias"]
    logs = _log_softmax(states, places, *_first_choice(parameters, words))
    for rows, members in _second_choices(parameters, words):
        used, among = np.unique(places[members], return_inverse=True)
        logs[members] += _log_softmax(
            states[used], among, table[rows], bias[rows], words[members] - rows.start
        )
    return logs


def _cluster_edges(parameters: Parameters) -> list[int]:
    words = len(parameters["word_bias"])
    return [*(start for start in _CLUSTERS if start < words), words]


def _first_choice(parameters: Parameters, words: Array) -> tuple[Array, Array, Array]:
    """The vectors and biases of the frequent words and the clusters, and each word's choice."""
    edges = _cluster_edges(parameters)
    head, cluster = edges[0], np.searchsorted(edges, words, "right") - 1
    return (
        np.concatenate([parameters["target"][:head], parameters["clusters"]]),
        np.concatenate([parameters["word_bias"][:head], parameters["cluster_bias"]]),
        np.where(cluster < 0, words, head + cluster),
    )


def _second_choices(parameters: Parameters, words: Array) -> Iterator[tuple[slice, Array]]:
    """The rows of each cluster that any of `words` is in, and the places of those."""
    for start, stop in pairwise(_cluster_edges(parameters)):
        if len(members := np.flatnonzero((words >= start) & (words < stop))):
            yield slice(start, stop), members


def _log_softmax(
    states: Array, places: Array, vectors: Array, bias: Array, choices: Array
) -> Array:
    logs = np.empty(len(choices), states.dtype)
    for start, stop in chunks(len(states), max(_SCORES_AT_ONCE // len(vectors), 128)):
        scores = states[start:stop] @ vectors.T
        _shift(scores, bias)
        own = slice(*np.searchsorted(places, [start, stop]))
        logs[own] = scores[places[own] - start, choices[own]]
        logs[own] -= np.log(np.exp(scores, out=scores).sum(axis=1))[places[own] - start]
    return logs


def _choose(states: Array, vectors: Array, bias: Array, choices: Array) -> tuple[Array, Array]:
    """The choices' log probabilities, and the derivative of minus their sum by the scores."""
    errors, chosen = softmax(states @ vectors.T, bias), (np.arange(len(choices)), choices)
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
