"""The source, references and labels that go with a list, and reading them all together."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from rerank.data.corrections import sources_of
from rerank.data.lists import NBestLists
from rerank.data.references import LabelSource, References
from rerank.data.subwords import unmarked_lines
from rerank.data.text import Sentences
from rerank.formats.common.attempts import attempt
from rerank.formats.common.list_file import Expected, Read
from rerank.formats.common.options import ReadOptions
from rerank.formats.common.text import Text, groups_among
from rerank.formats.groups import groups_of
from rerank.formats.labels import labelled, read_labels
from rerank.formats.pairing import counts_of, ids_of, keyed_like, paired, rows_in_order, text_of
from rerank.formats.reader import read_with_references
from rerank.formats.readings import settled
from rerank.formats.texts import read_text
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike, display_name, fit_to_list
from rerank.runtime.progress import log


@dataclass(frozen=True)
class Companions:
    """They are read first, since they tell a list how many sentences it has, and by what ids.

    Naming the list's own file stands for its columns of references, labels or source text.
    """

    list_path: PathLike | None
    reading: ReadOptions
    texts: list[Text]
    """The references, and then any source, all in one order."""
    references_inside: bool = False
    labels: LabelSource | None = None

    @classmethod
    def read(
        cls,
        list_path: PathLike | None,
        references: Sequence[PathLike],
        source: PathLike | None,
        reading: ReadOptions,
        labels: LabelSource | None = None,
    ) -> "Companions":
        """The list is to be read with the `reading` of the result, which knows its labels."""
        if labels and labels.column and (not labels.file or is_same(labels.file, list_path)):
            reading = replace(reading, fields={**reading.fields, "label": [labels.column]})
            labels = LabelSource()
        outside = [path for path in references if not is_same(path, list_path)]
        texts = [read_text(path, "reference", reading) for path in outside]
        if source is not None and not is_same(source, list_path):
            texts.append(read_text(source, "source", reading))
        texts = paired(texts, reading) if texts else []
        _check_one_source([text for text in texts if text.corrections])
        return cls(list_path, reading, texts, len(outside) < len(references), labels)

    @property
    def expected(self) -> Expected:
        wanted = self.labels is not None and not self.labels.file
        if not self.texts:
            return Expected(references_inside=self.references_inside, wants_labels=wanted)
        first, keyed = self.texts[0], self._keyed
        roles = {text.role for text in self.texts} - (
            {"reference"} if self.references_inside else set()
        )
        gold = first.lines if first.role == "reference" else ()
        counts = counts_of(self.texts)
        keys = {name: values for text in self.texts for name, values in text.keys.items()}
        inside = self.references_inside
        return Expected(counts, keyed.ids, keyed.file, gold, sorted(roles), inside, keys, wanted)

    def paired_with(self, lists: NBestLists) -> "Companions":
        """In the order of these lists, where ids say what that is."""
        texts = [keyed_like(text, lists.ids) for text in self.texts]
        if not any(text.ids for text in texts):
            return self
        again = replace(self, texts=paired(texts, self.reading)) if texts != self.texts else self
        anchor = text_of(lists, display_name(self.list_path or "the list"))
        rows = rows_in_order(again._keyed, anchor, self.reading)
        return again if rows is None else replace(self, texts=[t.take(rows) for t in again.texts])

    def source(self, count: int | None = None) -> Sentences | None:
        """The source text, checked against the `count` sentences of the list."""
        if not self.texts or (text := self.texts[-1]).role != "source":
            return None
        return Sentences.as_written(self._fitted(text.lines, text, count))

    def references(self, count: int | None = None, inside: Sequence[list[str]] = ()) -> References:
        """`inside` are the references that reading the list gave. With no files, all are absent."""
        outside = [text for text in self.texts if text.role == "reference"]
        if count is not None and not (outside or self.references_inside):
            return References([[""] * count])
        streams = [self._fitted(s, text, count) for text in outside for s in text.streams]
        if self.references_inside and not inside:
            cause = "it has no column of references; give the references in a separate file"
            raise RerankError(cause, display_name(self.list_path or ""))
        streams += [unmarked_lines(lines, self.reading.remove) for lines in inside]
        edited = [own for text in outside for own in text.corrections]
        return References(streams, None, edited if len(edited) == len(streams) else None)

    def completed(self, read: Read) -> tuple[NBestLists, References]:
        """The lists with their source, and their references."""
        ordered, lists = self.paired_with(read.lists), read.lists
        if (source := ordered.source(len(lists))) is not None:
            lists = lists.with_source(source)
        if lists.groups is None and len(groups := groups_among(ordered.texts) or ()) == len(lists):
            lists = replace(lists, groups=groups)
        references = ordered.references(len(lists), read.references)
        return with_edited_source(lists, references), self.with_labels(references, read)

    def with_labels(self, references: References, read: Read) -> References:
        """The references with the labels of the lists, if any are wanted."""
        if self.labels is None:
            return references
        file = self.labels.file or display_name(self.list_path or "the lists")
        values = read_labels(self.labels, read.lists) if self.labels.file else read.labels
        if values is None:
            cause = (
                "there are no labels; name their column with --field label=COLUMN, or their file "
                "as in scores:FILE or an experiment's metric_scores; or give references with -r"
            )
            raise RerankError(cause, file)
        return labelled(references, read.lists, values, file)

    @property
    def _keyed(self) -> Text:
        """The first that has ids; failing that, the first."""
        return next((text for text in self.texts if text.ids), self.texts[0])

    def _fitted(self, lines: list[str], text: Text, count: int | None) -> list[str]:
        if count is None or self.list_path is None:
            return lines
        if text.format == "m2":
            text.check_count(range(count, count + 1), f"the list {display_name(self.list_path)}")
        return fit_to_list(lines, text.file, count, self.list_path)


class Together(NamedTuple):
    read: Read
    """Its lists have their source."""
    references: References
    """With no files, all are absent."""
    companions: Companions


def together(
    path: PathLike,
    references: Sequence[PathLike],
    source: PathLike | None,
    labels: LabelSource | None,
    reading: ReadOptions,
) -> Together:
    """One attempt to read a list and the files that go with it."""
    companions = Companions.read(path, references, source, reading, labels)
    read = read_with_references(path, companions.reading, companions.expected)
    lists, gold = companions.completed(read)
    return Together(replace(read, lists=lists), gold, companions)


def read_together(
    path: PathLike,
    reading: ReadOptions,
    references: Sequence[PathLike] = (),
    source: PathLike | None = None,
    labels: LabelSource | None = None,
) -> Together:
    return settled(partial(together, path, references, source, labels), reading)


def read_translations(
    paths: Sequence[PathLike],
    references: Sequence[PathLike],
    source: PathLike | None,
    reading: ReadOptions,
) -> tuple[list[Text], References, Sentences | None]:
    """Files that translate each sentence once, their references and their source, in one order.

    The first has the groups of any of them.
    """
    return settled(partial(_translations, paths, references, source), reading)


def _translations(
    paths: Sequence[PathLike],
    references: Sequence[PathLike],
    source: PathLike | None,
    reading: ReadOptions,
) -> tuple[list[Text], References, Sentences | None]:
    companions, ours = Companions.read(None, references, source, reading), list[Text]()
    for path in paths:
        earlier = companions if companions.texts else replace(companions, texts=ours[:1])
        ours.append(read_text(path, "hypothesis", reading, earlier.expected))
    texts = paired([*companions.texts, *ours], reading)
    rows, ids = range(counts_of(texts).start), ids_of(texts)
    texts = [text.take(rows, ids) for text in texts]
    companions, ours = replace(companions, texts=texts[: -len(ours)]), texts[-len(ours) :]
    groups = groups_among([*ours, *texts])
    groups = groups_of(ours[0].ids or list(map(str, rows)), reading) or groups
    ours[0] = replace(ours[0], groups=list(groups) if groups else None)
    references_read = companions.references()
    return ours, references_read, _edited_source(companions.source(), references_read)


@checked
def read_references(
    paths: PathLike | Iterable[PathLike], lists: NBestLists | None = None, **settings: Any
) -> References:
    r"""Read references in any supported format.

    Args:
        paths: One file, or one file for each translator.
        lists: The lists that they belong to. The number of sentences is then checked, and
            references that have ids are joined to the lists by id.
        **settings: Any of the fields of `ReadOptions`, such as
            `fields={"reference": "translation.en"}`.

    Example:
        >>> from pathlib import Path
        >>> from rerank import read_references
        >>> _ = Path("dev.en").write_text("the cat sat\nit ran\n")
        >>> read_references("dev.en").streams
        [['the cat sat', 'it ran']]
    """
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)

    def read(reading: ReadOptions) -> References:
        companions = Companions.read(None, files, None, reading)
        if lists is None:
            return companions.references()
        attempt().texts.append(text_of(lists, "the lists"))
        return replace(companions, list_path="in memory").paired_with(lists).references(len(lists))

    return settled(read, ReadOptions(**settings))


def with_edited_source(lists: NBestLists, references: References) -> NBestLists:
    """Lists that have no source take the one that their references' edits apply to."""
    source = _edited_source(lists.source, references)
    return lists if source is lists.source else lists.with_source(source)


def _edited_source(given: Sentences | None, references: References) -> Sentences | None:
    if not references.corrections:
        return given
    own = sources_of(references.corrections)
    if given is None:
        return Sentences.as_written(own)
    if odd := _differing(given.exact_lines(), own):
        log.warning(
            "the source differs from the M2 file's S lines in %s, first in sentence %d; features "
            "read the source, and the metric m2 reads the S lines",
            *(counted(len(odd), "sentence"), odd[0]),
        )
    return given


def _check_one_source(texts: Sequence[Text]) -> None:
    for first, second in pairwise(texts):
        if odd := _differing(sources_of(first.corrections), sources_of(second.corrections)):
            cause = f"the S line of sentence {odd[0]:,} differs from that in {first.file}"
            raise RerankError(cause, second.file)


def _differing(first: Sequence[str], second: Sequence[str]) -> list[int]:
    pairs = enumerate(zip(first, second, strict=False), 1)
    return [number for number, (one, other) in pairs if one.split() != other.split()]


def is_same(path: PathLike, other: PathLike | None) -> bool:
    if other is None:
        return False
    if Path(path).exists() and Path(other).exists():
        return Path(path).samefile(other)
    return os.fspath(path) == os.fspath(other)
