"""Labels for the words of a finished dependency tree: relations, spines and levels."""

import numpy as np

from rerank.data.words import ROOT
from rerank.models.syntax.perceptron import Learner, best_class, correct, is_training, score_classes
from rerank.models.syntax.projection import rise_outwards
from rerank.models.syntax.tagger import Text
from rerank.runtime.arrays import Array, record
from rerank.runtime.kernels import helper, kernel, wide

# The word, its head, the head's head, its own first and last dependents, its sisters on either
# side, and the words beside it. A name alone is the tag, and `.w` the word.
_SLOTS = "own head grand first last before after previous next".split()
_MORE = ("suffix", "distance", "dependents", "head.dependents", "spine", "head.spine", "outer")
ATOMS = (*(slot + field for slot in _SLOTS for field in ("", ".w")), *_MORE)
TEMPLATES = (
    "own, own.w, own suffix, own head distance, own.w head, own head.w, own.w distance, "
    "own.w head.w, own head grand, own first last, own head first.w, own head last.w, "
    "own head before distance, own head after distance, own head before.w, own head after.w, "
    "own previous next, own previous.w, own dependents, own head dependents, "
    "own distance head.dependents, head.w first.w own"
).split(", ")
LEVEL_TEMPLATES = (
    "head.spine, head.spine spine distance, head.spine own distance, head.spine own.w, "
    "head.spine spine outer, head.spine spine before after, head.spine own head.dependents"
).split(", ")
FAMILY = record(**dict.fromkeys(("first", "last", "before", "after", "dependents"), np.int64))
_NONE = -1
_FIRST_MORE = 2 * len(_SLOTS)


@kernel
def label_sentences(
    learner: Learner,
    text: Text,
    order: Array,
    words: Array,
    family: Array,
    forbidden: Array,
    labels: Array,
) -> None:
    """Fill `labels` from the tags and anchors in `words`; in training, learn from `labels`.

    A word gets any label but the one in `forbidden`. `family` is as long as a sentence can be.
    """
    for row in order:
        start, stop = text.offsets[row], text.offsets[row + 1]
        sentence = words[start:stop]
        _find_families(sentence, family)
        for w in range(start, stop):
            _describe(learner.atoms, text.forms, text.ids[start:stop], sentence, family, w - start)
            score_classes(learner)
            if is_training(learner):
                correct(learner, wide(labels[w]), best_class(learner.scores, wide(labels[w])))
            else:
                labels[w] = best_class(learner.scores, wide(forbidden[w]))


@kernel
def settle_levels(words: Array, offsets: Array, spine_lengths: Array, reach: Array) -> None:
    """Make predicted levels into a tree: within their anchors' spines, and never crossing."""
    for row in range(len(offsets) - 1):
        sentence = words[offsets[row] : offsets[row + 1]]
        for word in sentence:
            top = 0 if word.anchor == ROOT else spine_lengths[sentence[word.anchor].spine] - 1
            word.level = min(word.level, top)
        rise_outwards(sentence, reach)


@helper
def _find_families(sentence: Array, family: Array) -> None:
    for item in family[: len(sentence)]:
        item.first = item.last = item.before = item.after = _NONE
        item.dependents = 0
    for position, word in enumerate(sentence):
        if word.anchor != ROOT:
            head = family[word.anchor]
            if head.last == _NONE:
                head.first = position
            else:
                family[position].before, family[head.last].after = head.last, position
            head.last = position
            # One bit for each tag among the dependents on each side.
            head.dependents |= 1 << (2 * word.tag + (position < word.anchor)) % 63


@helper
def _describe(
    atoms: Array, forms: Array, ids: Array, sentence: Array, family: Array, w: int
) -> None:
    relatives, head = family[w], wide(sentence[w].anchor)
    grand = _NONE if head == ROOT else wide(sentence[head].anchor)
    slots = (
        w,
        head,
        grand,
        relatives.first,
        relatives.last,
        relatives.before,
        relatives.after,
        w - 1,
        w + 1,
    )
    for slot, position in enumerate(slots):
        present = 0 <= position < len(sentence)
        atoms[2 * slot] = sentence[position].tag if present else -1
        atoms[2 * slot + 1] = forms[ids[position]].word if present else -1
    more = atoms[_FIRST_MORE:]
    more[0], more[2], more[4] = forms[ids[w]].last3, relatives.dependents, sentence[w].spine
    more[1] = more[3] = more[5] = more[6] = 0
    if head != ROOT:
        more[1], more[3] = max(-3, min(w - head, 3)), family[head].dependents
        more[5] = sentence[head].spine
        more[6] = (
            (1 + (relatives.before == _NONE)) * -1 if w < head else 1 + (relatives.after == _NONE)
        )
