"""Minimum Bayes risk scores: how well each hypothesis agrees with the others in its list."""

from rerank.metrics.consensus.expectation import PAIRWISE_LIMIT, Method, expected_utilities
from rerank.metrics.consensus.posteriors import posterior, systems_of
from rerank.metrics.consensus.utilities import Utility

__all__ = ["PAIRWISE_LIMIT", "Method", "Utility", "expected_utilities", "posterior", "systems_of"]
