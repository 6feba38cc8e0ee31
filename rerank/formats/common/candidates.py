"""Candidates as a reader finds them, one by one, and their assembly into lists."""

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.awkward import MISSING, filled
from rerank.data.fields import Value
from rerank.data.lists import NBestLists
from rerank.data.reasoning import has_any_reasoning, split_reasoning
from rerank.data.sparse import Sparse
from rerank.data.text import Sentences
from rerank.formats.common.attempts import decide, is_piece, use
from rerank.formats.common.list_file import Expected, Read
from rerank.formats.common.numbering import (
    BY_POSITION,
    Found,
    Numbering,
    read_ids,
    refuse_missing,
    sentence_id,
)
from rerank.formats.common.options import ReadOptions
from rerank.runtime import limits
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.encoding import composed, in_runs, is_decomposed
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import fit_to_list
from rerank.runtime.progress import log

# JSON can spell these, as when a model is cut off inside a character. No text file holds them.
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")
_MOST_ALWAYS_DENSE = 100
REASONING = "reasoning"


@dataclass
class Candidates:
    """Every sequence but `failed` has an item for each candidate, in the order of the file."""

    file: str
    format: str
    numbering: Numbering = field(default_factory=Numbering)
    ids: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    features: dict[str, ArrayLike] = field(default_factory=dict)
    """A value that is not finite stands for the worst of its list."""
    sparse: Sparse | None = None
    total: str | ArrayLike | None = None
    """The totals, or the feature that serves as them."""
    ranks: ArrayLike | None = None
    sources: list[str] | None = None
    groups: list[str] | None = None
    references: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, Sequence[Value]] = field(default_factory=dict)
    places: list[int] | None = None
    """Where each came among the candidates that were given, if some were moved or left out."""
    left_out: int = 0
    omits_zeros: bool = False
    is_verbatim: bool = False
    """Whether the texts are meant exactly, so that nothing in them is markup or an encoding."""
    failed: list[tuple[str, int]] = field(default_factory=list)
    """The id and line of each record that has no candidate."""
    notes: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)

    def add(self, id: str, text: str, line: int) -> None:
        self.ids.append(id)
        self.texts.append(text)
        self.lines.append(line)

    def report(self, kind: str, lines: Sequence[int], what: str) -> None:
        """Count what the file has on these lines, and warn of it once."""
        if lines:
            self.counts[kind] = len(lines)
            log.warning("%s:%d: %s (%s in all)", self.file, lines[0], what, f"{len(lines):,}")

    def assemble(self, reading: ReadOptions, expected: Expected) -> Read:
        if not self.texts:
            raise RerankError("the list has no hypothesis", self.file)
        self.remove_reasoning()
        ids, sentences = self._sentences(reading, expected)
        missing = np.flatnonzero(np.bincount(sentences, minlength=len(ids)) == 0)
        padding = (0, len(missing))
        lists = NBestLists.from_texts(
            [[*self._cleaned(self.texts, self.lines), *[""] * len(missing)]]
        )
        fields = {name: [*values, *[None] * len(missing)] for name, values in self.fields.items()}
        check_hypothesis_lengths(lists.hypotheses, self.lines, self.file)
        if not len(lists.hypotheses.ids.values):
            log.warning("%s: every hypothesis is empty; is the right column read?", self.file)
        columns = {name: np.asarray(values, np.float64) for name, values in self.features.items()}
        if not reading.allow_gaps:
            columns = self._filled(columns, sentences)
        if len(missing):
            absent = np.full(len(missing), np.nan if reading.allow_gaps else 0.0)
            columns = {name: np.append(values, absent) for name, values in columns.items()}
        if isinstance(self.total, str):
            lists = replace(lists, scores=columns[self.total])
        elif self.total is not None:
            totals = self._filled({"total": np.asarray(self.total, np.float64)}, sentences)
            lists = replace(lists, scores=np.pad(totals["total"], padding))
        lists = replace(lists, fields=fields).with_columns(columns)
        if self.sparse is not None:
            nothing = Sparse.empty(len(missing))
            lists = with_sparse(lists, Sparse.concatenate([self.sparse, nothing]), self.file)
        everyone = np.append(sentences, missing)
        ranks = np.zeros(len(sentences)) if self.ranks is None else np.asarray(self.ranks)
        order = np.lexsort((np.pad(ranks, padding), everyone))
        source = self.sources and self._by_sentence("source", self.sources, sentences, len(ids))
        groups = self.groups and self._by_sentence("group", self.groups, sentences, len(ids))
        # Numbers from 0 say no more than the order does, unless another file is joined on them.
        is_joined = self.numbering.first is None and (expected.ids is not None or is_piece())
        sizes, is_sorted = np.bincount(everyone), (np.diff(order) > 0).all()
        lists = replace(
            replace(lists, offsets=offsets_of(sizes)) if is_sorted else lists.take(order, sizes),
            format=self.format,
            source=Sentences.as_written(source) if source else None,
            ids=tuple(ids) if is_joined or ids != list(map(str, range(len(ids)))) else None,
            in_file_order=bool((np.diff(order[order < len(sentences)]) > 0).all()),
            groups=tuple(groups) if groups else None,
            has_ranks=self.ranks is not None,
            omits_zeros=self.omits_zeros,
        )
        inside = [self._by_sentence(*pair, sentences, len(ids)) for pair in self.references.items()]
        places = np.append(self.places or np.arange(len(sentences)), np.full(len(missing), -1))
        read = Read(lists, inside, self.notes, self.counts, None, places[order], self.left_out)
        has_lines = is_piece() and not self.numbering.shuffled
        return replace(read, lines=np.array(self.lines)[order]) if has_lines else read

    def _cleaned(self, texts: list[str], lines: Sequence[int]) -> list[str]:
        return texts if self.is_verbatim else cleaned(texts, lines, self.file)

    def remove_reasoning(self) -> None:
        """It joins any that the file had in a field of its own."""
        if self.is_verbatim or REASONING in self.counts or not has_any_reasoning(self.texts):
            return
        thoughts, answers = zip(*map(split_reasoning, self.texts), strict=True)
        pairs = zip(self.fields.get(REASONING, [None] * len(thoughts)), thoughts, strict=True)
        self.texts = list(answers)
        self.fields[REASONING] = ["\n".join(map(str, filter(None, both))) or None for both in pairs]
        lines = [line for line, text in zip(self.lines, thoughts, strict=True) if text]
        self.report(
            REASONING, lines, "the reasoning before an answer becomes the field 'reasoning'"
        )

    def _sentences(self, reading: ReadOptions, expected: Expected) -> tuple[list[str], Array]:
        """All ids in order, and each candidate's place among them."""
        # Backwards, so that an id keeps its first row.
        firsts = dict(zip(reversed(self.ids), range(len(self.ids) - 1, -1, -1), strict=True))
        starts = [(self.lines[row], row, id) for id, row in firsts.items()]
        starts += [(line, len(self.ids), id) for id, line in self.failed]
        names, lines, texts = dict[str, str](), dict[str, int](), dict[str, str]()
        is_counted = self.numbering is BY_POSITION
        for line, row, id in sorted(starts):
            names[id] = name = id if is_counted else sentence_id(id, reading, self.file, line)
            lines.setdefault(name, line)
            if row < len(self.ids):
                texts.setdefault(name, self.texts[row])
        ids = self.numbering.ordered(Found(self.file, lines, texts), reading, expected)
        places = {id: place for place, id in enumerate(ids)}
        places = {id: places[name] for id, name in names.items()}
        missing = [id for id in ids if id not in texts]
        if missing and not reading.allow_gaps:
            after = ids[ids.index(missing[0]) :]
            line_after = next((lines[id] for id in after if id in lines), None)
            refuse_missing(missing, self.file, line_after, reading.allow_missing)
        sentences = np.fromiter(map(places.__getitem__, self.ids), np.int64, len(self.ids))
        if is_counted and reading.ids is not None:
            use("ids")
            ids = fit_to_list(read_ids(reading), reading.ids, len(ids), self.file)
        return [_UNWRITABLE.sub("\ufffd", id) for id in ids], sentences

    def _filled(self, columns: dict[str, Array], sentences: Array) -> dict[str, Array]:
        for name, values in columns.items():
            lines = [self.lines[row] for row in np.flatnonzero(~np.isfinite(values))]
            self.report(name + MISSING, lines, f"a candidate has no finite '{name}'")
        return filled(columns, sentences, self.total if isinstance(self.total, str) else "total")

    def _by_sentence(self, what: str, texts: list[str], sentences: Array, count: int) -> list[str]:
        """A text that all of a sentence's rows share, or leave blank."""
        shared, firsts = [""] * count, [0] * count
        differs = np.fromiter(map(operator.ne, texts[1:], texts), bool, len(texts) - 1)
        rows = np.flatnonzero(np.append(True, differs | (np.diff(sentences) != 0))).tolist()
        lines = [self.lines[row] for row in rows]
        texts = self._cleaned([texts[row] for row in rows], lines)
        for text, sentence, line in zip(texts, sentences[rows].tolist(), lines, strict=True):
            if not shared[sentence].strip():
                shared[sentence], firsts[sentence] = text, line
            elif text != shared[sentence] and text.split() not in ([], shared[sentence].split()):
                cause = f"the {what} differs from that on line {firsts[sentence]}"
                raise RerankError(f"{cause}, which has the same sentence id", self.file, line)
        return shared


def would_be_cleaned(texts: list[str]) -> bool:
    """Whether `cleaned` would change these texts."""
    return not all(map(_is_writable, in_runs(texts))) or bool(is_decomposed("\n".join(texts)))


def cleaned(texts: list[str], lines: Sequence[int], file: str) -> list[str]:
    """Texts from JSON or Parquet, as a text file would have them."""
    if not all(map(_is_writable, in_runs(texts))):
        broken = [row for row, text in enumerate(texts) if _UNWRITABLE.search(text)]
        cause = f"a NUL or a broken character becomes U+FFFD, in {counted(len(broken), 'text')}"
        log.warning("%s:%d: %s", file, lines[broken[0]], cause)
        texts = [_UNWRITABLE.sub("\ufffd", text) for text in texts]
    if is_piece():
        decide("accents", is_decomposed("\n".join(filterfalse(str.isascii, texts))))
    return composed(texts, file)


def _is_writable(text: str) -> bool:
    try:
        return b"\0" not in text.encode()
    except UnicodeEncodeError:
        return False


def numbered_runs(sizes: ArrayLike) -> list[str]:
    """The ids of candidates that come in runs of these sizes."""
    offsets = offsets_of(sizes)
    return list(map(str, np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)).tolist()))


def is_always_dense(feature_count: int) -> bool:
    return feature_count <= _MOST_ALWAYS_DENSE


def with_sparse(lists: NBestLists, sparse: Sparse, file: str) -> NBestLists:
    """`lists` with these features, as columns if they are few or fire for half the hypotheses."""
    check_feature_count(sparse.names, file)
    try:
        if is_always_dense(len(sparse.names)):
            names, rest = list(sparse.names), {}
        else:
            fired = np.bincount(sparse.features, minlength=len(sparse.names))
            common = np.flatnonzero(2 * fired >= len(sparse))[: limits.DENSE_FEATURES]
            names = [sparse.names[feature] for feature in common.tolist()]
            rest = {"": sparse.without(names)} if len(names) < len(sparse.names) else {}
        columns: Mapping[str, Array] = dict(zip(names, sparse.dense(names).T, strict=True))
        return lists.with_columns(columns).with_columns(rest)
    except RerankError as error:
        raise RerankError(error.cause, file) from None


def check_feature_count(names: Sequence[str] | Mapping[str, object], file: str) -> None:
    if len(names) > limits.SPARSE_FEATURES:
        raise RerankError(f"more than {limits.SPARSE_FEATURES:,} distinct features", file)


def check_hypothesis_lengths(text: Sentences, lines: Sequence[int] | Array, file: str) -> None:
    if len(text) and (longest := int(text.lengths.max())) > limits.HYPOTHESIS_WORDS:
        cause = f"a hypothesis of {longest:,} words; the limit is {limits.HYPOTHESIS_WORDS:,}"
        raise RerankError(cause, file, int(lines[int(text.lengths.argmax())]))
