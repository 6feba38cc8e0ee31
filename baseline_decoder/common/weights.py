"""The weights that tuning starts from, by the usual names of features."""

from collections.abc import Collection, Sequence

from rerank.baseline_decoder.common.builtin_rules import REORDERING, language_model_names
from rerank.data.weights import Weights
from rerank.runtime.arguments import checked

_INITIAL = {
    "EgivenF": 1.0,
    "FgivenE": 0.4,
    "LexEgivenF": 0.4,
    "LexFgivenE": 0.3,
    "RuleCount": -0.4,
    "Singleton": -1.0,
    "PassThrough": -2.0,
    "WordPenalty": -1.8,
}
_WHERE_PRESENT = {
    "DependencyLM": 0.3,
    "IllFormed": -0.3,
    "SourceDependencyLM": 0.1,
    "SourceIllFormed": -0.1,
    "LabelMismatches": -0.1,
    "LabelShare": 0.1,
    "SpanLength": 0.2,
    "ContextLM": 0.1,
    "RuleSelection": 0.3,
    "AmbiguousRules": 0.2,
    "PhraseCount": -0.2,
    "Distortion": 0.2,
    "Dictionary": -2.0,
    "TemplateSelection": 0.5,
    "WordSelection": 0.8,
    "Unseen": -1.5,
    **dict.fromkeys(REORDERING, 0.5),
}
# A second model of the target makes each word dearer, which this makes up for.
_WORD_PENALTY_WITH_DEPENDENCIES = -2.8


@checked
def initial_weights(language_models: int, names: Collection[str] = ()) -> Weights:
    """Reasonable weights to start tuning from, for an extracted grammar or phrase table.

    Args:
        language_models: The number of language models, which share a total weight of 1.
        names: The decoder's feature names. Optional features among them, such as `Distortion`, get
            weights too.

    Example:
        >>> from rerank.baseline_decoder import initial_weights
        >>> weights = initial_weights(1, ["Distortion"])
        >>> weights["LanguageModel"], weights["Distortion"]
        (1.0, 0.2)
    """
    weights = _INITIAL | {name: value for name, value in _WHERE_PRESENT.items() if name in names}
    if "TemplateSelection" in names and "EgivenF" in names:
        weights |= {"TemplateSelection": 0.1, "WordSelection": 0.1}  # They say much the same.
    if "DependencyLM" in names:
        weights["WordPenalty"] = _WORD_PENALTY_WITH_DEPENDENCIES
    return weights | language_model_weights([1.0] * language_models)


def language_model_weights(parts: Sequence[float]) -> Weights:
    """A total weight of 1, divided among the models in proportion to `parts`."""
    weights: Weights = {}
    for name, part in zip(language_model_names(len(parts)), parts, strict=True):
        weights |= {name: part / sum(parts), f"{name}_OOV": -part / sum(parts)}
    return weights
