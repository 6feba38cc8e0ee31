"""Decoders that make n-best lists. These names are Hiero's (Chiang 2007); see also `phrase`."""

from typing import TYPE_CHECKING

from rerank.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from rerank.baseline_decoder.common.grammar import Grammar, read_grammar, write_grammar
    from rerank.baseline_decoder.common.tuning import TuningLoop
    from rerank.baseline_decoder.common.weights import initial_weights
    from rerank.baseline_decoder.hiero.decoder import Decoder, Search
    from rerank.baseline_decoder.hiero.extraction import Extractor
    from rerank.baseline_decoder.hiero.system import System, translate_with_grammar

__all__ = [
    "Decoder",
    "Extractor",
    "Grammar",
    "Search",
    "System",
    "TuningLoop",
    "initial_weights",
    "read_grammar",
    "translate_with_grammar",
    "write_grammar",
]

__getattr__ = lazy_names(
    __name__,
    {
        "Decoder": "hiero.decoder",
        "Extractor": "hiero.extraction",
        "Grammar": "common.grammar",
        "Search": "hiero.decoder",
        "System": "hiero.system",
        "TuningLoop": "common.tuning",
        "initial_weights": "common.weights",
        "read_grammar": "common.grammar",
        "translate_with_grammar": "hiero.system",
        "write_grammar": "common.grammar",
    },
)
