"""Lists with new candidates, and with the columns by which a tuner can judge them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rerank.data.lists import EXPANSION, NEW, NBestLists
from rerank.data.text import Sentences, split
from rerank.data.ties import lot_order
from rerank.expansion.defaults import COUNT, MOST_NEW
from rerank.expansion.edits import edit_columns, edit_names
from rerank.expansion.inheritance import blend_of, inherited, inherited_fields
from rerank.expansion.likeness import are_near_copies, are_reordered
from rerank.expansion.objections import loses_content
from rerank.expansion.pieces import Pieces, cut, spaced_pieces
from rerank.expansion.recombiner import MOST_PIECES, Recombiner
from rerank.expansion.voters import Voters, system_numbers
from rerank.expansion.votes import MOST_VOTERS, ORDER, Votes
from rerank.formats.gathering import as_lists
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, offsets_of, ranges
from rerank.runtime.errors import RerankError, check_range
from rerank.runtime.parallel import chunks, takes_jobs, thread_map
from rerank.runtime.ragged import Ragged

_OWN = ("switches", "length", "shortfall", "edits", *(f"{n + 1}-grams" for n in range(ORDER)))
_SENTENCES_PER_TASK = 32


@checked
@takes_jobs
def expand(
    lists: NBestLists, count: int = COUNT, *, lowercase: bool = False, jobs: int | None = None
) -> NBestLists:
    """Add to each list the best new strings that can be made from its candidates' parts.

    The original candidates keep their columns and order, and the new ones follow them. All get
    columns whose names start with `expand.`. Alignments, derivations and trees are left out.

    Args:
        lists: The lists, or anything that `read_lists` takes. Any earlier expansion is undone.
        count: The most new candidates for one sentence.
        lowercase: Whether words that differ only in case count as the same.
        jobs: The number of threads; by default, one for each core.

    Example:
        >>> from rerank import NBestLists, expand
        >>> texts = ["a big dog ran", "a dog ran off", "the big dog ran off"]
        >>> expand(NBestLists.from_texts([texts]), 1).exact_texts()[-1]
        'a big dog ran off'
    """
    return Expander(count, lowercase).expand(as_lists(lists))


@checked
@dataclass(frozen=True)
class Expander:
    """The settings of `expand`, with which several sets of lists can get the same columns.

    Example:
        >>> from rerank import pool
        >>> from rerank.expansion import Expander
        >>> dev = pool({"A": ["a red ship sank"], "B": ["the red boat sank"]})
        >>> test = pool({"B": ["the old dog ran"], "A": ["an old cat ran"]})
        >>> expander = Expander(count=5).fitted_to(dev)
        >>> expander.expand(test).names[-2:]
        ('expand.votes[A]', 'expand.votes[B]')
    """

    count: int = COUNT
    """The most new candidates for one sentence."""
    lowercase: bool = False
    """Whether words that differ only in case count as the same."""
    systems: Sequence[str] | None = None
    """The systems that get a column of votes each; by default all, if there are at most 32.

    If it is empty, as for a crowd of workers, each system is weighted by its agreement with the
    others.
    """
    edits: bool | None = None
    """Whether the candidates are edits of their source, which then lends its words too.

    By default they are if they keep most of it.
    """
    cautious: bool | None = None
    """Whether to reject a new candidate that mixes two wordings or lowers the expected chrF.

    By default it does if the candidates differ in word order, as translations do.
    """
    long_texts: bool = True
    """Whether a list with a text of over 1,000 words and marks gets new candidates."""

    def __post_init__(self) -> None:
        check_range("the number of new candidates", self.count, 0, MOST_NEW)

    def fitted_to(self, lists: NBestLists) -> "Expander":
        """An expander that gives any other lists the same columns and checks as it gives these.

        Args:
            lists: The lists whose systems get columns, usually those of dev.
        """
        names = system_numbers(lists)[0] if self.systems is None else self.systems
        return replace(
            self,
            systems=names if self.systems or len(names) <= MOST_VOTERS else [],
            edits=are_near_copies(lists) if self.edits is None else self.edits,
            cautious=are_reordered(lists) if self.cautious is None else self.cautious,
        )

    def expand(self, lists: NBestLists) -> NBestLists:
        """Add new candidates, as the function `expand` does.

        Args:
            lists: The lists to expand.
        """
        fitted = self.fitted_to(lists := lists.unexpanded())
        if fitted.edits and lists.source is None:
            raise RerankError(
                "this expansion chooses among edits to the source; give it with --source, or as "
                "source="
            )
        if lists.is_ranked:
            return fitted._expanded(lists)
        # The search breaks ties by position. The originals then go back to their places.
        order = lot_order(lists)
        found = fitted._expanded(lists.take(order))
        rows, originals = np.arange(len(found.hypotheses)), found.original_rows()
        rows[originals[order]] = originals
        return found.take(rows)

    def _expanded(self, lists: NBestLists) -> NBestLists:
        systems, source = self.systems or (), [lists.source] if self.edits and lists.source else []
        pieces = Pieces.of(Sentences.concatenate([lists.hypotheses, *source]), self.lowercase)
        numbers = {name: number for number, name in enumerate(system_numbers(lists)[0])}
        voting = np.array([numbers.get(name, -2) for name in systems], int)
        job = _Job(lists, pieces, voters := Voters.of(lists, pieces, not systems), voting, self)
        parts: list[_Part] = []
        with progress.task("Expanding the lists", len(lists)) as advance:
            for done in thread_map(job, chunks(len(lists), _SENTENCES_PER_TASK)):
                parts += done
                advance(len(done))
        names = [*_OWN, "unweighted-edits", "votes", *(f"votes[{name}]" for name in systems)]
        names += edit_names(systems) if self.edits else []
        found = _joined(lists, parts, [NEW, *(EXPANSION + name for name in names)])
        if not (self.cautious and (are_new := found.are_new()).any()):
            return found
        weights = np.zeros(len(are_new))
        weights[np.flatnonzero(~are_new)[voters.rows]] = voters.weights
        return found.take(np.flatnonzero(~(are_new & loses_content(found, weights))))


class _Part(NamedTuple):
    """What one sentence gets."""

    texts: list[str]
    columns: Array
    """A row for each candidate, the originals first."""
    parents: Array
    blends: Array
    """For each new candidate, the share of each of the rows `parents`."""


@dataclass(frozen=True)
class _Job:
    lists: NBestLists
    pieces: Pieces
    voters: Voters
    systems: Array
    settings: Expander

    def __call__(self, sentences: tuple[int, int]) -> list[_Part]:
        return [self._expanded(sentence) for sentence in range(*sentences)]

    def _expanded(self, sentence: int) -> _Part:
        first, last = self.lists.offsets[sentence : sentence + 2]
        own = slice(*self.voters.offsets[sentence : sentence + 2])
        keys, voters = self.pieces.keys.slice(first, last), self.voters.rows[own] - first
        if self.settings.edits:
            keys = Ragged.concatenate(
                [keys, self.pieces.keys.take([self.lists.offsets[-1] + sentence])]
            )
        votes, is_short = Votes.of(keys, voters), keys.lengths.max() <= MOST_PIECES
        places = keys.with_values(np.arange(len(keys.values), dtype=np.int32))
        old = places.slice(0, last - first)
        texts, new, switches = list[str](), old.slice(0, 0), np.zeros(0)
        if self.settings.count and (is_short or self.settings.long_texts):
            texts, new, switches = self._new(sentence, keys, voters, self.voters.weights[own])
        strings = Ragged.concatenate([old, new])
        matches, lengths = votes.matches(strings), strings.lengths
        longer = np.maximum(lengths[:, None], votes.stops - votes.starts)
        edits = votes.edits(strings) if is_short else longer - matches[:, 0]
        weights, copies = self.voters.weights[own], self.voters.copies[own]
        by_system = (self.voters.systems[own, None] == self.systems) * copies[:, None]
        columns = [
            np.arange(len(strings)) >= len(old),
            np.concatenate([np.zeros(len(old)), switches]),
            lengths - 2,
            _mean(longer - lengths[:, None], weights),
            _mean(edits, weights),
            _mean(matches, weights),
            _mean(edits, copies / copies.sum()),
            _mean(matches.sum(axis=1), copies / copies.sum()),
            np.einsum("rv,vs->rs", matches.sum(axis=1), by_system),
        ]
        if self.settings.edits:
            both = strings.with_values(keys.values[strings.values])
            shares = np.column_stack([weights, by_system])
            columns.append(edit_columns(keys[-1], both, voters, shares, self.pieces.texts))
        shared = matches[:, :2].sum(axis=1)
        blends = blend_of(shared[voters], shared[len(old) :])
        return _Part(texts, np.column_stack(columns).round(4), first + voters, blends)

    def _new(
        self, sentence: int, keys: Ragged, voters: Array, weights: Array
    ) -> tuple[list[str], Ragged, Array]:
        """The texts, strings and switches. With `edits`, the last row of `keys` is the source."""
        settings, lists = self.settings, self.lists.slice(sentence, sentence + 1)
        texts, new, switches = lists.exact_texts(), Ragged.from_rows([], np.int32), np.zeros(0)
        if settings.edits and lists.source:
            texts, voters = [*texts, lists.source.exact_line(0)], np.append(voters, len(texts))
            weights = np.append(weights, weights.mean()) / (1 + weights.mean())
            new, switches = Ragged.from_rows([range(*keys.offsets[-2:])], np.int32), np.zeros(1)
        if len(voters) > 1:
            maker = Recombiner(self.pieces, bool(settings.cautious), bool(settings.edits))
            search = maker.whole if keys.lengths.max() <= MOST_PIECES else maker.in_stretches
            found, made = search(keys, voters, weights, settings.count)
            new, switches = Ragged.concatenate([new, found]), np.append(switches, made)
        spelled = _spelled(texts, len(lists.hypotheses), keys, voters, new)
        rows = [*spelled][: settings.count]
        return [spelled[row] for row in rows], new.take(rows), switches[rows]


def _mean(values: Array, weights: Array) -> Array:
    means: Array = np.einsum("...v,v->...", values, weights)
    return means


def _spelled(
    originals: Sequence[str], listed: int, keys: Ragged, voters: Array, strings: Ragged
) -> dict[int, str]:
    """By row, the text of each of `strings` that is none of the first `listed` originals."""
    pieces = np.empty(len(keys.values), object)
    for voter in voters.tolist():
        pieces[keys.offsets[voter] : keys.offsets[voter + 1]] = spaced_pieces(originals[voter])
    seen, texts = {tuple(split(text)) for text in originals[:listed]}, {}
    for row, string in enumerate(strings):
        words = tuple(split(text := "".join(pieces[string])))
        # A mark that ends one word and starts another would glue the two together.
        if words not in seen and sum(map(len, map(cut, words))) == len(string) - 2:
            seen.add(words)
            texts[row] = text
    return texts


def _joined(lists: NBestLists, parts: Sequence[_Part], names: Sequence[str]) -> NBestLists:
    added = np.array([len(part.texts) for part in parts])
    both = NBestLists(
        lists.offsets,
        lists.hypotheses,
        lists.features,
        lists.names,
        lists.scores,
        sparse=lists.sparse,
        fields=lists.fields,
    )
    if added.any():
        new = NBestLists.from_texts([[text for part in parts for text in part.texts]])
        blends = [(part.parents, part.blends) for part in parts]
        new = replace(new, fields=inherited_fields(lists, added))
        both = NBestLists.concatenate([both, inherited(new, lists, blends)])
    starts = [lists.offsets[:-1], len(lists.hypotheses) + offsets_of(added)[:-1]]
    rows = ranges(np.ravel(starts, "F"), np.ravel([lists.sizes, added], "F"))
    columns = np.concatenate([part.columns for part in parts])
    return replace(
        both.take(rows, lists.sizes + added).with_columns(dict(zip(names, columns.T, strict=True))),
        source=lists.source,
        source_syntax=lists.source_syntax,
        format=lists.format,
        ids=lists.ids,
        groups=lists.groups,
        order=lists.order,
        has_ranks=lists.has_ranks,
        omits_zeros=lists.omits_zeros,
    )
