"""Syntactic source context (Gimpel and Smith 2008, section 3.3)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextSyntactic(ContextFeature):
    """The probability of each phrase's translation, given its place in the source's parse tree.

    This follows Gimpel and Smith (2008, section 3.3). Each column uses one context of the source
    phrase.

        log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    Columns:
    - `constituent`: the context is whether the phrase is a constituent.
    - `covering`: the context is the label of the lowest constituent that covers the phrase.
    - `left`, `right`, `both`: the context is the label of the highest node that ends just before
      the phrase, that starts just after it, or both.
    - `root`: the context is the side of the root word that the phrase is on.
    """

    kind = "syntactic"
    needs = ("source_trees", "phrases", "train_alignments")
