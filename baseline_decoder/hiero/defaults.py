"""Defaults and limits, apart from the code so that reading an experiment file imports little."""

UNITS = "hierarchical rules"
TREE_NEEDS = {"source": "train_source_trees", "target": "train_trees"}

POP_LIMIT = 200
MAX_SPAN = 10
MAX_SYMBOLS = 7
MAX_GAPS = 2
UNALIGNED_EDGES = 1
FRACTIONAL_COUNTS = True
