"""Finding the held-out sentences that several sets have in common."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rerank.experiments.compare.evidence import Evidence
from rerank.runtime.arrays import Array

# Unrelated sets have a few stock phrases in common, which would chain all their documents into one.
_LEAST_SHARE = 0.1


def joint_groups(sets: Sequence[Evidence]) -> tuple[list[Array], list[list[int]]]:
    """Each set's groups, in one numbering for all; and the families of sets that share some."""
    starts = np.cumsum([0, *(each.groups.max() + 1 for each in sets)])
    groups = [each.groups + start for each, start in zip(sets, starts, strict=False)]
    texts, links, related = list(map(_texts, sets)), [], []
    for a, b in combinations(range(len(sets)), 2):
        matches = {texts[a][key]: texts[b][key] for key in texts[a] if key in texts[b]}
        if len(matches) < _LEAST_SHARE * min(len(groups[a]), len(groups[b])):
            # They may be parallel in other languages. If they are not, pairing them does no harm.
            is_alike = np.array_equal(sets[a].groups, sets[b].groups)
            matches = {n: n for n in range(len(groups[a]))} if is_alike else {}
        links += [(groups[a][first], groups[b][second]) for first, second in matches.items()]
        related += [(a, b)] * bool(matches)
    numbers, family = _components(links, starts[-1]), _components(related, len(sets))
    families = (np.flatnonzero(family == number).tolist() for number in np.unique(family))
    return [numbers[each] for each in groups], [each for each in families if len(each) > 1]


def _texts(evidence: Evidence) -> dict[tuple[str, int], int]:
    """The sentence of each source and reference. The repeats of a text are numbered."""
    streams = [evidence.source.lines()] if evidence.source else []
    found, seen = {}, Counter[str]()
    for sentence, row in enumerate(zip(*streams, *evidence.references.streams, strict=True)):
        # Two systems may have one text in different case and tokens.
        for text in dict.fromkeys(filter(None, ("".join(t.casefold().split()) for t in row))):
            found[text, seen[text]] = sentence
            seen[text] += 1
    return found


def _components(links: Sequence[tuple[int, int]], count: int) -> Array:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.array(links, np.int64).reshape(-1, 2).T
    graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])
