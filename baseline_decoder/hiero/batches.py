"""Decoding with the rules of only some sentences in memory at a time."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.hiero.decoder import Decoder, Search
from rerank.baseline_decoder.hiero.extraction import CountedRules, in_ids_of
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.data.weights import Weights
from rerank.models.ngram.model import NgramModel
from rerank.runtime import progress
from rerank.runtime.parallel import chunks
from rerank.runtime.processes.cluster import cluster

# Each batch makes the rules of common words ready again, so more of them would cost time.
_BATCHES = 32
_FEW_RULES = 300_000


def decoder_for(
    rules: CountedRules,
    bitext: Bitext,
    language_models: Sequence[NgramModel],
    source: Sentences,
    search: Search,
    rule_models: Sequence[RuleModel] = (),
    syntax: Annotations | None = None,
) -> BaseDecoder:
    """In batches if that is worth it. A rule model would read the training text for each."""
    if rule_models or cluster() or len(rules) <= _FEW_RULES:
        return Decoder(rules.grammar(bitext), language_models, source, search, rule_models, syntax)
    return BatchedDecoder(rules, bitext, language_models, source, search)


class BatchedDecoder(BaseDecoder):
    """Gives the lists that one `Decoder` would."""

    _streamed = 8_000

    def __init__(
        self,
        rules: CountedRules,
        bitext: Bitext,
        language_models: Sequence[NgramModel],
        source: Sentences,
        settings: Search,
    ) -> None:
        Decoder.check_source(source)
        self.source, self._rules, self._bitext = source, rules, bitext
        self._models, self._settings = language_models, settings
        self._inputs = in_ids_of(bitext, source)
        self.names = self._batch(0, 1).names

    def whole(self) -> Decoder:
        return self._whole

    @cached_property
    def _whole(self) -> Decoder:
        return self._batch(0, len(self.source))

    def _decode(self, weights: Weights, n: int, advance: progress.Advance) -> NBestLists:
        parts = map(lambda batch: batch._decode(weights, n, advance), self._batches())  # noqa: C417
        return NBestLists.concatenate(list(parts))

    def _batches(self) -> Iterator[Decoder]:
        size = -(-len(self.source) // _BATCHES)
        return (self._batch(*span) for span in chunks(len(self.source), size))

    def _batch(self, start: int, stop: int) -> Decoder:
        source, inputs = self.source.slice(start, stop), self._inputs.slice(start, stop)
        return Decoder(
            self._rules.grammar(self._bitext, inputs), self._models, source, self._settings
        )
