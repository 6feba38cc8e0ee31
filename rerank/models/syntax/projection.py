"""Phrase structure from dependencies.

A word heads a phrase named after its tag. Its dependents join in layers, by their relations:

    (SBAR that (S (NP she) (VP is (PP in (NP (NP the house) (PP of (NP cards)))))))

A dependent never joins below one that is nearer to the head, so branches do not cross.
"""

from dataclasses import replace

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.words import ROOT
from rerank.runtime.arrays import Array, copied, record
from rerank.runtime.kernels import helper, kernel, wide

# Universal Dependencies' names, and then the older Stanford ones.
_SUBJECTS = "nsubj csubj expl nsubjpass csubjpass"
ARGUMENTS = frozenset(f"{_SUBJECTS} obj iobj ccomp xcomp dobj pobj pcomp".split())
POSSESSOR = "nmod:poss"
# A dependent by one of these is a bare word, unless it has dependents of its own.
_BARE = (
    "amod aux case cc clf compound cop det fixed flat goeswith mark nummod punct auxpass neg nn "
    "num possessive prt"
).split()
# Each layer's label, or None to repeat the one below, and the relations that join there.
_LAYERS = (
    (None, ""),
    (None, "nmod acl appos conj list rcmod"),
    ("PP", "case"),
    ("VP", "cop"),
    ("S", _SUBJECTS),
    ("SBAR", "mark"),
    (None, "cc parataxis discourse vocative"),
)
# Punctuation joins the highest layer that there is.
_TOPMOST = len(_LAYERS)
# Universal tags, and then the Penn Treebank's.
_PHRASES = {
    "NP": "NOUN PROPN PRON NUM DET SYM NN NNS NNP NNPS PRP PRP$ CD DT WP WDT EX",
    "VP": "VERB AUX VB VBD VBG VBN VBP VBZ MD",
    "ADJP": "ADJ JJ JJR JJS",
    "ADVP": "ADV RB RBR RBS WRB",
    "PP": "ADP IN TO",
    "INTJ": "INTJ UH",
    "XP": "",
}
KNOWN_TAGS = frozenset(" ".join(["PUNCT PART CCONJ SCONJ X", *_PHRASES.values()]).split())
KNOWN_RELATIONS = ARGUMENTS.union(
    _BARE, "root obl advmod advcl dep prep".split(), *(names.split() for _, names in _LAYERS)
)
_RELATION = record(layer=np.int8, bare=np.bool_, argument=np.bool_)


def project(annotations: Annotations, projective: bool = False) -> Annotations:
    """The same dependencies, with phrases. `projective` promises that no branches cross."""
    words, offsets = copied(annotations.words.values), annotations.words.offsets
    words["anchor"] = words["head"]
    if not projective:
        lift_crossing_branches(words, offsets)
    relations = np.array(list(map(_describe, annotations.relation_names)), _RELATION)
    layers, reach = np.empty(len(words), np.int32), np.empty(len(words), np.int32)
    _join_in_layers(words, offsets, relations, layers, reach)
    phrases = np.array(list(map(_phrase_number, annotations.tag_names)), np.int32)
    codes = phrases[words["tag"]] << len(_LAYERS) | layers
    present = np.flatnonzero(np.bincount(codes))
    words["spine"] = np.searchsorted(present, codes)
    spines = [_spine(*divmod(code, 1 << len(_LAYERS))) for code in present.tolist()]
    return replace(annotations.with_values(words), spine_names=spines)


def _describe(relation: str) -> tuple[int, bool, bool]:
    name = "det" if relation == POSSESSOR else relation.partition(":")[0].lower()
    layer = next((n for n, (_, names) in enumerate(_LAYERS) if name in names.split()), 0)
    return _TOPMOST if name == "punct" else layer, name in _BARE, name in ARGUMENTS


def _phrase_number(tag: str) -> int:
    fitting = (n for n, tags in enumerate(_PHRASES.values()) if tag in tags.split())
    return next(fitting, len(_PHRASES) - 1)


def _spine(phrase: int, layers: int) -> str:
    labels = [list(_PHRASES)[phrase]]
    for layer, (label, _) in enumerate(_LAYERS[1:], 1):
        if layers >> layer & 1:
            labels.append(label or labels[-1])
    return " ".join(labels) if layers else ""


@kernel
def lift_crossing_branches(words: Array, offsets: Array) -> None:
    """Move anchors up until every subtree is a span."""
    for row in range(len(offsets) - 1):
        sentence = words[offsets[row] : offsets[row + 1]]
        lifted = True
        while lifted:
            lifted = False
            for dependent in range(len(sentence)):
                if _crosses(sentence, dependent):
                    sentence[dependent].anchor = sentence[sentence[dependent].anchor].anchor
                    lifted = True


@helper
def _crosses(sentence: Array, dependent: int) -> bool:
    anchor = wide(sentence[dependent].anchor)
    if anchor == ROOT:
        return False
    for between in range(min(anchor, dependent) + 1, max(anchor, dependent)):
        above = between
        while above != ROOT and above != anchor:
            above = wide(sentence[above].anchor)
        if above == ROOT:
            return True
    return False


@kernel
def _join_in_layers(
    words: Array, offsets: Array, relations: Array, layers: Array, reach: Array
) -> None:
    """Fill `level` and `argument`, and for each word the bit set of the `layers` that it has."""
    for row in range(len(offsets) - 1):
        start, stop = offsets[row], offsets[row + 1]
        sentence, sentence_layers = words[start:stop], layers[start:stop]
        for w, word in enumerate(sentence):
            relation = relations[word.relation]
            word.level, word.argument = relation.layer, relation.argument
            sentence_layers[w] = word.anchor == ROOT or not relation.bare
        for word in sentence:
            if word.anchor != ROOT:
                sentence_layers[word.anchor] |= 1 if word.level == _TOPMOST else 1 | 1 << word.level
        rise_outwards(sentence, reach)
        for word in sentence:
            layer, word.level = wide(word.level), 0
            for above_first in range(1, layer + 1 if word.anchor != ROOT else 0):
                word.level += sentence_layers[word.anchor] >> above_first & 1


@helper
def rise_outwards(sentence: Array, reach: Array) -> None:
    """Raise each word's `level` to that of any sister between it and their anchor."""
    for direction in (1, -1):
        reach[: len(sentence)] = 0
        for step in range(len(sentence)):
            position = step if direction == 1 else len(sentence) - 1 - step
            word = sentence[position]
            if word.anchor != ROOT and (position - word.anchor) * direction > 0:
                word.level = reach[word.anchor] = max(reach[word.anchor], word.level)
