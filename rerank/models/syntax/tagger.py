"""A greedy left-to-right tagger."""

from typing import NamedTuple

import numpy as np

from rerank.data.keys import row_keys
from rerank.models.syntax.perceptron import Learner, best_class, correct, is_training, score_classes
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel, wide
from rerank.runtime.ragged import Ragged

_WINDOW = ("-2", "-1", "0", "+1", "+2")
_FIELDS = ("word", "tags", "last2", "last3", "shape")
_OWN = ("first1", "first2", "first3", "last1", "last4", "last5", "tag-1", "tag-2", "cased")
ATOMS = (*(f"{field}{offset}" for offset in _WINDOW for field in _FIELDS), *_OWN)
TEMPLATES = (
    "cased, word0, tags0, first1, first2, first3, last1, last20, last30, last4, last5, "
    "shape0 cased, shape0 cased tag-1, shape0 cased tags0, shape-1 shape0 shape+1 cased, "
    "word0 shape0 cased, tag-1, tag-1 tag-2, tag-1 word0, tag-1 tags0, tag-1 last20, word-1, "
    "word-2, word+1, word+2, last3-1, last3+1, last2+1, tags+1, tags+2, tags+1 tags+2, "
    "tag-1 tags+1, tags0 tags+1, tag-1 tags0 tags+1, word0 tags+1, word0 tags+1 tags+2, "
    "word-1 word0, word0 word+1, word-1 tags0, tags0 word+1, word-2 tag-1 tags0, last20 tags+1"
).split(", ")
# A word's rarer tags are mostly slips in the treebank.
_LEAST_SHARE = 0.03
_FIELD_COUNT, _FIRST_OWN = len(_FIELDS), len(_WINDOW) * len(_FIELDS)


class Text(NamedTuple):
    """Sentences for kernels: running word `w` is described by the FORM `forms[ids[w]]`."""

    forms: Array
    ids: Array
    offsets: Array


def tag_sets(words: Array, tags: Array) -> tuple[Array, Array]:
    """The distinct keys among `words`, and for each the key of its usual tags, commonest first."""
    keys, numbers, totals = np.unique(words, return_inverse=True, return_counts=True)
    size = int(tags.max(initial=0)) + 1
    pairs, counts = np.unique(numbers * size + tags, return_counts=True)
    owners, own_tags = np.divmod(pairs, size)
    order = np.lexsort((-counts, owners))
    usual = order[counts[order] >= _LEAST_SHARE * totals[owners[order]]]
    lengths = np.bincount(owners[usual], minlength=len(keys))
    return keys, row_keys(Ragged.from_lengths(frozen(own_tags[usual]), lengths))


@kernel
def tag_sentences(learner: Learner, text: Text, order: Array, gold: Array, words: Array) -> None:
    """Fill `tag` in the WORD records of the sentences in `order`. Training learns from `gold`."""
    atoms = learner.atoms
    for row in order:
        start, stop = text.offsets[row], text.offsets[row + 1]
        # In a sentence with no capitals, their lack says nothing about a word.
        cased = False
        for w in range(start, stop):
            cased |= text.forms[text.ids[w]].has_capital
        for w in range(start, stop):
            atoms[:_FIRST_OWN] = 0
            for other in range(max(start, w - 2), min(stop, w + 3)):
                form, near = text.forms[text.ids[other]], atoms[(other - w + 2) * _FIELD_COUNT :]
                near[0], near[1], near[2] = form.word, form.tags, form.last2
                near[3], near[4] = form.last3, form.shape
            form, form_atoms = text.forms[text.ids[w]], atoms[_FIRST_OWN:]
            form_atoms[0], form_atoms[1], form_atoms[2] = form.first1, form.first2, form.first3
            form_atoms[3], form_atoms[4], form_atoms[5] = form.last1, form.last4, form.last5
            form_atoms[6] = words[w - 1].tag if w > start else -1
            form_atoms[7] = words[w - 2].tag if w > start + 1 else -1
            form_atoms[8] = cased
            score_classes(learner)
            words[w].tag = best_class(learner.scores, -1)
            if is_training(learner):
                right = wide(gold[w].tag)
                correct(learner, right, best_class(learner.scores, right))
