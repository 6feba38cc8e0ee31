"""Rewriting a treebank in the case and tokenisation of the text that it is to annotate.

No rule here knows a language. Where the text mostly divides a string otherwise than the treebank
does, as with `didn 't` for `did n't` or `im` for `in dem`, the text's division is taken.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, islice, pairwise

import numpy as np

from rerank.data.text import Sentences
from rerank.data.words import ROOT, Word
from rerank.models.syntax.entries import Entry
from rerank.models.syntax.forms import folded, is_punctuation

_LONGEST = 3
_SAMPLE_SENTENCES = 50_000
# A text with a smaller share of capitalised words, or of punctuation, is taken to have none.
_NEGLIGIBLE = 0.005


@dataclass(frozen=True)
class Style:
    """The default is lower-cased text with contractions left whole."""

    lower_case: bool = True
    punctuation: bool = True
    divisions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For strings of up to three words with their spaces removed, how they are mostly written."""

    @classmethod
    def of(cls, text: Sentences) -> "Style":
        uses = np.bincount(text.ids.values, minlength=len(text.words))
        least = _NEGLIGIBLE * uses.sum()
        capitals = uses @ np.array([word != word.lower() for word in text.words], bool)
        marks = uses @ np.array(list(map(is_punctuation, text.words)), bool)
        sample = islice(Sentences(list(map(folded, text.words)), text.ids), _SAMPLE_SENTENCES)
        counts = Counter(
            ngram
            for tokens in sample
            for n in range(1, _LONGEST + 1)
            for ngram in zip(*(tokens[shift:] for shift in range(n)), strict=False)
        )
        # The most frequent comes last, and so wins.
        common = (ngram for ngram, count in reversed(counts.most_common()) if count > 1)
        return cls(bool(capitals <= least), bool(marks >= least), {"".join(n): n for n in common})

    def apply(self, entry: Entry) -> Entry:
        """`entry` in this style, with its tags and heads carried over. It may have no words."""
        forms: list[str] = []
        owners: list[int | None] = []
        for old, new in self._pieces(entry):
            owners += [len(forms) + piece for piece in _holders(old, new)] if new else [None]
            forms += new
        if self.lower_case:
            forms = [form.lower() for form in forms]
        return entry._replace(words=_carried_over(entry.words, forms, owners), contractions={})

    def _pieces(self, entry: Entry) -> Iterator[tuple[Sequence[str], Sequence[str]]]:
        """Runs of the treebank's forms, each with the forms that replace it."""
        forms, start = [word.form for word in entry.words], 0
        keys = list(map(folded, forms))
        while start < len(forms):
            stop, new = self._division(entry, keys, start)
            if not self.punctuation and stop == start + 1 and is_punctuation(forms[start]):
                new = ()
            is_same = list(new) == keys[start:stop]
            yield forms[start:stop], forms[start:stop] if is_same else new
            start = stop

    def _division(self, entry: Entry, keys: list[str], start: int) -> tuple[int, Sequence[str]]:
        if start in entry.contractions:
            stop, written = entry.contractions[start]
            # A text with the word `'s` splits it from any word, also from those that it lacks.
            last = keys[stop - 1]
            is_split = not last[:1].isalpha() and self.divisions.get(last) == (last,)
            usual = keys[start:stop] if is_split else (written,)
            return stop, self.divisions.get(folded(written), usual)
        for stop in range(min(start + _LONGEST, len(keys)), start, -1):
            old = keys[start:stop]
            new = self.divisions.get("".join(old))
            if new and list(new) != old and _spaces(old) == _spaces(new):
                return stop, new
        return start + 1, keys[start : start + 1]


def _spaces(forms: Sequence[str]) -> list[int]:
    """The breaks between plain words, which are no matter of style: `a part` is not `apart`."""
    is_plain = [form.isalpha() and form.islower() for form in forms]
    ends = accumulate(map(len, forms))
    return [end for end, pair in zip(ends, pairwise(is_plain), strict=False) if all(pair)]


def _holders(old: Sequence[str], new: Sequence[str]) -> list[int]:
    """For each old form, the new one that holds its middle character."""
    ends = list(accumulate(map(len, new)))
    spans = pairwise([0, *accumulate(map(len, old))])
    return [min(bisect_right(ends, (start + stop - 1) // 2), len(new) - 1) for start, stop in spans]


def _carried_over(words: list[Word], forms: list[str], owners: list[int | None]) -> list[Word]:
    """Of old words that merge, the highest speaks for all. A split word's rest hangs from it."""

    def above(position: int) -> Iterator[int]:
        while (position := words[position].head) != ROOT:
            yield position

    tops = [owner for word, owner in zip(words, owners, strict=True) if word.head == ROOT]
    if tops == [None]:
        return []
    held: dict[int, list[int]] = {}
    for position, owner in enumerate(owners):
        if owner is not None:
            held.setdefault(owner, []).append(position)
    new = {}
    for owner, positions in held.items():
        donor = positions[0]
        if len(positions) > 1:
            donor = min(positions, key=lambda position: sum(1 for _ in above(position)))
        head = next((owners[p] for p in above(donor) if owners[p] is not None), None)
        new[owner] = words[donor]._replace(form=forms[owner], head=ROOT if head is None else head)
    for position in set(range(len(forms))) - held.keys():
        host = max((owner for owner in held if owner < position), default=min(held))
        new[position] = Word(forms[position], new[host].tag, host, "fixed")
    return [new[position] for position in range(len(forms))]
