"""Deltas against the retuned baseline, greedy selection, and their tables."""
