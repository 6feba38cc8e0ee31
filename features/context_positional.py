"""Positional source context (Gimpel and Smith 2008, section 3.4)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextPositional(ContextFeature):
    """The translation of each source phrase, given its place in the sentence.

    log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    Whether it starts the sentence, and ends it; the fifth that its midpoint is in; and the share
    of the sentence that it covers, cut at 1/40, 1/20, 1/10, 1/5 and 1/3.
    """

    kind = "positional"
    needs = ("source", "phrases", "train_alignments")
