import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from rerank import Bitext
from rerank.data.keys import joined, word_keys
from rerank.data.links import LINK
from rerank.models.syntax import Word
from rerank.models.tree_alignment import TreeToTreeModel, TreeToTreeSettings
from rerank.models.tree_alignment.tree_pairs import CLONED, DELETED, INSERTED, STOP
from rerank.models.tree_alignment.tree_to_tree import ADDITIONS, FATE, ROOT_AND_NULL, SHAPE
from rerank.runtime.ragged import Ragged
from trees import columns, parses, random_pairs


@pytest.fixture(scope="module")
def model():
    return TreeToTreeModel.train(random_pairs(0, 300, 5, 5, least=1))


def children(words, *heads):
    return [w for w, word in enumerate(words) if word.head in heads and w not in heads]


def place(words, w):
    head = words[w].head
    between = [s for s in children(words, head) if min(head, w) < s < max(head, w)]
    return 3 * (w > head) + min(len(between), 2)


def derivations(model, fs, es, links):
    """The probability of every derivation of the source tree `fs` from the target tree `es`."""
    table, lexicon = model.lexicon.table.as_dict(), model.lexicon

    def t(f, e):
        unigram = lexicon.unigram[list(lexicon.table.words).index(fs[f].form)]
        own = table.get((fs[f].form, None if e is None else es[e].form), 0)
        return (1 - lexicon.smoothing) * own + lexicon.smoothing * unigram

    def choice(kind, context):
        return model.choices.flat[model.choices.places(kind, np.array(context).reshape(1))[0] :]

    def fate(e):
        above = [0] if es[e].head < 0 else word_keys([es[es[e].head].tag])
        return choice(FATE, joined(above, word_keys([es[e].relation]), place(es, e)))

    def deleted(e):
        return fate(e)[DELETED] * math.prod(map(deleted, children(es, e)))

    def partners(f):
        return {e for j, e in links if j == f}

    def inserted(f):
        additions = choice(ADDITIONS, ROOT_AND_NULL[1])
        below = [] if partners(f) else aligned([], children(fs, f), additions)
        return [t(f, None) * p for p in below]

    def aligned(e_children, f_children, additions):
        found = []
        for taken in product([None, *e_children], repeat=len(f_children)):
            used = [e for e in taken if e is not None]
            if len(used) != len(set(used)):
                continue
            parts = [[additions[STOP]], *([deleted(e)] for e in e_children if e not in used)]
            for e, f in zip(taken, f_children, strict=True):
                if e is not None:
                    parts.append([fate(e)[place(fs, f)] * p for p in beta(e, f)])
                    continue
                clones = [p / len(es) for other in range(len(es)) for p in beta(other, f)]
                parts.append(
                    [additions[INSERTED + place(fs, f)] * p for p in inserted(f)]
                    + [additions[CLONED + place(fs, f)] * p for p in clones]
                )
            found += map(math.prod, product(*parts))
        return found

    def lexical(e_words, f_words):
        inside = {(f, e) for f, e in links if f in f_words and e in e_words}
        if len(e_words) == len(f_words) == 2:
            swap = list(zip(f_words, e_words[::-1], strict=True))
            return math.prod(t(*link) for link in swap) if set(swap) <= inside else 0
        for side, words in enumerate((f_words, e_words)):
            linked = {link[side] for link in links} & set(words)
            if not inside or linked - {link[side] for link in inside}:
                return 0
        return math.prod(
            np.mean([t(f, e) for e in partners(f) & set(e_words) or [None]]) for f in f_words
        )

    def beta(e, f):
        found, tag = [], word_keys([es[e].tag])
        shapes = choice(SHAPE, joined(tag, word_keys([es[e].relation])))
        for e_words, f_words in product(
            [[e], *([e, c] for c in children(es, e))], [[f], *([f, c] for c in children(fs, f))]
        ):
            weight = shapes[2 * len(e_words) + len(f_words) - 3] * lexical(e_words, f_words)
            if weight:
                weight /= len(children(es, e)) if len(e_words) == 2 else 1
                below = children(es, *e_words), children(fs, *f_words)
                found += [weight * p for p in aligned(*below, choice(ADDITIONS, tag))]
        return found

    return aligned(children(es, -1), children(fs, -1), choice(ADDITIONS, ROOT_AND_NULL[0]))


@pytest.mark.parametrize(("words", "links"), [(5, 1.0), (4, 2.0), (3, 9.0)])
def test_sum_and_viterbi_equal_brute_force(model, words, links):
    pairs = random_pairs(1, 60, words, words, links=links)
    scores = model.score(pairs)
    assert scores.covered.all()
    sides = parses(pairs.source, pairs.source_syntax), parses(pairs.target, pairs.target_syntax)
    for row, (fs, es) in enumerate(zip(*sides, strict=True)):
        every = derivations(model, fs, es, pairs.alignments[row].tolist())
        assert scores.sum[row] == pytest.approx(math.log(sum(every)), abs=1e-9)
        assert scores.viterbi[row] == pytest.approx(math.log(max(every)), abs=1e-9)


def test_em_never_lowers_the_likelihood():
    settings = TreeToTreeSettings(iterations=12)
    model = TreeToTreeModel.train(random_pairs(2, 200, 7, 7), settings)
    assert (np.diff(model.likelihoods) > 0).all()


def test_expected_counts_are_the_gradient_of_the_likelihood(model):
    pairs, choices, step = random_pairs(3, 50, 7, 7, links=1.5), model.choices, 1e-6
    (counts,) = model._run(*model._trees(pairs), np.zeros((50, 2)), is_training=True)
    direction = np.random.default_rng(0).normal(size=choices.probabilities.shape)

    def likelihood(shift):
        moved = replace(choices, probabilities=choices.probabilities * np.exp(shift * direction))
        return replace(model, choices=moved).score(pairs).sum.sum()

    found = (likelihood(step) - likelihood(-step)) / (2 * step)
    assert found == pytest.approx(counts @ direction.ravel(), rel=1e-5)


def flat_pair(size, links):
    (source, of_source), (target, of_target) = (
        columns([[Word(form, "NOUN"), *[Word(form, "ADJ", 0, "amod")] * (size - 1)]])
        for form in "xa"
    )
    return Bitext(source, target, Ragged.from_rows([links], LINK), of_source, of_target)


def test_it_goes_far_past_the_papers_five_children(model):
    assert model.score(flat_pair(40, [(i, i) for i in range(40)])).covered.all()


@pytest.mark.parametrize(
    ("size", "links"),
    [(200, [(0, 0)]), (70, [(0, 0)]), (20, list(product(range(20), repeat=2)))],
    ids=["words", "children", "all linked to all"],
)
def test_a_pair_past_a_limit_gets_model_1(model, size, links):
    scores, table = model.score(flat_pair(size, links)), model.lexicon.table.as_dict()
    t = (size * table["x", "a"] + table["x", None]) / (size + 1)
    assert not scores.covered[0]
    assert scores.sum[0] == pytest.approx(size * math.log(t), rel=0.01)


def test_a_pair_whose_probability_nearly_underflows_does_not_spoil_em(model):
    """Among these lengths, some totals are subnormal, and their inverses infinite."""
    sentences = [[Word("x", "NOUN", w - 1, "nmod") for w in range(size)] for size in range(40, 120)]
    (source, of_source), (target, of_target) = columns(sentences), columns([[]] * 80)
    pairs = Bitext(source, target, Ragged.from_rows([[]] * 80, LINK), of_source, of_target)
    rare = replace(model.choices, probabilities=model.choices.probabilities / 100)
    model, ratios = replace(model, choices=rare), np.zeros((80, 2))
    (counts,) = model._run(*model._trees(pairs), ratios, is_training=True)
    assert ((ratios[:, 0] > 0) & (ratios[:, 0] < 1e-309)).any()
    assert np.isfinite(counts).all()
