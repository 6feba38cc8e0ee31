"""From lists with their metric's statistics to what a feature is fitted on."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.data.training import TrainingLists
from rerank.reranking.examples import Examples
from rerank.runtime.arrays import Array, centred
from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log

# References of fewer words, such as the answer 42, do not tell one sentence from another.
_TELLING_WORDS = 5


def apart_from(train: Examples, held_out: Iterable[Examples]) -> Array:
    """The rated sentences of `train` that are in none of `held_out`."""
    is_seen = np.zeros(len(train.lists), bool)
    for other in held_out:
        by_source = train.lists.source is not None and other.lists.source is not None
        known = set(_identities(other, by_source))
        is_seen |= [identity in known for identity in _identities(train, by_source)]
    if not len(kept := train.rated[~is_seen[train.rated]]):
        raise RerankError("no training list is left that is rated, and apart from dev and test")
    if is_seen.any():
        cause = "%d of %d training lists are also in dev or test, so no feature learns from them"
        log.warning(cause, is_seen.sum(), len(is_seen))
    return np.asarray(kept)


def training_lists(train: Examples, lists: NBestLists, text: Bitext | None) -> TrainingLists:
    """`lists` are those of `train`, with what a feature needs of them."""
    gains = centred(train.statistics @ train.slopes, lists.sizes)
    return TrainingLists(
        **vars(text or Bitext(Sentences.from_lines([]), Sentences.from_lines([]))),
        lists=lists,
        gains=gains / (gains.std() or 1.0),
        references=train.references,
    )


def _identities(examples: Examples, by_source: bool) -> Iterator[tuple[object, ...]]:
    lists = examples.lists
    spans = pairwise(lists.offsets.tolist())
    for number, (span, texts) in enumerate(
        zip(spans, examples.references.by_sentence(), strict=True)
    ):
        references = frozenset(tuple(text.split()) for text in texts)
        if by_source and lists.source:
            yield references, *lists.source[number]
        elif max(map(len, references), default=0) >= _TELLING_WORDS:
            yield (references,)
        else:
            yield references, frozenset(lists.hypotheses.slice(*span).lines())
