import numpy as np
import pytest

from rerank import Bitext
from rerank.data.links import LINK
from rerank.models.syntax import Word
from rerank.models.tree_alignment import Fragments
from rerank.runtime.ragged import Ragged
from trees import columns, nested, parses, phrase_trees, random_pairs


def joining(tree, positions):
    """The smallest part of a phrase tree that joins some words, as `trees.nested` spells it."""

    def cut(node):
        kept = [c for c in node.children if any(c.start <= p < c.stop for p in positions)]
        return (node.label, list(map(cut, kept))) if kept else (node.label, node.word)

    if not positions:
        return None
    around = [node for node in tree if node.start <= min(positions) <= max(positions) < node.stop]
    return cut(around[-1])


def height(tree):
    return 0 if tree is None else 1 + max(map(height, tree[1])) if type(tree[1]) is list else 1


def spans(fragments):
    return [
        (f.tolist(), e.tolist()) for f, e in zip(fragments.source, fragments.target, strict=True)
    ]


def grown(source_size, target_size, links, fits):
    def owner(i):
        aligned = sorted({target for _, target in links})
        host = next((target for target in aligned if target >= i), max(aligned, default=None))
        return min((j for j, target in links if target == host), default=0)

    found = [([], set())]
    for j in range(max(source_size, 1)):
        wanted = [i for i in range(target_size) if (j, i) in links or owner(i) == j]
        if not fits([*found[-1][0], j][:source_size], found[-1][1].union(wanted)):
            found.append(([], set()))
        found[-1][0].extend([j][:source_size])
        for i in wanted:
            if not fits([], found[-1][1] | {i}):
                found.append(([], set()))
            found[-1][1].add(i)
    return [(f, sorted(e)) for f, e in found if f or e]


def pair(source_size, target_size, links):
    (source, of_source), (target, of_target) = (
        columns([[Word(f"w{i}", "NOUN", -1 if i == 0 else 0, "flat") for i in range(size)]])
        for size in (source_size, target_size)
    )
    return Bitext(source, target, Ragged.from_rows([links], LINK), of_source, of_target)


def test_fragments_grow_left_to_right_and_take_unaligned_words_along():
    fragments = Fragments.of(pair(5, 7, [(0, 2), (1, 0), (2, 4), (4, 5)]), n=3, k=3)
    assert spans(fragments) == [([0, 1], [0, 1, 2]), ([2, 3], [3, 4]), ([4], [5, 6])]


def test_a_word_with_too_many_partners_spills_into_further_fragments():
    assert spans(Fragments.of(pair(1, 5, [(0, 0)]), n=2)) == [
        ([0], [0, 1]),
        ([], [2, 3]),
        ([], [4]),
    ]


@pytest.mark.parametrize(("n", "k"), [(1, 1), (3, 3), (8, 4), (8, 9), (50, 50)])
def test_fragments_keep_the_limits_cover_both_sides_and_cannot_grow(n, k):
    pairs = random_pairs(0, 150, 14, 14)
    fragments = Fragments.of(pairs, n, k)
    sources = phrase_trees(pairs.source, pairs.source_syntax)
    targets = phrase_trees(pairs.target, pairs.target_syntax)
    every = spans(fragments)
    for row, (source, target) in enumerate(zip(sources, targets, strict=True)):
        own = [every[number] for number in np.flatnonzero(fragments.rows == row)]

        def fits(f, e, source=source, target=target):
            highest = max(height(joining(source, f)), height(joining(target, e)))
            return max(len(f), len(e)) <= n and highest <= k

        assert all(fits(f, e) and f + e for f, e in own)
        assert [j for f, _ in own for j in f] == list(range(len(pairs.source[row])))
        assert {i for _, e in own for i in e} == set(range(len(pairs.target[row])))
        links = pairs.alignments[row].tolist()
        assert own == grown(len(pairs.source[row]), len(pairs.target[row]), links, fits)
        if n == 50:
            assert len(own) == bool(source or target)


def test_a_fragments_trees_are_those_that_its_words_induce():
    pairs = random_pairs(1, 80, 12, 12)
    fragments = Fragments.of(pairs, 4, 5)
    (words, forest), parts = fragments.phrase_trees(), fragments.dependency_trees()
    whole, cut = parses(pairs.target, pairs.target_syntax), parts.target_syntax
    trees = phrase_trees(pairs.target, pairs.target_syntax)
    for number, (row, (f, e)) in enumerate(zip(fragments.rows, spans(fragments), strict=True)):
        assert words[number] == parts.source[number] == [pairs.source[row][j] for j in f]
        assert nested(forest, number) == joining(trees[row], e)
        links = pairs.alignments[row].tolist()
        inside = [(f.index(j), e.index(i)) for j, i in links if j in f and i in e]
        assert parts.alignments[number].tolist() == inside
        for position, head in zip(e, cut.heads[number], strict=True):
            above = whole[row][position].head
            while above != -1 and above not in e:
                above = whole[row][above].head
            assert head == (e.index(above) if above in e else -1)
