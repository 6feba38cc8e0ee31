"""Lexical source context (Gimpel and Smith 2008, section 3.1)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextLexical(ContextFeature):
    """The translation of each source phrase, given the words beside it.

    log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    One or two words on the left, on the right, and on both sides.
    """

    kind = "lexical"
    needs = ("source", "phrases", "train_alignments")
