"""Bounds on what reranking a set of lists can gain."""

from rerank.oracles.greedy import oracle_rows
from rerank.oracles.table import OracleRow, OracleTable, oracle_table

__all__ = ["OracleRow", "OracleTable", "oracle_rows", "oracle_table"]
