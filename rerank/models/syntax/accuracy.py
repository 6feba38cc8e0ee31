"""How well an annotator does on a treebank."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.text import Sentences
from rerank.data.words import phrase_tree
from rerank.models.syntax.annotator import Annotator
from rerank.models.syntax.entries import AS_GIVEN
from rerank.models.syntax.treebanks import Paths, as_columns, read_entries
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import some
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.progress import log


@dataclass(frozen=True)
class Accuracy:
    """An annotator's accuracy in percent, punctuation included. What cannot be measured is None."""

    words: int
    """The number of words in the treebank."""
    tags: float
    """The share of words with the right tag."""
    uas: float | None = None
    """The unlabelled attachment score: the share of words with the right head."""
    las: float | None = None
    """The labelled attachment score. Subtypes of relations are ignored."""
    brackets: float | None = None
    """F1 of labelled spans, against a treebank of brackets."""


@checked
@takes_jobs
def measure_accuracy(
    annotator: Annotator,
    treebanks: Paths,
    *,
    lowercase: bool = False,
    head_rules: PathLike | None = None,
    jobs: int | None = None,
) -> Accuracy:
    """Measure an annotator against a treebank, of which it gets only the tokens.

    The treebank is converted as the annotator's own was.

    Args:
        annotator: The annotator to measure.
        treebanks: One or more CoNLL-U or Penn bracket files.
        lowercase: Whether to give the annotator the tokens in lower case.
        head_rules: A file of head rules, for brackets whose labels are not the Penn Treebank's.
        jobs: The number of threads; by default, one for each core.

    Example:
        >>> from pathlib import Path
        >>> from rerank.models.syntax import GivenParses, measure_accuracy
        >>> _ = Path("trees.mrg").write_text("(S (NP (DT the) (NN cat)) (VP (VBD sat)))")
        >>> measure_accuracy(GivenParses.read("trees.mrg"), "trees.mrg")
        Accuracy(words=3, tags=100.0, uas=100.0, las=100.0, brackets=100.0)
    """
    entries = list(read_entries(treebanks, head_rules, getattr(annotator, "scheme", AS_GIVEN)))
    text, gold = as_columns(entries)
    if lowercase:
        text = Sentences([word.lower() for word in text.words], text.ids)
    if set(gold.tag_names).isdisjoint(annotator.tag_set):
        log.warning(
            "the treebank's tags, such as %s, are not the annotator's", some(gold.tag_names)
        )
    found = annotator.annotate(text)
    tags = np.equal(*(np.array(side.tag_names)[side.tags.ids.values] for side in (gold, found)))
    if not (gold.has_trees and found.has_trees):
        return Accuracy(len(tags), 100 * float(tags.mean()))
    heads = gold.heads.values == found.heads.values
    labelled = heads & (_relations(gold) == _relations(found))
    brackets = None
    if entries[0].depth == "phrases":
        wanted, given = _spans(text, gold), _spans(text, found)
        brackets = 200 * (wanted & given).total() / (wanted.total() + given.total())
    shares = [100 * float(right.mean()) for right in (tags, heads, labelled)]
    return Accuracy(len(tags), shares[0], shares[1], shares[2], brackets)


def _relations(annotations: Annotations) -> Array:
    names = np.array([name.partition(":")[0] for name in annotations.relation_names])
    relations: Array = names[annotations.relations.ids.values]
    return relations


def _spans(text: Sentences, annotations: Annotations) -> Counter[tuple[int, str, int, int]]:
    return Counter(
        (row, node.label, node.start, node.stop)
        for row, tokens in enumerate(text)
        for node in phrase_tree(annotations.sentence(row, tokens)) or ()
        if node.children
    )
