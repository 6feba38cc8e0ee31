"""Maximum entropy rule selection (He, Liu and Lin 2008)."""

from dataclasses import dataclass, field, fields

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.feature import RuleFeature
from rerank.baseline_decoder.hiero.rule_models.selection import SelectionModel
from rerank.baseline_decoder.hiero.rule_models.selection_training import SelectionSettings


@dataclass
class RuleSelection(RuleFeature, SelectionSettings):
    """How likely each hierarchical rule's target side is, given the context of its source side.

    This is the rule selection model of He, Liu and Lin (2008). A source side is ambiguous if it has
    several target sides. Each ambiguous source side has a maximum entropy classifier, which sees
    the source words f(X_k) and the target words e(X_k) that fill the gaps.

        log10 prod_rules P_rs(target side | source side, f(X_k), e(X_k))

    Columns:
    - `RuleSelection`: that log probability, over the ambiguous rules.
    - `AmbiguousRules`: the number of those rules, which is the logarithm of the paper's P_rsn. As
      in its section 5, a rule without a gap is never counted.

    Departures from the paper:
    - `max_samples`, `max_classes` and `min_count` keep each classifier small, because the grammar
      for a test set can have hundreds of thousands of classifiers.

    Settings:
    - `groups`: The groups of classifier features, joined by `+`. `SLex` is the source words at the
      edges of the rule and its gaps. `PF` is their tags, and is the only group that needs source
      tags. `SLen` is the source length of each gap. `TF` is the target words and length of each
      gap.
    - `variance`: The variance of the Gaussian prior, as in the paper.
    - `iterations`: The limit on L-BFGS iterations, as in the paper. A large classifier stops
      sooner, once a step gains less than 0.001 nats for each sample.
    - `max_samples`: The approximate number of a source side's occurrences that are used for
      training.
    - `max_classes`: The number of classes in a classifier. Rarer target sides form one class, and
      share its probability in proportion to their counts.
    - `min_count`: A classifier feature is left out if it occurs fewer times than this with the
      source side.
    - `solver`: The optimiser: `builtin`, or `scikit-learn`, which is slower and never stops early.
    """

    tight: bool = field(default=True, kw_only=True)
    """Whether target sides that differ only by unaligned words at their edges count as one choice.
    Otherwise most source sides that occur in just one sentence would count as ambiguous.
    """

    def __post_init__(self) -> None:
        RuleFeature.__post_init__(self)
        SelectionSettings.__post_init__(self)
        tags = ["source_tags"] if "PF" in self.groups else []
        self.needs = ("source", "derivations", "train_alignments", *tags)

    def train(self, text: RuleText) -> SelectionModel:
        settings = {item.name: getattr(self, item.name) for item in fields(SelectionSettings)}
        return SelectionModel(text, SelectionSettings(**settings), self.tight)
