"""Shallow syntactic source context (Gimpel and Smith 2008, section 3.2)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextShallow(ContextFeature):
    """The translation of each source phrase, given the tags beside it and in it.

    log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    One or two tags on the left, on the right, and on both sides; and the phrase's own.
    """

    kind = "shallow"
    needs = ("source_tags", "phrases", "train_alignments")
