"""The built-in annotator: a tagger, a parser and labellers, fast enough for whole n-best lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerank.data.annotations import WORD, Annotations
from rerank.data.keys import look_up
from rerank.data.text import Sentences
from rerank.data.words import ROOT
from rerank.models.syntax import labeller, parser, tagger
from rerank.models.syntax.annotator import Annotator
from rerank.models.syntax.entries import AS_GIVEN, Scheme
from rerank.models.syntax.forms import describe
from rerank.models.syntax.perceptron import Learner, Perceptron
from rerank.models.syntax.projection import ARGUMENTS, project
from rerank.models.syntax.tagger import Text
from rerank.runtime import storage
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.files import PathLike
from rerank.runtime.hashing import index_keys
from rerank.runtime.parallel import chunks, takes_jobs, thread_map
from rerank.runtime.storage import storable

_SENTENCES_PER_CHUNK = 2000
ANY_LABEL = -1


@checked
@storable("builtin-annotator")
@dataclass(frozen=True, eq=False)
class BuiltinAnnotator(Annotator):
    """The built-in tagger and parser, from `train_annotator` or `load`."""

    tag_names: Sequence[str]
    """The tags that it can give."""
    relation_names: Sequence[str]
    """The dependency relations that it can give."""
    spine_names: Sequence[str]
    """The spines that it can give, as in `Word.spine`."""
    known_words: Array
    """A hash of each word that it knows from training."""
    tag_sets: Array
    """For each of `known_words`, the set of tags that it had in training."""
    models: Mapping[str, Perceptron]
    """The classifiers, by the field of `Word` that each fills.

    If there is none for `spine`, phrases are projected from the dependencies.
    """
    scheme: Scheme = AS_GIVEN
    """How its treebank was converted: the `function_heads` and `specific_tags` of training."""

    @classmethod
    def load(cls, path: PathLike) -> "BuiltinAnnotator":
        """Load a saved annotator.

        Args:
            path: A file from `save` or from `rerank syntax train`.
        """
        return storage.load(path, cls)

    def save(self, path: PathLike) -> None:
        """Save the annotator.

        Args:
            path: The `.npz` file to write.
        """
        storage.save(path, self)

    @property
    def has_trees(self) -> bool:
        return "head" in self.models

    @property
    def tag_set(self) -> Sequence[str]:
        return self.tag_names

    @takes_jobs
    def analyse(self, text: Sentences, jobs: int | None) -> Annotations:
        used = np.flatnonzero(np.bincount(text.ids.values))
        forms = describe([text.words[word] for word in used.tolist()])
        forms["tags"] = np.append(self.tag_sets, 0)[look_up(self._index, forms["word"])]
        numbers = np.zeros(len(text.words), np.int32)
        numbers[used] = np.arange(len(used))
        ids, words = text.mapped(numbers), np.zeros(len(text.ids.values), WORD)

        def fill(span: tuple[int, int]) -> None:
            part = ids.slice(*span)
            span_words = words[ids.offsets[span[0]] : ids.offsets[span[1]]]
            self._fill(Text(frozen(forms), part.values, part.offsets), span_words)

        list(thread_map(fill, chunks(len(text), _SENTENCES_PER_CHUNK)))
        names = self.tag_names, self.relation_names, self.spine_names
        annotations = Annotations(ids.with_values(words), *names, self.has_trees)
        if self.has_trees and "spine" not in self.models:
            return project(annotations, projective=True)
        return annotations

    @cached_property
    def _index(self) -> Array:
        return index_keys(self.known_words)

    def _fill(self, text: Text, words: Array) -> None:
        order = frozen(np.arange(len(text.offsets) - 1))
        tagger.tag_sentences(self.models["tag"].learner(tagger.ATOMS), text, order, words, words)
        words["head"] = words["anchor"] = ROOT
        if not self.has_trees:
            return
        parse(self.models["head"].learner(parser.ATOMS), text, order, words, words)
        words["anchor"] = words["head"]
        if "spine" in self.models:
            self._add_phrases(text, order, words)
        is_root = words["head"] == ROOT
        root = self.relation_names.index("root")
        self._label("relation", text, order, words, np.where(is_root, ANY_LABEL, root))
        words["relation"][is_root] = root
        arguments = np.array([name in ARGUMENTS for name in self.relation_names])
        words["argument"] = arguments[words["relation"]]

    def _add_phrases(self, text: Text, order: Array, words: Array) -> None:
        is_root, starts = words["head"] == ROOT, np.repeat(text.offsets[:-1], np.diff(text.offsets))
        heads_a_phrase = is_root.copy()
        heads_a_phrase[(starts + words["head"])[~is_root]] = True
        bare = self.spine_names.index("")
        self._label("spine", text, order, words, np.where(heads_a_phrase, bare, ANY_LABEL))
        self._label("level", text, order, words, np.full(len(words), ANY_LABEL))
        lengths = np.array([len(spine.split()) for spine in self.spine_names])
        labeller.settle_levels(words, text.offsets, lengths, np.empty(len(words), np.int32))

    def _label(self, field: str, text: Text, order: Array, words: Array, forbidden: Array) -> None:
        labels = np.empty(len(words), np.int64)
        label(self.models[field].learner(labeller.ATOMS), text, order, words, forbidden, labels)
        words[field] = labels


def parse(learner: Learner, text: Text, order: Array, gold: Array, words: Array) -> None:
    state = np.empty(np.diff(text.offsets).max() + 1, parser.PROGRESS)
    parser.parse_sentences(learner, text, order, gold, words, state)


def label(
    learner: Learner, text: Text, order: Array, words: Array, forbidden: Array, labels: Array
) -> None:
    family = np.empty(np.diff(text.offsets).max(), labeller.FAMILY)
    labeller.label_sentences(learner, text, order, words, family, forbidden, labels)
