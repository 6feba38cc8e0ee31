"""The values that a new candidate gets in the lists' own columns.

It is taken for a blend of the voters: the one, with shares that sum to 1, whose words and word
pairs come closest to its own. Each column is blended in the same shares. A share can be negative.
If B and C each differ from A in one place, then the string with both changes is B + C - A, which
is right for any score that adds up over words.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rerank.data.fields import LABEL, Fields, shared
from rerank.data.lists import NBestLists
from rerank.data.sparse import Sparse
from rerank.metrics.consensus.posteriors import SYSTEM
from rerank.runtime.arrays import Array, offsets_of

# Where several blends are equally close, this takes the most even.
_RIDGE = 1e-3


def blend_of(among: Array, shared: Array) -> Array:
    """(strings, voters) shares. The arguments count the n-grams in common with each voter."""
    count = len(among)
    system = np.ones((count + 1, count + 1))
    system[:count, :count], system[count, count] = among + _RIDGE * np.eye(count), 0
    wanted = np.column_stack([shared, np.ones(len(shared))])
    # Rounded, so that the last bits of a linear algebra library never reach a score.
    shares: Array = np.linalg.solve(system, wanted.T).T[:, :count].round(3)
    shares[np.arange(len(shares)), shares.argmax(axis=1)] += 1 - shares.sum(axis=1)
    return shares


def inherited(
    new: NBestLists, lists: NBestLists, blends: Sequence[tuple[Array, Array]]
) -> NBestLists:
    """`new` with the columns and totals of `lists`. Each sentence has its voters' rows and shares.

    No system made a new candidate, so it is 0 in the columns that mark one.
    """
    from scipy.sparse import csr_array

    rows = np.concatenate([np.tile(parents, len(shares)) for parents, shares in blends])
    sizes = np.concatenate([np.full(len(shares), len(parents)) for parents, shares in blends])
    starts, values = offsets_of(sizes), np.concatenate([shares.ravel() for _, shares in blends])
    mixing = csr_array((values, rows, starts), (len(sizes), len(lists.hypotheses)))

    def blended(column: Array) -> Array:
        # From the first voter's value, so that a constant stays one to the last bit.
        base = column[rows[starts[:-1]]]
        steps = values * (column[rows] - np.repeat(base, sizes))
        found: Array = base + np.add.reduceat(steps, starts[:-1])
        return found

    dense = {name: blended(lists.column(name)) for name in lists.names}
    new = new.with_columns(dense | {n: np.zeros(len(sizes)) for n in dense if SYSTEM.fullmatch(n)})
    if lists.sparse:
        own = lists.sparse.without(filter(SYSTEM.fullmatch, lists.sparse.names))
        entries = (own.values, own.features, own.entries.offsets)
        found = mixing @ csr_array(entries, (len(own), len(own.names)))
        sparse = Sparse.of(own.names, found.indices, found.data, np.diff(found.indptr))
        new = replace(new, sparse=sparse)
    return replace(new, scores=None if lists.scores is None else blended(lists.scores))


def inherited_fields(lists: NBestLists, counts: Array) -> Fields:
    """For so many new candidates of each list, the fields that describe a sentence as a whole."""
    old, new = lists.sentence_numbers().tolist(), np.repeat(np.arange(len(lists)), counts).tolist()
    found = {name: shared(values, old) for name, values in lists.fields.items() if name != LABEL}
    return {name: list(map(values.get, new)) for name, values in found.items() if values}
