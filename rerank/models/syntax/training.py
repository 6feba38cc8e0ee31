"""Training the built-in annotator on a treebank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.keys import look_up
from rerank.data.text import Sentences
from rerank.data.words import ROOT, Word
from rerank.models.syntax import labeller, parser, tagger
from rerank.models.syntax.builtin import BuiltinAnnotator, label, parse
from rerank.models.syntax.entries import Entry, Scheme
from rerank.models.syntax.forms import describe
from rerank.models.syntax.perceptron import Learner, Perceptron
from rerank.models.syntax.projection import POSSESSOR, lift_crossing_branches
from rerank.models.syntax.restyle import Style
from rerank.models.syntax.tagger import Text
from rerank.models.syntax.treebanks import Paths, read_entries
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.hashing import index_keys
from rerank.runtime.parallel import takes_jobs, thread_map

EPOCHS = 12
_FOLDS = 5
# Every class is scored for every word, so a column of lemmas in place of tags would take days.
_MAX_CLASSES = 2000


@checked
@takes_jobs
def train_annotator(
    treebanks: Paths,
    like: Sentences | None = None,
    *,
    head_rules: PathLike | None = None,
    epochs: int = EPOCHS,
    seed: int = 0,
    jobs: int | None = None,
    function_heads: bool = False,
    specific_tags: bool = False,
) -> BuiltinAnnotator:
    """Train the built-in tagger and parser on a treebank.

    Each sentence is learnt twice: as it stands, and in the style of the text to be annotated.

    Args:
        treebanks: One or more CoNLL-U or Penn bracket files.
        like: A sample of the text to be annotated, whose case and tokenisation are imitated. By
            default the second copy is in lower case.
        head_rules: A file of head rules, for brackets whose labels are not the Penn Treebank's.
        epochs: The number of passes over the treebank.
        seed: The seed for the order of the sentences.
        jobs: The number of threads; by default, one for each core.
        function_heads: For CoNLL-U, whether prepositions and auxiliaries become heads.
        specific_tags: For CoNLL-U, whether tags come from XPOS, such as `VBZ`, and not from UPOS,
            such as `VERB`.

    Example:
        >>> from pathlib import Path
        >>> from rerank import Sentences
        >>> from rerank.models.syntax import train_annotator
        >>> _ = Path("trees.mrg").write_text("(S (NP (DT the) (NN cat)) (VP (VBD sat))) " * 10)
        >>> train_annotator("trees.mrg").annotate(Sentences.from_lines(["the dog sat"])).tags[0]
        ['DT', 'NN', 'VBD']
    """
    scheme = Scheme(function_heads, specific_tags)
    with progress.task("Reading the treebank"):
        entries = list(read_entries(treebanks, head_rules, scheme))
        style = Style() if like is None else Style.of(like)
        lessons = _Lessons.of(entries, [style.apply(entry) for entry in entries], epochs, seed)
    gold, depth = lessons.gold, entries[0].depth
    for kind, names in (("tags", gold.tag_names), ("relations", gold.relation_names)):
        if len(names) > _MAX_CLASSES:
            cause = f"it has {len(names):,} different {kind}; are its columns in order?"
            raise RerankError(cause, entries[0].file)
    fields = {"tags": [], "dependencies": ["head", "relation"]}.get(
        depth, ["head", "spine", "level", "relation"]
    )
    folds = range(_FOLDS if fields else 0)
    with progress.task("Training the tagger and parser", 1 + len(folds) + len(fields)) as advance:
        models, words = {}, gold.words.values.copy()
        # The parser learns from tags with the mistakes that it will meet: each fold's come from a
        # tagger that did not see it.
        for fold, model in zip(
            [None, *folds], thread_map(lessons.tagger, [None, *folds]), strict=True
        ):
            if fold is None:
                models["tag"] = model
            else:
                order = frozen(np.flatnonzero(lessons.folds == fold))
                tagger.tag_sentences(model.learner(tagger.ATOMS), lessons.text, order, words, words)
            advance(1)
        trained = thread_map(lambda field: lessons.model_of(field, words), fields)
        for field, model in zip(fields, trained, strict=True):
            models[field] = model
            advance(1)
    known = tagger.tag_sets(lessons.text.forms["word"], gold.words.values["tag"])
    labels = gold.tag_names, gold.relation_names, gold.spine_names
    return BuiltinAnnotator(*labels, *known, models, scheme)


@dataclass(frozen=True)
class _Lessons:
    """The treebank twice over: as it stands, and restyled."""

    text: Text
    gold: Annotations
    folds: Array
    epochs: list[Array]

    @classmethod
    def of(cls, original: list[Entry], restyled: list[Entry], epochs: int, seed: int) -> "_Lessons":
        sentences = [_simplified(entry.words) for entry in original + restyled]
        # Makes sure of the labels that inference looks for.
        labels = [Word("", original[0].words[0].tag, relation=name) for name in ("root", "dep")]
        gold = Annotations.from_words([*sentences, labels]).slice(0, len(sentences))
        words = gold.words.values.copy()
        if original[0].depth != "tags":
            lift_crossing_branches(words, gold.words.offsets)
        text = Sentences.from_tokens([word.form for word in words] for words in sentences)
        forms = describe(text.words)[text.ids.values]
        folds = np.tile(np.arange(len(original)) * _FOLDS // len(original), 2)
        # A word's known tags come from the other folds, so that some words are new, as in use.
        for fold in range(_FOLDS):
            inside = np.repeat(folds == fold, text.lengths)
            keys, sets = tagger.tag_sets(forms["word"][~inside], words["tag"][~inside])
            found = look_up(index_keys(keys), forms["word"][inside])
            forms["tags"][inside] = np.append(sets, 0)[found]
        rng, count = np.random.default_rng(seed), len(original)
        orders = [
            rng.permutation(count) + count * rng.integers(2, size=count) for _ in range(epochs)
        ]
        ids = frozen(np.arange(len(forms)), np.int32)
        return cls(
            Text(frozen(forms), ids, text.ids.offsets), gold.with_values(words), folds, orders
        )

    def tagger(self, without_fold: int | None) -> Perceptron:
        gold, words = self.gold.words.values.copy(), self.gold.words.values.copy()

        def run(learner: Learner, order: Array) -> None:
            tagger.tag_sentences(learner, self.text, order, gold, words)

        epochs = [order[self.folds[order] != without_fold] for order in self.epochs]
        classes = len(self.gold.tag_names)
        return Perceptron.train(tagger.TEMPLATES, tagger.ATOMS, classes, len(gold), epochs, run)

    def model_of(self, field: str, tagged: Array) -> Perceptron:
        """The parser, or a labeller."""
        words = tagged.copy()
        if field == "head":
            return Perceptron.train(
                parser.TEMPLATES,
                parser.ATOMS,
                parser.MOVES,
                len(words),
                self.epochs,
                lambda learner, order: parse(learner, self.text, order, tagged, words),
            )
        labels = tagged[field].astype(np.int64)
        names = {"relation": self.gold.relation_names, "spine": self.gold.spine_names}
        return Perceptron.train(
            labeller.TEMPLATES + (labeller.LEVEL_TEMPLATES if field == "level" else []),
            labeller.ATOMS,
            len(names[field]) if field in names else int(labels.max()) + 1,
            len(words),
            self.epochs,
            lambda learner, order: label(learner, self.text, order, words, labels, labels),
        )


def _simplified(words: Sequence[Word]) -> list[Word]:
    """With anchors at the heads, and relations without the subtypes that projection ignores."""

    def relation(word: Word) -> str:
        name = word.relation if word.relation == POSSESSOR else word.relation.partition(":")[0]
        return "root" if word.head == ROOT else "dep" if name == "root" else name

    return [word._replace(anchor=word.head, relation=relation(word)) for word in words]
