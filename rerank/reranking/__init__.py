"""Fitting a reranker in memory, and choosing with it."""
