"""A hierarchical phrase-based system (Chiang 2007) that makes n-best lists; see also `phrase`."""

from rerank.baseline_decoder.decoder import Decoder, Search
from rerank.baseline_decoder.extraction import Extractor
from rerank.baseline_decoder.grammar import Grammar, read_grammar, write_grammar
from rerank.baseline_decoder.system import System, translate_with_grammar
from rerank.baseline_decoder.tuning import TuningLoop, initial_weights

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
