"""Phrase pairs at their places in source sentences: a list's, or a decoder's options."""

from dataclasses import dataclass
from functools import cached_property

from rerank.baseline_decoder.phrase.spans import Spans
from rerank.data.annotations import Annotations
from rerank.data.keys import joined
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Uses:
    source: Sentences
    syntax: Annotations | None
    spans: Spans
    target_keys: Array
    rows: Array
    """The hypothesis, or the option, that each belongs to."""

    @classmethod
    def of(cls, lists: NBestLists) -> "Uses":
        assert lists.source is not None
        assert lists.phrases is not None
        pairs, rows = lists.phrases.values, lists.phrases.row_numbers()
        spans = Spans.of(lists.sentence_numbers()[rows], pairs, "source")
        targets = Spans.of(rows, pairs, "target").keys(lists.hypotheses)
        return cls(lists.source, lists.source_syntax, spans, targets, rows)

    @cached_property
    def source_keys(self) -> Array:
        return self.spans.keys(self.source)

    @cached_property
    def pair_keys(self) -> Array:
        return joined(self.source_keys, self.target_keys)
