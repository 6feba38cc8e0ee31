"""A TAG elementary tree for each word, cut from its sentence's headed phrase tree.

A word keeps its spine, with a substitution node (↓) for each complement. A complement, or the top
word, has an initial tree. Any other word has an auxiliary tree, whose root and foot (*) are the
phrase that it adjoins to:

    (S NP↓ (VP VERB◇ NP↓))        (NP ADJ◇ NP*)        (VP VP* (PP ADP◇ NP↓))
"""

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.keys import join, word_keys
from rerank.data.words import ROOT
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel
from rerank.runtime.ragged import Ragged


def elementary_keys(annotations: Annotations) -> Array:
    """For each running word, a key that is equal for equal trees."""
    annotations.require_trees()
    spines = [spine.split() for spine in annotations.spine_names]
    labels = Ragged.from_lengths(
        word_keys(label for spine in spines for label in spine), list(map(len, spines))
    )
    words, tags = annotations.words, frozen(word_keys(annotations.tag_names))
    keys = np.empty(len(words.values), np.int64)
    _cut(words.values, words.offsets, tags, labels.values, labels.offsets, keys)
    return keys


@kernel
def _cut(
    words: Array, offsets: Array, tags: Array, labels: Array, spines: Array, keys: Array
) -> None:
    for row in range(len(offsets) - 1):
        sentence, row_keys = words[offsets[row] : offsets[row + 1]], keys[offsets[row] :]
        for w, word in enumerate(sentence):
            row_keys[w] = tags[word.tag]
            for label in labels[spines[word.spine] : spines[word.spine + 1]]:
                row_keys[w] = join(row_keys[w], label)
            if word.anchor != ROOT and not word.argument:
                site = labels[spines[sentence[word.anchor].spine] + word.level]
                row_keys[w] = join(join(row_keys[w], w < word.anchor), site)
        for w, word in enumerate(sentence):
            if word.anchor != ROOT and word.argument:
                is_bare = spines[word.spine] == spines[word.spine + 1]
                top = tags[word.tag] if is_bare else labels[spines[word.spine + 1] - 1]
                place = 2 * (word.level + 1) + (w < word.anchor)
                row_keys[word.anchor] = join(join(row_keys[word.anchor], place), top)
