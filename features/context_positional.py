"""Positional source context (Gimpel and Smith 2008, section 3.4)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextPositional(ContextFeature):
    """The probability of each phrase's translation, given its position in the source sentence.

    This follows Gimpel and Smith (2008, section 3.4). Each column uses one context of the source
    phrase.

        log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    Columns:
    - `start`, `end`: the context is whether the phrase starts the sentence, or ends it.
    - `position`: the context is the fifth of the sentence that holds the phrase's midpoint.
    - `coverage`: the context is the share of the sentence that the phrase covers, in bins that end
      at 1/40, 1/20, 1/10, 1/5 and 1/3.
    """

    kind = "positional"
    needs = ("source", "phrases", "train_alignments")
