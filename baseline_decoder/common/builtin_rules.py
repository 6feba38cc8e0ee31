"""The rules and rule features that the decoder adds to any grammar, in cdec's names and units."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from rerank.baseline_decoder.common.grammar import Grammar
from rerank.data.derivations import (
    FIRST_GAP,
    FIXED,
    FLOATS_LEFT,
    FLOATS_RIGHT,
    GLUE,
    PASS_THROUGH,
    SECOND_GAP,
    Rules,
)
from rerank.data.links import LINK
from rerank.models.ngram.model import UNKNOWN, NgramModel
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.ragged import Ragged

# The structures of S -> S X: the four operations of Shen et al. (2008, section 2.2).
OPERATIONS = {
    "left adjoining": (1, FIXED),
    "right adjoining": (FIXED, 0),
    "left concatenation": (FLOATS_LEFT, FLOATS_LEFT),
    "right concatenation": (FLOATS_RIGHT, FLOATS_RIGHT),
}
REORDERING = tuple(
    f"{side}{orientation}"
    for side in ("Previous", "Next")
    for orientation in ("Monotone", "Swap", "Discontinuous")
)


def language_model_names(count: int) -> list[str]:
    return [f"LanguageModel{number + 1 if number else ''}" for number in range(count)]


def complete(
    grammar: Grammar, words: Sequence[str], models: Sequence[NgramModel], pass_known: bool
) -> Grammar:
    """`grammar` with glue, and pass-through for `words`; and with every feature local to a rule.

    Without `pass_known`, only words that have no rule of their own pass through. The last rules are
    S -> X, each variant of S -> S X, and the goal, in the order of the chart's own groups.
    """
    if not pass_known:
        source = grammar.rules.source
        single = np.unique(source.values[source.offsets[:-1][source.lengths == 1]])
        known = {grammar.rules.source_words[word] for word in single.tolist()}
        words = [word for word in words if word not in known]
    structured = [heads is not None for heads in grammar.rules.heads()]
    glues = list(product(*(OPERATIONS.values() if has else [()] for has in structured)))
    structural = [[FIRST_GAP], *[[FIRST_GAP, SECOND_GAP]] * len(glues), [FIRST_GAP]]
    symbols = Ragged.from_rows([*([word] for word in range(len(words))), *structural], np.int32)
    links = Ragged.from_rows([[(0, 0)]] * len(words) + [[]] * len(structural), LINK)
    kinds = np.array([PASS_THROUGH] * len(words) + [GLUE] * len(structural))
    heads = [
        Ragged.from_rows([*[[FIXED]] * (len(words) + 1), *side, [FIXED]], np.int8) if has else None
        for has, side in zip(structured, zip(*glues, strict=True), strict=True)
    ]
    added = Rules(list(words), list(words), symbols, symbols, links, kinds, *heads)
    rules = Rules.concatenate([grammar.rules, added])
    is_glue = (rules.kinds == GLUE) & (rules.source.lengths == 2)
    return with_word_features(grammar, models, rules, {"Glue": is_glue})


def with_word_features(
    grammar: Grammar,
    models: Sequence[NgramModel],
    rules: Rules | None = None,
    more: Mapping[str, Array] | None = None,
) -> Grammar:
    """`grammar`, or `rules` that start with its own, with `more` and the decoder's columns."""
    rules = grammar.rules if rules is None else rules

    def count(is_counted: Array) -> Array:
        """In each target side. Gaps are negative, so they index the two entries at the end."""
        marks = np.append(is_counted, [False, False])[rules.target.values]
        totals = np.zeros(len(marks) + 1, np.int32)
        np.cumsum(marks, out=totals[1:])
        return np.diff(totals[rules.target.offsets])

    columns = {
        **(more or {}),
        "PassThrough": rules.kinds == PASS_THROUGH,
        "WordPenalty": -count(np.ones(len(rules.target_words), bool)) / math.log(10),
    }
    model_names = language_model_names(len(models))
    for name, model in zip(model_names, models, strict=True):
        columns[f"{name}_OOV"] = count(model.word_ids(rules.target_words) == UNKNOWN)
    if clash := [name for name in grammar.names if name in columns or name in model_names]:
        raise RerankError(f"the grammar has a feature '{clash[0]}', which is the decoder's own")
    features = np.zeros((len(rules), len(grammar.names) + len(columns)), np.float32)
    features[: len(grammar), : len(grammar.names)] = grammar.features
    for index, column in enumerate(columns.values(), len(grammar.names)):
        features[:, index] = column
    return Grammar(rules, features, (*grammar.names, *columns))
