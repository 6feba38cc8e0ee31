"""The short form of a plugin: a function of one hypothesis."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple, overload

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.derivations import Derivation
from rerank.data.fields import Value
from rerank.data.groups import members_of
from rerank.data.lists import NBestLists
from rerank.data.sparse import Sparse
from rerank.data.words import Chunk, Phrase, chunks, phrase_tree
from rerank.plugins.api import MAX_COLUMNS, Feature, Scores, UnmetNeedError, too_many_columns
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array


class _Annotated:
    """A sentence's syntax. It is there only for a feature that declares the need."""

    __slots__ = ()
    _PREFIX = ""

    tokens: Any
    _lists: NBestLists | None
    _row: int

    @property
    def tags(self) -> list[str]:
        """The part-of-speech tag of each token. It needs `tags`, or `source_tags` on the source."""
        return self._syntax("tags").tags[self._row]

    @property
    def heads(self) -> list[int]:
        """The position of each token's head in the dependency tree, or -1 for the root."""
        return list(self._syntax("trees").heads[self._row].tolist())

    @property
    def relations(self) -> list[str]:
        """The dependency relation of each token to its head."""
        return self._syntax("trees").relations[self._row]

    @property
    def tree(self) -> Phrase | None:
        """The headed phrase tree; None for an empty line."""
        return phrase_tree(self._syntax("trees").sentence(self._row, self.tokens))

    @property
    def chunks(self) -> list[Chunk]:
        """The chunks, which are read off the phrase tree."""
        return chunks(self._syntax("trees").sentence(self._row, self.tokens))

    def _syntax(self, need: str) -> Annotations:
        syntax: Annotations | None = getattr(self._lists, f"{self._PREFIX}syntax", None)
        if syntax is None or (need == "trees" and not syntax.has_trees):
            raise AttributeError(f'that takes @feature(needs=["{self._PREFIX}{need}"])')
        return syntax


class Source(_Annotated):
    """A source sentence, which all its hypotheses share.

    `text` is the source exactly as it came in. `heads`, `relations`, `tree` and `chunks` are there
    for a feature that needs `source_trees`.
    """

    __slots__ = ("_lists", "_row", "_tokens", "text")
    _PREFIX = "source_"

    def __init__(self, lists: NBestLists, row: int) -> None:
        assert lists.source is not None
        self._tokens, self.text = lists.source[row], lists.source.exact_line(row)
        self._lists, self._row = lists, row

    @property
    def tokens(self) -> list[str]:
        """The tokens of the source sentence."""
        # A copy, so that a feature can use it up without robbing the next hypothesis.
        return self._tokens.copy()


class _Sentence(NamedTuple):
    """What the hypotheses of one list share."""

    lists: NBestLists
    number: int
    id: str
    source: Source | None
    batch: "_Batch"
    reads: set[str]
    """Which of the attributes that the text does not decide were read, anywhere in the batch."""


class _Batch:
    def __init__(self, lists: NBestLists) -> None:
        self._lists, self._ids, self._reads = lists, lists.sentence_ids(), set[str]()
        self._members = members_of(lists.groups or ())
        self.document = lru_cache(1)(self._document)

    def sentence(self, number: int) -> _Sentence:
        source = None if self._lists.source is None else Source(self._lists, number)
        return _Sentence(self._lists, number, self._ids[number], source, self, self._reads)

    def _document(self, group: str) -> tuple[list[int], list[tuple["Hypothesis", ...]]]:
        numbers = self._members[group]
        return numbers, [tuple(_whole_list(self.sentence(number))) for number in numbers]


class Hypothesis(_Annotated):
    """One candidate translation, as a function marked with `feature` receives it.

    `heads`, `relations`, `tree` and `chunks` are there for a feature that needs `trees`.

    Example:
        >>> from rerank import NBestLists, feature
        >>> @feature
        ... def length_ratio(hyp):
        ...     return len(hyp.tokens) / max(len(hyp.source.tokens), 1)
        >>> lists = NBestLists.from_texts([["the house", "house"]], source=["das haus"])
        >>> length_ratio.score(lists).tolist()
        [1.0, 0.5]
    """

    __slots__ = ("_lists", "_rank", "_row", "_sentence", "tokens")
    _lists: NBestLists
    tokens: list[str]
    """The text, split at ASCII white space. It may be empty."""

    def __init__(self, tokens: list[str], rank: int, sentence: _Sentence, row: int) -> None:
        self.tokens, self._rank = tokens, rank
        self._sentence, self._lists, self._row = sentence, sentence.lists, row

    def __repr__(self) -> str:
        return f"<Hypothesis {self.rank}: {self.text!r}>"

    @property
    def text(self) -> str:
        """The text as it was written, line breaks included."""
        text = self._lists.hypotheses
        return " ".join(self.tokens) if text.written is None else text.exact_line(self._row)

    @property
    def source(self) -> Source:
        """The source sentence. If the lists have none, reading this skips the feature."""
        if self._sentence.source is None:
            raise UnmetNeedError("source")
        return self._sentence.source

    @property
    def rank(self) -> int:
        """Its place in its list, from 0."""
        self._sentence.reads.add("rank")
        return self._rank

    @property
    def id(self) -> str:
        """The id of its sentence; if the lists have no ids, the sentence's number from 0."""
        self._sentence.reads.add("id")
        return self._sentence.id

    @property
    def group(self) -> str | None:
        """Its sentence's document, speaker or prompt; None if the lists have no groups."""
        self._sentence.reads.add("group")
        groups = self._lists.groups
        return None if groups is None else groups[self._sentence.number]

    @property
    def others(self) -> list["Hypothesis"]:
        """The other candidates of its list, in order."""
        self._sentence.reads.add("others")
        return [hyp for hyp in _whole_list(self._sentence) if hyp._row != self._row]

    @property
    def earlier(self) -> list[tuple["Hypothesis", ...]]:
        """The lists before its own in its group, in order. `earlier[-1][0]` is the first candidate
        of the sentence before. If the lists have no groups, reading this skips the feature.
        """
        place, lists = self._in_document()
        return lists[:place]

    @property
    def later(self) -> list[tuple["Hypothesis", ...]]:
        """The lists after its own in its group, in order."""
        place, lists = self._in_document()
        return lists[place + 1 :]

    def _in_document(self) -> tuple[int, list[tuple["Hypothesis", ...]]]:
        if (group := self.group) is None:
            raise UnmetNeedError("groups")
        self._sentence.reads.add("document")
        numbers, lists = self._sentence.batch.document(group)
        return bisect_left(numbers, self._sentence.number), lists

    @property
    def fields(self) -> dict[str, Value]:
        """The other columns of its table, text or numbers, by name. None is a missing value."""
        self._sentence.reads.add("fields")
        return self._lists.record(self._row)

    @property
    def features(self) -> dict[str, float]:
        """The feature values that the list came with, by name."""
        self._sentence.reads.add("fields")
        lists = self._lists
        dense = dict(zip(lists.names, lists.features[self._row].tolist(), strict=True))
        return dense | lists.sparse[self._row] if lists.sparse else dense

    @property
    def alignment(self) -> list[tuple[int, int]]:
        """The word links, as (source position, target position). It needs `alignments`."""
        if self._lists.alignments is None:
            raise AttributeError('hyp.alignment takes @feature(needs=["alignments"])')
        return list(self._lists.alignments[self._row].tolist())

    @property
    def phrases(self) -> list[tuple[int, int, int, int]]:
        """The phrase pairs, in target order. It needs `phrases`.

        Each is (source start, source end, target start, target end). Ends are exclusive.
        """
        if self._lists.phrases is None:
            raise AttributeError('hyp.phrases takes @feature(needs=["phrases"])')
        return list(self._lists.phrases[self._row].tolist())

    @property
    def derivation(self) -> Derivation | None:
        """The tree of rules; None for the translation of an empty line. It needs `derivations`."""
        if self._lists.derivations is None:
            raise AttributeError('hyp.derivation takes @feature(needs=["derivations"])')
        return self._lists.derivations.tree(self._row)


def hypotheses(lists: NBestLists) -> Iterator[Hypothesis]:
    """Every row of `lists` as an object, in order."""
    texts, row, batch = iter(lists.hypotheses), 0, _Batch(lists)
    for number, size in enumerate(lists.sizes.tolist()):
        sentence = batch.sentence(number)
        for rank, tokens in zip(range(size), texts, strict=False):
            yield Hypothesis(tokens, rank, sentence, row + rank)
        row += size


def _whole_list(sentence: _Sentence) -> list[Hypothesis]:
    lists, number = sentence.lists, sentence.number
    rows = enumerate(range(*lists.offsets[number : number + 2]))
    return [Hypothesis(lists.hypotheses[row], rank, sentence, row) for rank, row in rows]


Function = Callable[[Hypothesis], float | Mapping[str, float]]


class RowError(Exception):
    """Scoring row `row` of a batch raised this error's `__cause__`."""

    def __init__(self, row: int) -> None:
        self.row = row


class FunctionFeature(Feature):
    """What `@feature` makes. Calling it calls the function."""

    def __init__(
        self,
        function: Function,
        name: str | None,
        needs: Collection[str],
        per_string: bool,
        sparse: bool = False,
    ) -> None:
        self.sparse = sparse
        self.function, self.needs, self.per_string = function, needs, per_string
        self.name = name or function.__name__
        self.__doc__ = function.__doc__

    def __call__(self, hyp: Hypothesis) -> float | Mapping[str, float]:
        return self.function(hyp)

    def score(self, lists: NBestLists) -> Scores:
        function, results = self.function, []
        try:
            for hyp in hypotheses(lists):
                results.append(function(hyp))
        except (Exception, SystemExit) as error:
            raise RowError(len(results)) from error
        if not isinstance(results[0], Mapping) and not self.sparse:
            return _numbers(results, "a number or a dict of numbers")
        keys: dict[str, Any] = {}
        for row, result in enumerate(results):
            if type(result) is not dict and not isinstance(result, Mapping):
                raise _wrong_type(row, result, "a dict" if self.sparse else "a dict, as before")
            keys.update(result)
        dicts: list[Any] = results
        if self.sparse:
            return _sparse(dicts)
        if len(keys) > MAX_COLUMNS:
            raise too_many_columns()
        return {
            key: _numbers([d.get(key, 0) for d in dicts], f"a number for {key!r}") for key in keys
        }


def _sparse(dicts: list[Mapping[str, Any]]) -> Sparse:
    try:
        _numbers([value for row_dict in dicts for value in row_dict.values()], "a number")
    except RowError as error:
        error.row = int(np.searchsorted(np.cumsum(list(map(len, dicts))), error.row, "right"))
        raise
    return Sparse.from_dicts(dicts)


def _numbers(values: list[Any], expected: str) -> Array:
    wrong = {cls for cls in set(map(type, values)) if not issubclass(cls, Real | np.bool_)}
    for row, value in enumerate(values if wrong else ()):
        # Arrays and tensors of no dimensions, and decimals, are numbers too.
        if type(value) in wrong and not (hasattr(value, "__float__") and np.ndim(value) == 0):
            raise _wrong_type(row, value, expected)
    return np.array(list(map(float, values)) if wrong else values, np.float64)


def _wrong_type(row: int, value: object, expected: str) -> RowError:
    error = RowError(row)
    error.__cause__ = TypeError(
        f"it returned the {type(value).__name__} {value!r:.60}, not {expected}"
    )
    return error


@overload
def feature(
    function: Function,
    *,
    name: str | None = ...,
    needs: Collection[str] = ...,
    per_string: bool = ...,
    sparse: bool = ...,
) -> FunctionFeature: ...
@overload
def feature(
    *,
    name: str | None = ...,
    needs: Collection[str] = ...,
    per_string: bool = ...,
    sparse: bool = ...,
) -> Callable[[Function], FunctionFeature]: ...
@checked
def feature(
    function: Function | None = None,
    *,
    name: str | None = None,
    needs: Collection[str] = (),
    per_string: bool = False,
    sparse: bool = False,
) -> FunctionFeature | Callable[[Function], FunctionFeature]:
    """A decorator that makes a `Feature` of a function. Use it with or without options.

    Args:
        function: A function from a `Hypothesis` to a number, or to a dict of up to 200 named
            numbers. A key that a dict lacks is 0 for that hypothesis.
        name: The feature's name; by default, the function's.
        needs: What the function reads beyond the text, as in `Feature.needs`.
        per_string: Whether a score depends only on the source and the text, so that a repeated
            string is scored once.
        sparse: Whether the dicts may have any number of keys, such as one for each word.

    Example:
        >>> from rerank import NBestLists, feature
        >>> @feature(per_string=True)
        ... def repeats(hyp):
        ...     return len(hyp.tokens) - len(set(hyp.tokens))
        >>> repeats.score(NBestLists.from_texts([["the the cat", "the cat"]])).tolist()
        [1.0, 0.0]
    """
    if function is None:
        return lambda later: FunctionFeature(later, name, needs, per_string, sparse)
    return FunctionFeature(function, name, needs, per_string, sparse)
