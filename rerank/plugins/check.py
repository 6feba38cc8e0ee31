"""A conformance check for plugin authors' own tests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.derivations import NO_CHILD, NODE, TRANSLATION, Derivations, Rules
from rerank.data.links import LINK
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Sentences
from rerank.data.training import TrainingLists
from rerank.data.words import ROOT, Word
from rerank.formats.gathering import as_bitext, as_lists
from rerank.models.alignment.segmentation import cut_phrases
from rerank.models.syntax.projection import project
from rerank.plugins import fitting, scoring
from rerank.plugins.api import PluginError
from rerank.plugins.needs import TRAINING, check_needs, declared
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Spec, load
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, centred
from rerank.runtime.ragged import Ragged

_TRAIN = {
    "das haus ist klein .": "the house is small .",
    "das boot ist rot .": "the boat is red .",
    "ein haus ist alt .": "a house is old .",
    "ein boot ist klein .": "a boat is small .",
    "das haus": "the house",
}
# What real lists hold: repeats, empty lines, unseen words, marks, and lists of one.
_LISTS = {
    "das boot ist klein .": ["the boat is small .", "the boat small", "", "the boat small"],
    "ein zebra grüßt | []": ["a zebra grüßt | []", "a a a a a a a a a a a a", "zebra"],
    "": [""],
    "haus": ["house"],
}
_PARSE = [
    ("DET", 1, "det"),
    ("NOUN", 3, "nsubj"),
    ("AUX", 3, "cop"),
    ("ADJ", 3, "root"),
    ("PUNCT", 3, "punct"),
]


@checked
def check_feature(
    feature: Spec, lists: NBestLists | None = None, train: Bitext | None = None
) -> dict[str, scoring.Columns]:
    """Check that a feature keeps the contract of `Feature`.

    It must give one finite number for each hypothesis, give the same numbers again, and not depend
    on its batch.

    Args:
        feature: A feature, the name of an installed one, or a plugin file or folder.
        lists: The lists to score; by default, small ones with empty lines, repeats and unseen
            words.
        train: The training text; by default, five sentence pairs.

    Returns:
        For each feature, its columns by key. A feature of one column has the key `""`.

    Raises:
        PluginError: The feature fails, or breaks the contract.

    Example:
        >>> from rerank import check_feature, feature
        >>> @feature
        ... def words(hyp):
        ...     return len(hyp.tokens)
        >>> check_feature(words)["words"][""][:3].tolist()
        [5.0, 3.0, 0.0]
    """
    lists = sample_lists() if lists is None else as_lists(lists)
    train = as_bitext(train) or sample_bitext()
    return {plugin.label: _check(plugin, lists, train) for plugin in load(feature)}


def sample_bitext() -> Bitext:
    source, target = Sentences.from_lines(_TRAIN), Sentences.from_lines(_TRAIN.values())
    links = _diagonal(source.lengths, target.lengths)
    return Bitext(source, target, links, _syntax(source), _syntax(target))


def sample_lists() -> NBestLists:
    """Lists with everything that a feature can need. Each derivation is a single rule."""
    lists = NBestLists.from_texts(_LISTS.values(), source=_LISTS)
    sources, targets = Sentences.from_lines(_LISTS).take(lists.sentence_numbers()), lists.hypotheses
    links = _diagonal(sources.lengths, targets.lengths)
    kinds = np.full(len(targets), TRANSLATION)
    rules = Rules(sources.words, targets.words, sources.ids, targets.ids, links, kinds)
    nodes = (
        [(rule, 0, source, 0, target, NO_CHILD, NO_CHILD)] if source else []
        for rule, (source, target) in enumerate(zip(sources.lengths, targets.lengths, strict=True))
    )
    derivations = Derivations(Ragged.from_rows(nodes, NODE), rules)
    lists = lists.with_columns({"Model": -lists.ranks()})
    return replace(
        lists,
        groups=("a", "a", "b", "c"),
        scores=lists.column("Model"),
        alignments=links,
        phrases=cut_phrases(Bitext(sources, targets, links)),
        derivations=derivations,
        syntax=_syntax(targets),
        source_syntax=_syntax(Sentences.from_lines(_LISTS)),
    )


def _syntax(text: Sentences) -> Annotations:
    """Every sentence is parsed as far as it can be like `the house is small .`."""

    def words(tokens: list[str]) -> Iterator[Word]:
        top = min(len(tokens) - 1, 3)
        for position, form in enumerate(tokens):
            tag, head, relation = _PARSE[min(position, len(_PARSE) - 1)]
            is_top = position == top
            yield Word(form, tag, *((ROOT, "root") if is_top else (min(head, top), relation)))

    return project(Annotations.from_words(list(words(tokens)) for tokens in text))


def _diagonal(source_lengths: Array, target_lengths: Array) -> Ragged:
    sizes = np.minimum(source_lengths, target_lengths).tolist()
    return Ragged.from_rows(([(i, i) for i in range(size)] for size in sizes), LINK)


def _check(plugin: Plugin, lists: NBestLists, train: Bitext) -> scoring.Columns:
    needs = plugin.needs
    check_needs(needs, lists, TRAINING)
    if "train_alignments" not in needs:
        train = replace(train, alignments=None)
    train = replace(
        train,
        source_syntax=declared(train.source_syntax, needs, "source", training=True),
        target_syntax=declared(train.target_syntax, needs, "target", training=True),
    )
    if "train_lists" in needs and not isinstance(train, TrainingLists):
        # The first candidate of each list stands in for its reference.
        gains, references = centred(1.0 * (lists.ranks() == 0), lists.sizes), [lists.texts()]
        train = TrainingLists(
            **vars(train), lists=lists, gains=gains, references=References(references)
        )
    fitted = fitting.fit(plugin, train)
    expected = scoring.score(plugin, fitted, lists)

    def require_same(columns: scoring.Columns, complaint: str) -> None:
        if not scoring.same_columns(expected, columns):
            raise PluginError(f"{plugin.label} {complaint}", *plugin.place())

    again = scoring.score(plugin, fitting.fit(plugin, train), lists)
    require_same(again, "gives other scores when run again; seed it from the hypothesis")
    alone = scoring.score(plugin, fitted, lists, batch=1)
    require_same(alone, "scores a list differently depending on the rest of its batch")
    if fitted.per_string:
        object.__setattr__(fitted, "per_string", False)
        every = scoring.score(plugin, fitted, lists)
        require_same(every, "is marked per_string, but scores equal strings differently")
    return expected
