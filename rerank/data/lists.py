"""A set of n-best lists, as columns with one row for each hypothesis."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rerank.data import fields as fields_of
from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.derivations import Derivations
from rerank.data.fields import Fields, Value
from rerank.data.groups import cuts_between
from rerank.data.links import first_stray_link
from rerank.data.sparse import Sparse
from rerank.data.text import Sentences
from rerank.runtime import mapped
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, cast_index, frozen, offsets_of, ranges, whole_runs
from rerank.runtime.errors import RerankError, counted, unknown
from rerank.runtime.parallel import chunks
from rerank.runtime.progress import log
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

# Columns that weights can name beside the features.
SCORE = "@score"
RANK = "@rank"
FALLBACK = "@fallback"
"""The key of a column that is true where a feature gave up and scored by a cruder rule.

It is reported as the feature's coverage, and is not tuned.
"""
EXPANSION = "expand."
"""What the names of the columns that `expand` adds start with."""
NEW = "expand.new"
_ROWS_AT_ONCE = 1 << 15
# Spelling out rows together starts with a copy of the whole vocabulary.
_FEW_ROWS = 8

Order = Literal["ranked", "none"]


class Part(NamedTuple):
    """Where a batch that a feature is scoring lies among all the lists."""

    split: str
    """`dev` or `test`; empty outside an experiment."""
    first_sentence: int
    """The number of the batch's first sentence among all the lists, from 0."""
    first_row: int
    """The number of the batch's first hypothesis among all the lists, from 0."""
    rows: int
    """The number of hypotheses in all batches together."""


def _migrate(stored: dict[str, Any]) -> None:
    """Up to version 2, the exact text was stored beside the hypotheses."""
    stored.setdefault("omits_zeros", True)
    if (written := stored.pop("written", None)) is not None:
        stored["hypotheses"] = replace(stored["hypotheses"], written=written)


@checked
@storable("lists", _migrate)
@dataclass(frozen=True, eq=False)
class NBestLists:
    """A set of n-best lists, held as columns with one row for each hypothesis.

    Sentence `s` owns rows `offsets[s]` to `offsets[s + 1]`, with the system's best first if
    it ranked them. Every sentence has at least one hypothesis, which may be empty. `len(lists)`
    is the number of sentences. All arrays are read-only, and lists never hold references.

    Example:
        >>> from rerank import NBestLists
        >>> lists = NBestLists.from_texts([["a cat", "the cat"], ["it ran"]], {"lm": [-9, -7, -4]})
        >>> len(lists), lists.offsets.tolist(), lists.texts()
        (2, [0, 2, 3], ['a cat', 'it ran'])
        >>> lists.with_columns({"words": lists.hypotheses.lengths}).names
        ('lm', 'words')
    """

    offsets: Array
    """The first row of each list, followed by the number of rows."""
    hypotheses: Sentences
    """The exact text of each hypothesis, and its tokens."""
    features: Array
    """A matrix with one row for each hypothesis and one column for each of `names`."""
    names: tuple[str, ...]
    """The names of the dense features."""
    scores: Array | None = None
    """The system's total score for each hypothesis."""
    source: Sentences | None = None
    """The source text, with one sentence for each list."""
    alignments: Ragged | None = None
    """For each hypothesis, its word links, as records with the fields `source` and `target`."""
    derivations: Derivations | None = None
    """For each hypothesis, the tree of rules that produced it."""
    format: str = "rerank"
    """The format that the lists were read from."""
    syntax: Annotations | None = None
    """The tags and trees of each hypothesis."""
    source_syntax: Annotations | None = None
    """The tags and trees of each source sentence."""
    sparse: Sparse | None = None
    """Sparse features. None of them is among `names`."""
    ids: Sequence[str] | None = None
    """The id that the file gave each sentence, unless that was its number from 0."""
    in_file_order: bool = True
    """False if reading moved hypotheses, so that a file of scores no longer lines up with them."""
    part: Part | None = None
    """While a feature that is not `per_string` scores a batch, where that batch lies."""
    phrases: Ragged | None = None
    """For each hypothesis, its phrase pairs in target order.

    A pair is a record with the fields `source_start`, `source_end`, `target_start` and
    `target_end`. Ends are exclusive.
    """
    groups: Sequence[str] | None = None
    """Each sentence's document, speaker or prompt. A group is resampled and held out whole."""
    fields: Fields = field(default_factory=dict)
    """A table's columns that are not features, each with a value for every hypothesis."""
    order: Order | None = None
    """`ranked` if earlier candidates are better, and `none` if position means nothing.

    None leaves it to be decided in fitting.
    """
    has_ranks: bool = False
    """Whether the candidates were said to come best first, as by a column of ranks."""
    omits_zeros: bool = False
    """Whether the file named each candidate's features, and could leave out those that are 0."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "offsets", frozen(self.offsets, np.int64))
        object.__setattr__(self, "features", frozen(self.features, np.float64))
        object.__setattr__(self, "names", tuple(self.names))
        if self.scores is not None:
            object.__setattr__(self, "scores", frozen(self.scores, np.float64))
        if np.count_nonzero(self.sizes < 1):
            raise RerankError(f"sentence {int(self.sizes.argmin())} has no hypothesis")
        if self.offsets[0] != 0 or self.offsets[-1] != len(self.hypotheses):
            raise ValueError("offsets must run from 0 to the number of hypotheses")
        if self.features.shape != (len(self.hypotheses), len(set(self.names))):
            raise ValueError("features need a row per hypothesis and a column per distinct name")
        if self.source is not None and len(self.source) != len(self):
            have, need = counted(len(self.source), "line"), counted(len(self), "sentence")
            raise RerankError(f"the source has {have}, but the lists have {need}")

    @classmethod
    def from_texts(
        cls,
        candidates: Iterable[Sequence[str]],
        features: Mapping[str, ArrayLike] | None = None,
        source: Iterable[str] | None = None,
    ) -> "NBestLists":
        """Make lists from strings.

        Args:
            candidates: For each sentence, its candidates, best first.
            features: For each feature's name, one value for every candidate of every sentence.
            source: The source text, with one line for each sentence.
        """
        candidates = list(candidates)
        if any(isinstance(group, str) for group in candidates):
            raise RerankError("candidates are a list of strings for each sentence, not one string")
        texts = [text for group in candidates for text in group]
        if odd := [text for text in texts if not isinstance(text, str)][:1]:
            raise RerankError(f"a candidate is a string, but one is {odd[0]!r:.60}")
        hypotheses = Sentences.as_written(texts)
        return cls(
            offsets_of([len(group) for group in candidates]),
            hypotheses,
            np.empty((len(hypotheses), 0)),
            (),
            source=None if source is None else Sentences.as_written(source),
            has_ranks=True,
        ).with_columns(features or {})

    @classmethod
    def concatenate(cls, parts: Sequence["NBestLists"]) -> "NBestLists":
        """Join sets of lists, one after another.

        Args:
            parts: The sets to join. A feature that one of them lacks is 0 there.
        """
        if len(parts) == 1:
            return parts[0]
        names = tuple(dict.fromkeys(name for part in parts for name in part.names))
        starts = offsets_of([len(part.hypotheses) for part in parts])
        features = np.zeros((starts[-1], len(names)))
        for part, (start, stop) in zip(parts, pairwise(starts), strict=True):
            features[start:stop, [names.index(name) for name in part.names]] = part.features
        sparse = None
        if any(part.sparse is not None for part in parts):
            sparse = Sparse.concatenate(
                [p.sparse or Sparse.empty(len(p.hypotheses)) for p in parts]
            )
            features, sparse = features + sparse.dense(names), sparse.without(names)
        scores = [part.scores for part in parts if part.scores is not None]
        sources = [part.source for part in parts if part.source is not None]
        alignments = [part.alignments for part in parts if part.alignments is not None]
        derivations = [part.derivations for part in parts if part.derivations is not None]
        phrases = [part.phrases for part in parts if part.phrases is not None]
        syntax = [part.syntax for part in parts if part.syntax is not None]
        of_sources = [part.source_syntax for part in parts if part.source_syntax is not None]
        return cls(
            offsets_of(np.concatenate([part.sizes for part in parts])),
            Sentences.concatenate([part.hypotheses for part in parts]),
            features,
            names,
            np.concatenate(scores) if len(scores) == len(parts) else None,
            Sentences.concatenate(sources) if len(sources) == len(parts) else None,
            Ragged.concatenate(alignments) if len(alignments) == len(parts) else None,
            Derivations.concatenate(derivations) if len(derivations) == len(parts) else None,
            parts[0].format,
            Annotations.concatenate(syntax) if len(syntax) == len(parts) else None,
            Annotations.concatenate(of_sources) if len(of_sources) == len(parts) else None,
            sparse,
            fields=fields_of.joined([part.fields for part in parts], np.diff(starts).tolist()),
            phrases=Ragged.concatenate(phrases) if len(phrases) == len(parts) else None,
            order=parts[0].order,
        )

    def __len__(self) -> int:
        """The number of sentences."""
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        hypotheses = counted(len(self.hypotheses), "hypothesis", "hypotheses")
        return f"<NBestLists: {counted(len(self), 'sentence')}, {hypotheses}, {self.names}>"

    @property
    def sizes(self) -> Array:
        """The length of each list."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def is_ranked(self) -> bool:
        return self.order != "none"

    def varies(self, values: Array) -> bool:
        """Whether these values, one for each hypothesis, differ within some list."""
        return bool((values != np.repeat(values[self.offsets[:-1]], self.sizes)).any())

    @property
    def all_names(self) -> tuple[str, ...]:
        """The names of the dense features, followed by those of the sparse ones."""
        return (*self.names, *(self.sparse.names if self.sparse else ()))

    def sentence_numbers(self) -> Array:
        """For each hypothesis, the number of its sentence, from 0."""
        return np.arange(len(self)).repeat(self.sizes)

    def sentence_ids(self) -> list[str]:
        """The id of each sentence; if there are no `ids`, its number from 0."""
        first = self.part.first_sentence if self.part and not self.ids else 0
        return list(self.ids or map(str, range(first, first + len(self))))

    def ranks(self) -> Array:
        """For each hypothesis, its place in its list, from 0."""
        return ranges(np.zeros(len(self), np.int64), self.sizes)

    def totals(self) -> Array:
        """The system's total scores; if there are none, numbers that give the same ranking."""
        return 0.0 - self.ranks() if self.scores is None else self.scores

    def are_new(self) -> Array:
        """For each hypothesis, whether `expand` made it."""
        if NEW not in self.all_names:
            return np.zeros(len(self.hypotheses), bool)
        marks: Array = self.column(NEW) != 0
        return marks

    def unexpanded(self) -> "NBestLists":
        """These lists without the candidates and columns that `expand` added."""
        if NEW not in self.all_names:
            return self
        added = [name for name in self.all_names if name.startswith(EXPANSION)]
        return self.take(self.original_rows()).without(added)

    def original_rows(self) -> Array:
        # Reranking and cutting a list can leave it none of its originals.
        kept = ~self.are_new()
        kept |= np.repeat(~np.logical_or.reduceat(kept, self.offsets[:-1]), self.sizes)
        return np.flatnonzero(kept)

    def column(self, name: str) -> Array:
        """The values of one feature, for every hypothesis.

        Args:
            name: A feature's name, `@score` for the totals, or `@rank` for the places in the lists.
        """
        if name in self.names:
            return self.features[:, self.names.index(name)]
        if name == RANK:
            return self.ranks().astype(np.float64)
        if name == SCORE and self.scores is not None:
            return self.scores
        if self.sparse and name in self.sparse.names:
            return self.sparse.dense([name])[:, 0]
        raise RerankError(unknown("feature", name, self.names))

    def record(self, row: int) -> dict[str, Value]:
        """The features and the fields of one hypothesis, by name.

        Args:
            row: Its row, counted over all hypotheses.
        """
        found: dict[str, Value] = dict(zip(self.names, self.features[row].tolist(), strict=True))
        found.update(self.sparse[row] if self.sparse else {})
        return found | {name: values[row] for name, values in self.fields.items()}

    def with_columns(self, columns: Mapping[str, ArrayLike | Sparse]) -> "NBestLists":
        """A copy of these lists with more features.

        Args:
            columns: For each new name, one value for every hypothesis. The features in a `Sparse`
                keep their own names, and its key is ignored.
        """
        if not columns:
            return self
        dense = {name: item for name, item in columns.items() if not isinstance(item, Sparse)}
        sparse = [item for item in columns.values() if isinstance(item, Sparse)]
        new, old = [*dense, *(name for item in sparse for name in item.names)], set(self.all_names)
        if taken := [name for name in new if name in old]:
            raise RerankError(f"the lists already have a feature named '{taken[0]}'")
        for name, values in dense.items():
            if (shape := np.atleast_1d(values).shape)[:1] != (len(self.hypotheses),):
                wanted = f"a value for each of the {len(self.hypotheses):,} hypotheses"
                raise RerankError(f"the column '{name}' has the shape {shape}, not {wanted}")
        sparse = [self.sparse, *sparse] if self.sparse else sparse
        return replace(
            self,
            features=np.column_stack([self.features, *dense.values()]),
            names=(*self.names, *dense),
            sparse=Sparse.beside(sparse) if sparse else None,
            fields={name: values for name, values in self.fields.items() if name not in dense},
        )

    def without(self, names: Collection[str]) -> "NBestLists":
        """A copy of these lists with fewer features or fields.

        Args:
            names: The features and fields to leave out.
        """
        kept = [place for place, name in enumerate(self.names) if name not in names]
        pieces = (self.features[a:b, kept] for a, b in chunks(len(self.features), _ROWS_AT_ONCE))
        return replace(
            self,
            features=mapped.joined(pieces, np.float64).reshape(len(self.features), len(kept)),
            names=tuple(self.names[place] for place in kept),
            sparse=self.sparse.without(names) if self.sparse else None,
            fields={name: values for name, values in self.fields.items() if name not in names},
        )

    def check_columns(self, names: Iterable[str], verb: str) -> None:
        """Refuse a name that the lists lack. `verb` is what the user meant to do with it."""
        if strange := [
            name for name in names if name not in (*self.all_names, *self.fields, SCORE)
        ]:
            raise RerankError(f"cannot {verb} the {unknown('column', strange[0], self.names)}")

    def dropping(self, names: Collection[str]) -> "NBestLists":
        """As `without`, and without the totals if they are one of those columns."""
        if not names:
            return self
        totals = self.scores
        columns = (self.column(name) for name in names if name in (*self.names, SCORE))
        if totals is not None and any(np.array_equal(totals, column) for column in columns):
            totals = None
        return replace(self.without(names), scores=totals)

    def with_source(self, source: Sentences | None) -> "NBestLists":
        """A copy of these lists with their source text.

        Args:
            source: One sentence for each list. Alignments or phrase pairs that do not fit it are
                dropped, with a warning.
        """
        lists = replace(self, source=source, source_syntax=None)
        if source is not None and self.alignments is not None and self.source is None:
            source_lengths = np.repeat(source.lengths, self.sizes)
            if stray := first_stray_link(self.alignments, source_lengths, self.hypotheses.lengths):
                sentence = self.sentence_numbers()[stray[0]]
                log.warning(
                    "ignoring the lists' alignments: in sentence %d, %s", sentence, stray[1]
                )
                lists = replace(lists, alignments=None)
        if source is not None and self.phrases is not None and self.source is None:
            sentences = self.sentence_numbers()[self.phrases.row_numbers()]
            if (is_stray := self.phrases.values["source_end"] > source.lengths[sentences]).any():
                cause = "ignoring the lists' phrases: in sentence %d, one ends beyond the source"
                log.warning(cause, sentences[is_stray.argmax()])
                lists = replace(lists, phrases=None)
        return lists

    def slice(self, start: int, stop: int) -> "NBestLists":
        """The lists of a range of sentences, which share memory with these.

        Args:
            start: The first sentence.
            stop: The sentence after the last.
        """
        offsets = self.offsets[start : stop + 1]
        first, last, of_source = int(offsets[0]), int(offsets[-1]), self.source_syntax
        return replace(
            self,
            offsets=offsets - first,
            hypotheses=self.hypotheses.slice(first, last),
            features=self.features[first:last],
            scores=None if self.scores is None else self.scores[first:last],
            source=None if self.source is None else self.source.slice(start, stop),
            alignments=None if self.alignments is None else self.alignments.slice(first, last),
            derivations=None if self.derivations is None else self.derivations.slice(first, last),
            syntax=None if self.syntax is None else self.syntax.slice(first, last),
            source_syntax=None if of_source is None else of_source.slice(start, stop),
            sparse=None if self.sparse is None else self.sparse.slice(first, last),
            ids=None if self.ids is None else self.ids[start:stop],
            groups=None if self.groups is None else self.groups[start:stop],
            fields={name: values[first:last] for name, values in self.fields.items()},
            phrases=None if self.phrases is None else self.phrases.slice(first, last),
            part=None,
        )

    def batches(
        self, hypotheses: int, whole_groups: bool = False
    ) -> Iterator[tuple[int, "NBestLists"]]:
        """(first sentence, slice) in order; a slice holds about `hypotheses`, in whole lists."""
        cuts = cuts_between(self.groups if whole_groups else None, len(self))
        spans = (cuts[list(span)].tolist() for span in whole_runs(self.offsets[cuts], hypotheses))
        return ((start, self.slice(start, stop)) for start, stop in spans)

    def take(self, rows: ArrayLike, sizes: ArrayLike | None = None) -> "NBestLists":
        """A copy with only some of the hypotheses.

        Args:
            rows: The rows to keep, grouped by sentence. Every list must keep at least one.
            sizes: The lengths of the new lists, if the rows are to be grouped differently.
        """
        rows = cast_index(rows)
        if sizes is None:
            sizes = np.bincount(self.sentence_numbers()[rows], minlength=len(self))
        return replace(
            self,
            offsets=offsets_of(sizes),
            hypotheses=self.hypotheses.take(rows),
            features=self.features[rows],
            scores=None if self.scores is None else self.scores[rows],
            alignments=None if self.alignments is None else self.alignments.take(rows),
            derivations=None if self.derivations is None else self.derivations.take(rows),
            syntax=None if self.syntax is None else self.syntax.take(rows),
            sparse=None if self.sparse is None else self.sparse.take(rows),
            ids=self.ids if np.size(sizes) == len(self) else None,
            groups=self.groups if np.size(sizes) == len(self) else None,
            fields=fields_of.taken(self.fields, rows),
            phrases=None if self.phrases is None else self.phrases.take(rows),
            part=None,
        )

    def only(self, rows: Array) -> "NBestLists":
        """As `take` for rows in rising order, without the sentences that have none of them."""
        owners = self.offsets.searchsorted(rows, "right") - 1
        numbers, sizes = np.unique(owners, return_counts=True)
        source, syntax, first = self.source, self.source_syntax, numbers[0]
        near = replace(self.slice(first, numbers[-1] + 1), source=None, source_syntax=None)
        return replace(
            near.take(rows - self.offsets[first], sizes),
            source=None if source is None else source.take(numbers),
            source_syntax=None if syntax is None else syntax.take(numbers),
            ids=self.ids and [self.ids[number] for number in numbers],
            groups=self.groups and [self.groups[number] for number in numbers],
        )

    def top(self, n: int) -> "NBestLists":
        """The same lists, cut short.

        Args:
            n: The number of hypotheses to keep at the head of each list.
        """
        return self if n >= self.sizes.max() else self.take(np.flatnonzero(self.ranks() < n))

    def texts(self, rows: ArrayLike | None = None) -> list[str]:
        """The text of some hypotheses, exactly as it came in.

        Args:
            rows: The rows, such as `choose` returns; by default, the first of each list.
        """
        rows = cast_index(self.offsets[:-1] if rows is None else rows)
        if len(rows) <= _FEW_ROWS:
            return list(map(self.hypotheses.exact_line, rows.tolist()))
        return self.hypotheses.take(rows).exact_lines()

    def exact_texts(self) -> list[str]:
        """The text of every row, exactly as it came in."""
        return self.hypotheses.exact_lines()

    def sample_texts(self, count: int = 5000) -> list[str]:
        """The tokens of about `count` rows, evenly spread, or of all if there are fewer."""
        rows = len(self.hypotheses)
        return self.hypotheses.take(np.arange(0, rows, max(rows // count, 1))).lines()

    def pairs(self) -> Bitext:
        """Each hypothesis beside its source, so that one function serves `fit` and `score`."""
        if self.source is None:
            raise RerankError("the lists have no source text")
        rows, of_source = self.sentence_numbers(), self.source_syntax
        return Bitext(
            self.source.take(rows),
            self.hypotheses,
            self.alignments,
            None if of_source is None else of_source.take(rows),
            self.syntax,
        )
