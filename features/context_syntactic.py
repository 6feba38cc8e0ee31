"""Syntactic source context (Gimpel and Smith 2008, section 3.3)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextSyntactic(ContextFeature):
    """The translation of each source phrase, given its place in the source's tree.

    log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    Whether it is a constituent; the lowest phrase that covers it; the highest node that ends just
    before it, that starts just after it, and both; and which side of the root word it is on.
    """

    kind = "syntactic"
    needs = ("source_trees", "phrases", "train_alignments")
