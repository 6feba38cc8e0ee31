"""Lexical source context (Gimpel and Smith 2008, section 3.1)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextLexical(ContextFeature):
    """The probability of each phrase's translation, given the source words beside the phrase.

    This follows Gimpel and Smith (2008, section 3.1). Each column uses one context of the source
    phrase.

        log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    Columns:
    - `left1`, `right1`, `both1`: the context is one word on the left, on the right, or on both
      sides.
    - `left2`, `right2`, `both2`: the same with two words.
    """

    kind = "lexical"
    needs = ("source", "phrases", "train_alignments")
