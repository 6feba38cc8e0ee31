"""Shallow syntactic source context (Gimpel and Smith 2008, section 3.2)."""

from dataclasses import dataclass

from rerank.baseline_decoder.phrase.context_model import ContextFeature


@dataclass
class ContextShallow(ContextFeature):
    """The probability of each phrase's translation, given the source tags in and beside it.

    This follows Gimpel and Smith (2008, section 3.2). Each column uses one context of the source
    phrase.

        log10 prod_phrases count(e, f, context) / sum_e' count(e', f, context)

    Columns:
    - `left1`, `right1`, `both1`: the context is one part-of-speech tag on the left, on the right,
      or on both sides.
    - `left2`, `right2`, `both2`: the same with two tags.
    - `phrase`: the context is the tags of the phrase itself.
    """

    kind = "shallow"
    needs = ("source_tags", "phrases", "train_alignments")
