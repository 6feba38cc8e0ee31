"""Maximum entropy rule selection (He, Liu and Lin 2008)."""

from dataclasses import dataclass, field, fields

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.feature import RuleFeature
from rerank.baseline_decoder.hiero.rule_models.selection import SelectionModel
from rerank.baseline_decoder.hiero.rule_models.selection_training import SelectionSettings


@dataclass
class RuleSelection(RuleFeature, SelectionSettings):
    """A classifier's probability for the target side of each ambiguous hierarchical rule.

    log10 prod_rules P_rs(target side | source side, f(X_k), e(X_k)),  and the count of those rules

    The groups of features are the source words at the edges of the rule and its gaps (SLex), their
    tags (PF), the gaps' source lengths (SLen), and the gaps' target words and lengths (TF).
    """

    tight: bool = field(default=True, kw_only=True)
    """Whether target sides that differ only by unaligned words at their edges are one choice."""

    def __post_init__(self) -> None:
        RuleFeature.__post_init__(self)
        SelectionSettings.__post_init__(self)
        tags = ["source_tags"] if "PF" in self.groups else []
        self.needs = ("source", "derivations", "train_alignments", *tags)

    def train(self, text: RuleText) -> SelectionModel:
        settings = {item.name: getattr(self, item.name) for item in fields(SelectionSettings)}
        return SelectionModel(text, SelectionSettings(**settings), self.tight)
