"""Translation models over trees: tree to string, tree to tree, and fragments to run them on."""

from rerank.models.tree_alignment.fragments import Fragments
from rerank.models.tree_alignment.lexicon import TreeScores
from rerank.models.tree_alignment.tree_to_string import TreeToStringModel, TreeToStringSettings
from rerank.models.tree_alignment.tree_to_tree import TreeToTreeModel, TreeToTreeSettings

__all__ = [
    "Fragments",
    "TreeScores",
    "TreeToStringModel",
    "TreeToStringSettings",
    "TreeToTreeModel",
    "TreeToTreeSettings",
]
