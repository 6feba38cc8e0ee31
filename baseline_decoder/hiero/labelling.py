"""Rules that differ only in their labels (Shen et al. 2009, section 2.1).

Each keeps the counts of the rule without labels, and has its share of them as one more feature. The
paper does not say how it estimates them. Counted apart, most would be singletons.
"""

import numpy as np

from rerank.baseline_decoder.hiero.scanning import LABEL_PLACES
from rerank.baseline_decoder.hiero.structures import Trees, spell_labels
from rerank.data.derivations import GENERIC
from rerank.runtime.arrays import Array


def pool_variants(tallies: Array, trees: Trees) -> tuple[Array, Array, Array]:
    """Give each TALLY the totals of all variants of its rule.

    Returns each one's log10 share and the number of its rule, and one variant of each rule.
    """
    labels = np.maximum(spell_labels(trees, tallies["example"], tallies["spans"]), GENERIC)
    plain = tallies["rule"] - labels @ np.array(LABEL_PLACES)
    _, firsts, rules = np.unique(plain, return_index=True, return_inverse=True)
    own = tallies["count"].astype(np.float64)
    for name in ("count", "occurrences", "lexical_f_given_e", "lexical_e_given_f"):
        tallies[name] = _totals(np.add, rules, tallies[name], firsts, 0)
    weights = tallies["example_weight"]
    tallies["example_weight"] = _totals(np.maximum, rules, weights, firsts, -np.inf)
    return np.log10(own / tallies["count"]).astype(np.float32), rules, firsts


def _totals(join: np.ufunc, rules: Array, values: Array, firsts: Array, start: float) -> Array:
    totals = np.full(len(firsts), start, values.dtype)
    join.at(totals, rules, np.array(values))
    joined: Array = totals[rules]
    return joined
