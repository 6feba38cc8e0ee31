"""The hierarchical decoder's keys in an experiment's `[decoder]` section."""

from typing import Annotated

from pydantic import Field

from rerank.baseline_decoder.common.settings import DecoderSettings
from rerank.baseline_decoder.hiero import defaults


class HieroSettings(DecoderSettings):
    pop_limit: Annotated[int, Field(ge=1, le=100_000)] = defaults.POP_LIMIT
    """The number of edges that cube pruning builds for each source span. With dependency rules,
    glue gets twice as many.
    """
    max_span: Annotated[int, Field(ge=1, le=30)] = defaults.MAX_SPAN
    """The largest number of source words that a rule may cover."""
    max_symbols: Annotated[int, Field(ge=1, le=15)] = defaults.MAX_SYMBOLS
    """The largest number of words and gaps on a rule's source side. Chiang (2007) uses 5."""
    max_gaps: Annotated[int, Field(ge=0, le=2)] = defaults.MAX_GAPS
    """The largest number of gaps (non-terminals) in a rule."""
    unaligned_edges: Annotated[int, Field(ge=0, le=5)] = defaults.UNALIGNED_EDGES
    """The number of unaligned words allowed at each edge of a phrase pair. Chiang (2007) allows
    none.
    """
    fractional_counts: bool = defaults.FRACTIONAL_COUNTS
    """Whether the rules that are extracted from one phrase pair share one count between them."""
