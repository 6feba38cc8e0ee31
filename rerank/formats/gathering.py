"""Candidates, references and labels in any form that a caller has them in."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from numbers import Real
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

from rerank.data.awkward import filled
from rerank.data.bitext import Bitext
from rerank.data.fields import ANSWER
from rerank.data.lists import NBestLists
from rerank.data.references import LabelSource, References
from rerank.data.subwords import unmarked_lines
from rerank.data.text import Sentences
from rerank.formats.common.list_file import Read
from rerank.formats.common.options import ReadOptions
from rerank.formats.companions import Companions, with_edited_source
from rerank.formats.given import are_paths, as_references, by_sentence, is_path, listed, plain_lists
from rerank.formats.labels import read_labels
from rerank.formats.reader import as_asked, read_with_references
from rerank.formats.readings import settled
from rerank.formats.tables import roles
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs

_DEFAULTS = vars(ReadOptions())


class Gathered(NamedTuple):
    read: Read
    """Its lists have the source, the groups and the fields."""
    references: References | None
    columns: dict[str, Sequence[str]]
    """The columns of the table that were named for each role."""


@dataclass(frozen=True)
class Given:
    """What a caller passed. Anything but the candidates may be values, a column or a file."""

    candidates: Any
    references: Any = None
    labels: Any = None
    source: Any = None
    groups: Any = None
    fields: Mapping[str, Any] | None = None
    keeps_order: bool = False
    """Whether a table's sentences are in the order of its rows, even if their ids are numbers."""

    def gather(
        self,
        reading: ReadOptions,
        usual: Mapping[str, Sequence[str]] | None = None,
        wants_gold: bool = False,
        labels: LabelSource | None = None,
        counts: range | None = None,
    ) -> Gathered:
        """`usual` are columns that have a role if the table has them.

        With `wants_gold`, a table's own references and labels serve if none were passed. `labels`
        says where a metric has them, if they were not passed.
        """
        # They may be read more than once.
        once: dict[str, Any] = {
            key: list(value) for key, value in vars(self).items() if isinstance(value, Iterator)
        }
        given = replace(self, **once) if once else self
        return settled(partial(given._gather, usual, wants_gold, labels, counts), reading)

    def _gather(
        self,
        usual: Mapping[str, Sequence[str]] | None,
        wants_gold: bool,
        labels: LabelSource | None,
        counts: range | None,
        reading: ReadOptions,
    ) -> Gathered:
        general = {key: getattr(reading, key) for key in ("remove", "order", "answer")}
        is_plain = isinstance(self.candidates, NBestLists) or vars(reading) == _DEFAULTS | general
        plain = plain_lists(self.candidates) if is_plain else None
        given = {"reference": self.references, "label": self.labels}
        given |= {"source": self.source, "group": self.groups}
        named = {role: [v] for role, v in given.items() if plain is None and self.is_column(v)}
        given = {role: v for role, v in given.items() if v is not None and role not in named}
        columns = {**reading.fields, **named}
        optional = {role: names for role, names in (usual or {}).items() if role not in columns}
        reading = _with_columns(reading, optional | columns)
        if is_path(given.get("group")):
            reading = replace(reading, groups=given.pop("group"))
        files = _paths(given.pop("reference")) if are_paths(given.get("reference")) else []
        source = given.pop("source") if is_path(given.get("source")) else None
        path = self.candidates if is_path(self.candidates) else None
        companions = Companions.read(path, files, source, reading, labels)
        reading = companions.reading
        is_inside = "reference" in named or (
            wants_gold and self.references is None and self.labels is None
        )
        if plain is None:
            expected = replace(companions.expected, keeps_order=self.keeps_order)
            expected = replace(
                expected,
                counts=counts
                or expected.counts
                or _count(given.get("source", given.get("reference"))),
                roles=[*expected.roles, *optional],
                references_inside=expected.references_inside or is_inside,
            )
            read = read_with_references(self.candidates, reading, expected)
        else:
            read = as_asked(Read(plain), _with_columns(reading, columns), "<lists>")
        is_inside = companions.references_inside or bool(read.references)
        texts = Companions(path or "in memory", reading, companions.texts, is_inside)
        lists, references = texts.completed(read)
        read = replace(read, lists=self._with_values(replace(read, lists=lists), given, reading))
        if "reference" in given:
            found = as_references(given["reference"], read)
            streams = (unmarked_lines(texts, reading.remove) for texts in found.streams)
            references = References(streams, found.labels, found.corrections)
            read = replace(read, lists=with_edited_source(read.lists, references))
        if "label" in given:
            read = replace(read, labels=_labels(given["label"], read))
        elif labels and companions.labels and companions.labels.file:
            read = replace(read, labels=read_labels(labels, read.lists))
        has: dict[str, object] = {"reference": read.references or None, "label": read.labels}
        has |= {"source": read.lists.source, "group": read.lists.groups}
        if absent := [names[0] for role, names in named.items() if has[role] is None]:
            raise RerankError(
                f"'{absent[0][:60]}' is neither a file nor a column of the candidates"
            )
        columns |= (
            {"label": reading.fields["label"]} if wants_gold and "label" in reading.fields else {}
        )
        has_references = bool(files or read.references or "reference" in given)
        return Gathered(read, references if has_references else None, columns)

    def is_column(self, name: Any) -> bool:
        """A table in memory knows its columns. Beside a file, any string that names none is one."""
        if not isinstance(name, str):
            return False
        table = self.candidates
        known = getattr(table, "column_names", getattr(table, "columns", ()))
        return name in list(known) or not (os.path.exists(name) or os.sep in name)  # noqa: PTH110

    def _with_values(
        self, read: Read, given: Mapping[str, Any], reading: ReadOptions
    ) -> NBestLists:
        lists = read.lists
        if isinstance(source := given.get("source"), Sentences):
            lists = lists.with_source(source)
        elif source is not None:
            texts = by_sentence(source, read, "source")
            if odd := [text for text in texts if not isinstance(text, str)]:
                raise RerankError(f"a source is a string, but one is {odd[0]!r:.60}")
            lists = lists.with_source(Sentences.as_written(unmarked_lines(texts, reading.remove)))
        if "group" in given:
            lists = replace(
                lists, groups=tuple(map(str, by_sentence(given["group"], read, "group")))
            )
        if not isinstance(self.fields, Mapping | None) and not hasattr(self.fields, "items"):
            raise RerankError("fields are a dict from each name to a value for every candidate")
        named = () if self.fields is None else self.fields.items()
        return _with_fields(lists, {str(n): _by_candidate(v, read, f"'{n}'") for n, v in named})


@checked
@takes_jobs
def read_lists(
    path: PathLike | Sequence[Any] | Any,
    *,
    sentences: int | range | None = None,
    jobs: int | None = None,
    source: PathLike | Sequence[str] | None = None,
    **settings: Any,
) -> NBestLists:
    r"""Read n-best lists in any supported format, which is detected from the content.

    Args:
        path: A file, `-` for standard input, a pandas frame, a provider's responses, a list of
            records, or a list that holds the candidates of each sentence.
        sentences: The number of sentences, or a range of possible numbers. A file that does not
            number its sentences needs either this or `per_sentence`.
        jobs: The number of threads; by default, one for each core.
        source: The source text: a file, or a string for each sentence.
        **settings: Any of the fields of `ReadOptions`, such as `format="moses"`.

    Example:
        >>> from pathlib import Path
        >>> from rerank import read_lists
        >>> _ = Path("dev.nbest").write_text(
        ...     "0 ||| a cat ||| lm= -9 ||| -1.5\n0 ||| the cat ||| lm= -7 ||| -1.8\n"
        ... )
        >>> read_lists("dev.nbest")
        <NBestLists: 1 sentence, 2 hypotheses, ('lm',)>
        >>> read_lists([["a cat", "the cat"], ["it ran"]]).sizes.tolist()
        [2, 1]
    """
    counts = range(sentences, sentences + 1) if isinstance(sentences, int) else sentences
    return Given(path, source=source).gather(ReadOptions(**settings), counts=counts).read.lists


def as_lists(given: Any) -> NBestLists:
    return given if isinstance(given, NBestLists) else read_lists(given)


def one_list(candidates: Any) -> tuple[Any, int | None]:
    """The candidates of one input as `Given` takes them, and their number if they are rows."""
    if isinstance(candidates, str):
        raise RerankError("the candidates are a list of strings, not one string")
    if hasattr(candidates, "columns"):
        return candidates, len(candidates) or None
    if isinstance(candidates, Mapping) or hasattr(candidates, "model_dump"):
        return candidates, None
    if not isinstance(candidates, Iterable):
        return candidates, None
    if not (items := listed(candidates, "the candidates")):
        raise RerankError("there are no candidates to choose from")
    return [items], None


def as_bitext(train: Any) -> Bitext | None:
    """From a pair of files, or of lists of tokenised sentences."""
    if train is None or isinstance(train, Bitext):
        return train
    if not isinstance(train, tuple | list) or len(train) != 2:
        raise RerankError("train is a Bitext, or a pair of the source text and the target text")
    if all(map(is_path, train)):
        return Bitext.read(*train)
    sides = [listed(side, "each side of train") for side in train]
    if not all(isinstance(line, str) for side in sides for line in side):
        raise RerankError("each side of train is a file, or a list of strings")
    return Bitext(Sentences.from_lines(sides[0]), Sentences.from_lines(sides[1]))


def _with_columns(reading: ReadOptions, fields: Mapping[str, Sequence[str]]) -> ReadOptions:
    return reading if fields == reading.fields else replace(reading, fields=fields)


def _paths(given: Any) -> list[Any]:
    return [given] if is_path(given) else list(given)


def _count(values: Any) -> range | None:
    """Strings for each sentence tell a file without ids how many sentences it has."""
    is_counted = isinstance(values, References) or (
        isinstance(values, list | tuple) and all(isinstance(value, str) for value in values)
    )
    return range(len(values), len(values) + 1) if is_counted else None


def _by_candidate(given: Any, read: Read, what: str) -> list[Any]:
    """For each row, from a value for each candidate or a list of them for each sentence."""
    lists, places, values = read.lists, read.input_places, listed(given, what)
    if values and all(isinstance(row, Iterable) and not isinstance(row, str) for row in values):
        rows = [listed(row, what) for row in values]
        values = [value for row in rows for value in row]
        if list(map(len, rows)) == lists.sizes.tolist():
            places = np.lexsort((places, lists.sentence_numbers())).argsort()
        elif read.count == len(places) or len(rows) != len(lists):
            raise RerankError(f"the lists of {what} are not as long as those of the candidates")
    if len(values) != read.count:
        have, need = counted(len(values), "value"), counted(read.count, "candidate")
        raise RerankError(f"{what} has {have}, but there are {need}")
    return [None if place < 0 else values[place] for place in places.tolist()]


def _labels(given: Any, read: Read) -> Array:
    if is_path(given):
        return read_labels(LabelSource(os.fspath(given)), read.lists)
    values = _by_candidate(given, read, "labels")
    with suppress(TypeError, ValueError):
        if not np.isinf(labels := np.array(values, np.float64)).any() and labels.ndim == 1:
            return labels
    raise RerankError("a label is a finite number, or None for a candidate that has none")


def _with_fields(lists: NBestLists, given: Mapping[str, list[Any]]) -> NBestLists:
    """Numbers are features too, as they are in a table."""
    texts, columns, total, sentences = {}, dict[str, Array](), None, lists.sentence_numbers()
    for name, values in given.items():
        score, kinds = _as_score(name), set(map(type, values)) - {NoneType}
        if name != ANSWER and kinds and all(issubclass(kind, Real) for kind in kinds):
            columns |= filled({name: np.array(values, np.float64)}, sentences, score)
            total = total or score
        elif odd := [value for value in values if not isinstance(value, str | Real | None)]:
            raise RerankError(f"a field holds text or numbers, but '{name}' has {odd[0]!r:.60}")
        else:
            texts[name] = values
    lists = lists.with_columns(columns)
    lists = replace(lists, fields={**lists.fields, **texts}) if texts else lists
    return replace(lists, scores=lists.column(total)) if total and lists.scores is None else lists


@lru_cache(4096)
def _as_score(field: str) -> str | None:
    """The field's name, if it can serve as the total."""
    if any(roles.matching(role, [field]) for role in ("reference", "label")):
        raise RerankError(f"'{field}' cannot be a field, since features would see it")
    return roles.score_among([field])
