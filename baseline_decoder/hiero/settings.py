"""The hierarchical decoder's keys in an experiment's `[decoder]` section."""

from typing import Annotated

from pydantic import Field

from rerank.baseline_decoder.common.settings import DecoderSettings
from rerank.baseline_decoder.hiero import defaults


class HieroSettings(DecoderSettings):
    pop_limit: Annotated[int, Field(ge=1, le=100_000)] = defaults.POP_LIMIT
    max_span: Annotated[int, Field(ge=1, le=30)] = defaults.MAX_SPAN
    max_symbols: Annotated[int, Field(ge=1, le=15)] = defaults.MAX_SYMBOLS
    max_gaps: Annotated[int, Field(ge=0, le=2)] = defaults.MAX_GAPS
    unaligned_edges: Annotated[int, Field(ge=0, le=5)] = defaults.UNALIGNED_EDGES
    fractional_counts: bool = defaults.FRACTIONAL_COUNTS
