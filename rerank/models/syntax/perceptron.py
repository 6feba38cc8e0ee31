"""An averaged perceptron over hashed features, which the tagger, parser and labeller share.

A caller describes a decision by filling an array of atoms, such as a word's key or a tag's number.
A template names up to four atoms, and their hash is where the weights of all classes start.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.runtime.arrays import Array, frozen
from rerank.runtime.hashing import BASE, mix
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.storage import storable

_ATOMS_PER_TEMPLATE = 4
_RECENT = 1 << 13
# One in this many features sits out each training decision, so that no weight is leant on.
_DROPOUT = 8
# A right answer that wins by less than this is trained on too.
MARGIN = 16.0


class Learner(NamedTuple):
    """A perceptron and its work arrays, for one thread's kernels."""

    templates: Array
    weights: Array
    history: Array
    """Each update times the step that it came at; empty when not training."""
    step: Array
    atoms: Array
    places: Array
    scores: Array
    recent_keys: Array
    recent_scores: Array
    """Scores by the key of their atoms. In an n-best list most decisions have just been made."""


@storable("perceptron")
@dataclass(frozen=True, eq=False)
class Perceptron:
    templates: Sequence[str]
    """Each is the names of its atoms, with spaces between."""
    classes: int
    weights: Array

    @classmethod
    def train(
        cls,
        templates: Sequence[str],
        atoms: Sequence[str],
        classes: int,
        decisions: int,
        epochs: Sequence[Array],
        run: Callable[[Learner, Array], object],
    ) -> "Perceptron":
        """Call `run` with each epoch's sentence numbers, which hold about `decisions`."""
        size = 1 << min(max((decisions * 32).bit_length(), 14), 22)
        model = cls(list(templates), classes, np.zeros(size + classes, np.float32))
        learner = model.learner(atoms)._replace(history=np.zeros(len(model.weights)))
        for order in epochs:
            run(learner, frozen(order, np.int64))
        model.weights[:] -= learner.history / max(learner.step[0], 1)
        return model

    def learner(self, atoms: Sequence[str]) -> Learner:
        """`atoms` names the places of `Learner.atoms`. One more, always 0, pads templates."""
        numbers = np.full((len(self.templates), _ATOMS_PER_TEMPLATE), len(atoms))
        for row, template in zip(numbers, self.templates, strict=True):
            row[: len(template.split())] = [atoms.index(name) for name in template.split()]
        return Learner(
            numbers,
            self.weights,
            np.zeros(0),
            np.zeros(1, np.int64),
            np.zeros(len(atoms) + 1, np.int64),
            np.zeros(len(numbers), np.int64),
            np.zeros(self.classes, np.float32),
            np.zeros(_RECENT, np.int64),
            np.empty((_RECENT, self.classes), np.float32),
        )


@helper
def is_training(learner: Learner) -> bool:
    return len(learner.history) > 0


@kernel
def score_classes(learner: Learner) -> None:
    """Fill `scores` from `atoms`."""
    key = 0
    for atom in learner.atoms:
        key = (key + 1) * BASE + atom
    key = mix(key) | 1
    slot = key >> 1 & _RECENT - 1
    recent = learner.recent_scores[slot]
    if learner.recent_keys[slot] != key or is_training(learner):
        learner.recent_keys[slot] = key
        _add_weights(learner, recent)
    for label in range(len(recent)):
        learner.scores[label] = recent[label]


@helper
def _add_weights(learner: Learner, scores: Array) -> None:
    places = learner.places
    mask = len(learner.weights) - len(scores) - 1
    for template in range(len(places)):
        key = template
        for column in range(_ATOMS_PER_TEMPLATE):
            key = (key + 1) * BASE + learner.atoms[np.uint64(learner.templates[template, column])]
        places[template] = mix(key) & mask
    if is_training(learner):
        learner.step[0] += 1
        for template in range(len(places)):
            if mix(learner.step[0] * len(places) + template) % _DROPOUT == 0:
                places[template] = -1
    scores[:] = 0
    for place in places:
        if place >= 0:
            weights = learner.weights[place : place + len(scores)]
            for label in range(len(scores)):
                scores[label] += weights[label]


@helper
def best_class(scores: Array, excluded: int) -> int:
    """The first of the highest, other than `excluded` unless that is all there is."""
    best = 1 if excluded == 0 and len(scores) > 1 else 0
    for label in range(len(scores)):
        if label != excluded and scores[label] > scores[best]:
            best = label
    return best


@kernel
def correct(learner: Learner, right: int, rival: int) -> None:
    """Move the last decision towards `right`, unless that already wins by the margin."""
    if learner.scores[right] - learner.scores[rival] >= MARGIN:
        return
    for place in learner.places:
        if place >= 0:
            learner.weights[place + right] += 1
            learner.weights[place + rival] -= 1
            learner.history[place + right] += learner.step[0]
            learner.history[place + rival] -= learner.step[0]
