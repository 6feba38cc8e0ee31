"""What a model is asked to score, and how text that is too long for it is cut up."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rerank.runtime.arrays import Array

Tokens = tuple[int, ...]


class Example(NamedTuple):
    """log p(scored | source, context). Only an encoder reads `source`; `context` is never empty."""

    source: Tokens
    context: Tokens
    scored: Tokens

    @property
    def inputs(self) -> Tokens:
        """What the decoder reads. Nothing is predicted from the last token."""
        return (self.context + self.scored)[:-1]


class Scored(NamedTuple):
    total: Array
    """Natural log probabilities."""
    tokens: Array
    too_long: Array
    """True where the model could not see all of the text at once."""


def score_examples(
    examples: Sequence[Example], limit: int, score: Callable[[list[Example]], Array]
) -> Scored:
    """`score` is given each distinct piece once, and none with more than `limit` tokens."""
    pieces: dict[Example, int] = {}
    owners, numbers = [], []
    for owner, example in enumerate(examples):
        for piece in windows(example, limit):
            owners.append(owner)
            numbers.append(pieces.setdefault(piece, len(pieces)))
    return Scored(
        np.bincount(owners, score(list(pieces))[numbers], len(examples)),
        np.array([len(example.scored) for example in examples]),
        np.array([max(len(example.source), len(example.inputs)) > limit for example in examples]),
    )


def windows(example: Example, limit: int) -> Iterator[Example]:
    """Pieces that fit and that score every token once, so that length never comes free.

    Each has the sequence's first token, and at least half a window of what precedes it. A long
    source loses its end, but for the two last tokens, which may be a stop and a language code.
    """
    source, context, scored = example
    if len(source) > limit:
        source = source[: limit - 2] + source[-2:]
    while scored:
        size = max(limit + 1 - len(context), limit // 2)
        piece, scored = scored[:size], scored[size:]
        excess = max(len(context) + len(piece) - 1 - limit, 0)
        yield Example(source, context[:1] + context[1 + excess :], piece)
        context += piece
