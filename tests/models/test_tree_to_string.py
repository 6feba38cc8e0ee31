import math
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise, permutations, product

import numpy as np
import pytest

from rerank import Sentences
from rerank.data.keys import joined, word_keys
from rerank.models.syntax import Forest, Word
from rerank.models.tree_alignment import TreeToStringModel, TreeToStringSettings, tree_to_string
from rerank.models.tree_alignment.operations import LEFTOVER
from rerank.models.tree_alignment.tree_to_string import FERTILITY, INSERT, PHRASAL, REORDER
from rerank.runtime import storage
from rerank.runtime.parallel import default_jobs
from trees import columns, nested, random_pairs


def forest_of(pairs):
    return Forest.of(pairs.target, pairs.target_syntax)


def trained(**settings):
    pairs = random_pairs(0, 150, 4, 4, least=1)
    settings = TreeToStringSettings(**{"phrase_count": 3, "threshold": 0} | settings)
    return TreeToStringModel.train(pairs.source, forest_of(pairs), settings)


def with_settings(model, **settings):
    return replace(model, settings=replace(model.settings, **settings))


@pytest.fixture(scope="module")
def model():
    return trained()


class Story:
    """The generative story, told one whole derivation at a time."""

    def __init__(self, model):
        self.model, self.table = model, model.lexicon.table.as_dict()
        self.phrases = set(model.lexicon.table.given_words)

    def unigram(self, f):
        words = list(self.model.lexicon.table.words)
        return self.model.lexicon.unigram[words.index(f) if f in words else -1]

    def t(self, f, e):
        share = self.model.lexicon.smoothing
        return (1 - share) * self.table.get((f, e), 0) + share * self.unigram(f)

    def choice(self, kind, symbols):
        keys = [0 if symbol is None else word_keys([symbol])[0] for symbol in symbols]
        (place,) = self.model.choices.places(kind, joined(*([key] for key in keys)))
        return self.model.choices.flat[place:]

    def words(self, tree):
        below = tree[1]
        return [below] if isinstance(below, str) else [w for c in below for w in self.words(c)]

    def translations(self, words, f):
        if len(f) <= len(words) + 2:
            lexical = math.prod(self.t(word, " ".join(words)) for word in f)
            yield self.choice(FERTILITY + len(words), words)[len(f)] * lexical

    def orders(self, children, width):
        every = list(permutations(children))
        if len(children) == 1 or width > self.model.settings.reorder_words:
            return [(1, children)]
        if len(children) > 4:
            return [(1 / len(every), order) for order in every]
        table = self.choice(REORDER + len(children), [label for label, _ in children])
        return zip(table, every, strict=False)

    def inner(self, tree, f):
        label, children = tree
        if isinstance(children, str):
            yield from self.translations([children], f)
            return
        for r, order in self.orders(children, len(self.words(tree))):
            for cuts in combinations_with_replacement(range(len(f) + 1), len(order) - 1):
                spans = pairwise([0, *cuts, len(f)])
                parts = [
                    self.node(child, label, f[i:j])
                    for child, (i, j) in zip(order, spans, strict=True)
                ]
                yield from (r * math.prod(choice) for choice in product(*parts))

    def node(self, tree, parent, f):
        none, left, right = self.choice(INSERT, [parent, tree[0]])[:3]
        found = [none * p for p in self.inner(tree, f)]
        if f:
            found += [left * self.t(f[0], None) * p for p in self.inner(tree, f[1:])]
            found += [right * self.t(f[-1], None) * p for p in self.inner(tree, f[:-1])]
        words = self.words(tree)
        if len(words) == 1 or " ".join(words) not in self.phrases:
            return found
        by_parts, whole = self.choice(PHRASAL, words)[:2]
        return [by_parts * p for p in found] + [whole * p for p in self.translations(words, f)]

    def derivations(self, tree, f):
        for i, j in combinations_with_replacement(range(len(f) + 1), 2):
            ends = math.prod(LEFTOVER * self.unigram(word) for word in f[:i] + f[j:])
            inside = self.node(tree, None, f[i:j]) if tree else [1] * (i == j)
            yield from ((1 - LEFTOVER) ** 2 * ends * p for p in inside)


def assert_equals_brute_force(model, source, forest):
    story, scores = Story(model), model.score(source, forest)
    assert scores.covered.all()
    for row, f in enumerate(source):
        every = list(story.derivations(nested(forest, row), f))
        assert scores.sum[row] == pytest.approx(math.log(sum(every)), abs=1e-9)
        assert scores.viterbi[row] == pytest.approx(math.log(max(every)), abs=1e-9)


@pytest.mark.parametrize("reorder_words", [7, 2])
def test_sum_and_viterbi_equal_brute_force(model, reorder_words):
    assert any(" " in word for word in model.lexicon.table.given_words)
    pairs = random_pairs(1, 40, 3, 4)
    source = Sentences(["unseen", *pairs.source.words[1:]], pairs.source.ids)
    model = with_settings(model, reorder_words=reorder_words)
    assert_equals_brute_force(model, source, forest_of(pairs))


@pytest.mark.parametrize("children", [4, 5])
def test_flat_nodes_equal_brute_force(model, children):
    words = [Word(form, "ADJ", 0, "amod") for form in "abaunc"[:children]]
    forest = Forest.of(*columns([[Word("b", "NOUN"), *words[1:]]]))
    assert len(nested(forest, 0)[1]) == children
    assert_equals_brute_force(model, Sentences.from_lines(["x z"]), forest)


def test_the_probabilities_of_all_sources_add_up_to_one(model):
    sources = [list(f) for length in range(7) for f in product("xyz?", repeat=length)]
    forest = Forest.of(*columns([[Word("a", "NOUN")]] * len(sources)))
    total = np.exp(model.score(Sentences.from_tokens(sources), forest).sum).sum()
    assert total == pytest.approx(1, abs=1e-4)


def test_em_never_lowers_the_likelihood():
    likelihoods = np.array(trained(iterations=12).likelihoods)
    assert (np.diff(likelihoods) > 0).all()


def test_expected_counts_are_the_gradient_of_the_likelihood(model):
    """A parameter's count is the derivative of the log likelihood by its logarithm."""
    pairs, step = random_pairs(2, 30, 4, 6), 1e-6
    model = replace(model, lexicon=replace(model.lexicon, smoothing=0.0))
    trees, order = model._trees(pairs.source, forest_of(pairs), 10)
    (counts,) = model._run(trees, order, np.zeros((30, 2)), is_training=True)
    rng, table, choices = np.random.default_rng(0), model.lexicon.table, model.choices
    by_choice, by_word = rng.normal(size=len(choices.flat)), rng.normal(size=len(table.word_ids))

    def likelihood(shift):
        theta = choices.probabilities * np.exp(shift * by_choice).reshape(len(choices.kinds), -1)
        t = replace(table, probabilities=table.probabilities * np.exp(shift * by_word))
        moved = replace(
            model,
            choices=replace(choices, probabilities=theta),
            lexicon=replace(model.lexicon, table=t),
        )
        return moved.score(pairs.source, forest_of(pairs)).sum.sum()

    expected = counts.choices @ by_choice + counts.translations @ by_word
    assert (likelihood(step) - likelihood(-step)) / (2 * step) == pytest.approx(expected, rel=1e-5)


def test_it_learns_that_a_language_puts_adjectives_last():
    pairs = [(a, n) for a in "abc" for n in "klm"] * 3
    source = Sentences.from_tokens([noun.upper(), adjective.upper()] for adjective, noun in pairs)
    trees = [[Word(a, "ADJ", 1, "amod"), Word(n, "NOUN")] for a, n in pairs]
    settings = TreeToStringSettings(iterations=10, phrase_count=0)
    story = Story(TreeToStringModel.train(source, Forest.of(*columns(trees)), settings))
    assert story.choice(REORDER + 2, ["ADJ", "NOUN"])[1] > 0.95


def test_sharing_among_hypotheses_changes_nothing(model, monkeypatch):
    pairs = random_pairs(3, 300, 8, 9)
    source, forest = pairs.source.take(np.arange(300) % 3), forest_of(pairs)
    together = model.score(source, forest)
    rows = [np.array([row]) for row in range(0, 300, 7)]
    alone = [model.score(source.take(row), forest.take(row)).sum[0] for row in rows]
    assert together.sum[::7].tolist() == alone
    # With no room to spare, the chart is cleared again and again.
    monkeypatch.setattr(tree_to_string, "_SHARED_MATRICES", 2)
    monkeypatch.setattr(tree_to_string, "_SHARED_CELLS", 100)
    monkeypatch.setattr(tree_to_string, "_PAIRS_PER_CHUNK", 50)
    with default_jobs(3):
        assert model.score(source, forest).viterbi.tolist() == together.viterbi.tolist()


def test_pruning_only_takes_probability_away(model):
    pairs = random_pairs(4, 100, 9, 9)
    exact = model.score(pairs.source, forest_of(pairs))
    pruned = with_settings(model, threshold=0.05).score(pairs.source, forest_of(pairs))
    assert pruned.covered.all()
    assert (pruned.sum <= exact.sum + 1e-9).all()
    assert (pruned.sum < exact.sum - 1e-3).any()


def test_a_pair_past_the_limit_gets_model_1(model):
    pairs, story = random_pairs(5, 20, 6, 6), Story(model)
    scores = with_settings(model, max_words=4).score(pairs.source, forest_of(pairs))
    within = np.maximum(pairs.source.lengths, pairs.target.lengths) <= 4
    assert scores.covered.tolist() == within.tolist()
    for row in np.flatnonzero(~within):
        given = [None, *pairs.target[row]]
        means = [np.mean([story.t(f, e) for e in given]) for f in pairs.source[row]]
        assert scores.sum[row] == scores.viterbi[row] == pytest.approx(np.log(means).sum())


def test_a_model_can_be_stored(model, tmp_path):
    pairs = random_pairs(6, 10, 5, 5)
    storage.save(tmp_path / "model", model)
    loaded = storage.load(tmp_path / "model", TreeToStringModel)
    found, expected = (m.score(pairs.source, forest_of(pairs)).sum for m in (loaded, model))
    assert found.tolist() == expected.tolist()
