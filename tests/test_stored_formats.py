"""Files that earlier releases stored must keep working. Never regenerate those in `stored/`."""

from dataclasses import replace

import pytest

from phrases import bitext, random_triples
from rerank import NBestLists, Sentences, pool, read_lists, read_weights
from rerank.baseline_decoder import System
from rerank.baseline_decoder.phrase import PhraseSystem
from rerank.baseline_decoder.phrase.reordering import right_continuous
from rerank.expansion import Expander
from rerank.experiments import (
    Experiment,
    Reranker,
    RunStore,
    Suite,
    leaderboard,
    repeat_run,
    try_features,
)
from rerank.models.alignment.segmentation import cut_phrases
from rerank.models.syntax.builtin import BuiltinAnnotator
from rerank.models.syntax.derived import derived_heads
from rerank.plugins import fitting, scoring
from rerank.plugins.check import sample_lists
from rerank.plugins.needs import Supplies
from rerank.plugins.registry import load
from rerank.runtime import storage
from support import ROOT, write_experiment

V1 = ROOT / "tests" / "stored" / "v1"
V2 = V1.with_name("v2")
TEXTS = ["the boat is old .", "a zebra"]
TAGS, HEADS = ["DET", "NOUN", "AUX", "ADJ", "PUNCT"], [1, 3, 3, -1, 3]


def test_lists():
    lists = read_lists(V1 / "lists.npz")
    assert (lists.texts(), lists.source[1]) == (TEXTS, ["ein", "zebra"])
    assert lists.column("PassThrough").tolist() == [0, 1]
    assert lists.alignments[1].tolist() == [(0, 0), (1, 1)]
    assert lists.derivations.tree(0).target_span == (0, 5)


def test_lists_with_sparse_features_ids_and_line_breaks():
    lists = read_lists(V1 / "sparse-lists.npz")
    assert (lists.ids, lists.exact_texts()) == (("s-a",), ["two\nlines", "b"])
    assert (lists.names, lists.sparse[1]) == (("score",), {"w_b": 2})


def test_system():
    assert (
        System.load(V1 / "system.npz").translate(["das boot ist alt .", "ein zebra"]).texts()
        == TEXTS
    )


def test_weights():
    assert read_weights(V1 / "weights") == read_weights(V1 / "weights.json")
    assert read_weights(V1 / "weights")["WordPenalty"] == -1.8


def test_experiment():
    assert Experiment.load(V1).dev.nbest == V1 / "lists.npz"


def test_suite():
    sets = Suite.load(V1 / "suite.toml").sets
    assert {name: each.dev.nbest for name, each in sets.items()} == dict.fromkeys(
        ["by file", "by-folder"], V1 / "lists.npz"
    )


def test_combination():
    reranker, lists = Reranker.load(V1 / "combination"), read_lists(V1 / "lists.npz")
    assert reranker.rerank(lists) == TEXTS
    model1, ngram_lm, words = (scoring.score(*pair, lists) for pair in reranker.features)
    found = [model1["f-given-e"][0], ngram_lm["backward"][0], words[""][0]]
    assert found == pytest.approx([-10.35, -2.826, 5], abs=1e-3)  # As they were when stored.


def test_annotator():
    text = Sentences.from_lines(["a zebra is old ."])
    syntax = BuiltinAnnotator.load(V1 / "annotator.npz").annotate(text)
    assert (syntax.tags[0], syntax.heads[0].tolist()) == (TAGS, HEADS)
    assert syntax.relations[0] == ["det", "nsubj", "cop", "root", "punct"]


def test_supplies():
    supplies = storage.load(V1 / "supplies.npz", Supplies)
    # The first is among the given parses, and the second is left to the parser behind them.
    lists = NBestLists.from_texts([["that roof is new .", "that roof is old ."]])
    lists = lists.with_source(Sentences.from_lines(["das dach ist alt ."]))
    lists = supplies.complete(lists, ["alignments", "trees", "source_tags"])
    assert lists.alignments[1].tolist() == [(word, word) for word in range(5)]
    assert [heads.tolist() for heads in lists.syntax.heads] == [HEADS, HEADS]
    assert lists.source_syntax.tags[0] == TAGS
    assert list(supplies.target_head_rules.lines) == ["S right VP", "* left"]


def assert_translates(system, **columns):
    lists = system.translate(["das zebra ist alt ."])
    assert lists.texts() == ["that zebra is old ."]
    assert derived_heads(lists.derivations)[0].tolist() == HEADS
    assert {name: lists.column(name)[0] for name in columns} == pytest.approx(columns, abs=1e-3)


def test_dependency_system():
    assert_translates(
        System.load(V1 / "dependency-system.npz"),
        SourceDependencyLM=-3.757,
        DependencyLM=-4.087,
        LabelMismatches=1,
        SpanLength=-0.321,
        ContextLM=-1.725,
        RuleSelection=-0.239,
    )


def test_rule_models_keep_their_settings():
    """A bigram dependency model, Poisson lengths, and rule selection with SLex+TF, variance 2."""
    models = storage.load(V1 / "rule-models.npz", list)
    system = replace(System.load(V1 / "dependency-system.npz"), rule_models=models)
    assert_translates(system, DependencyLM=-3.786, SpanLength=-0.434, RuleSelection=-0.156)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("tree-to-string", [-3.773, -4.376]), ("tree-to-tree", [-3.647, -26.459])],
)
def test_tree_models(name, expected):
    (plugin,) = load(name)
    feature = fitting.restore(plugin, storage.load(V1 / "tree-models.npz", dict)[name])
    assert scoring.score(plugin, feature, sample_lists())["sum"][:2] == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize(
    ("spec", "column", "expected"),
    [
        ("encoder-decoder", "backward", [-6.902, -9.881]),
        ("neural-joint", "source-forward", [-3.648, -8.64]),
        ("operation-sequence", "words", [-3.636, -5.634]),
        ("operation-sequence", "classes", [-1.298, -3.527]),
        ("class-lm", "3", [-3.806, -2.42]),
        ("unaligned", "source_fertility", [-0.154, -9.316]),
    ],
)
def test_networks_and_word_models(spec, column, expected):
    (plugin,) = load(spec)
    feature = fitting.restore(plugin, storage.load(V1 / "word-models.npz", dict)[spec])
    found = scoring.score(plugin, feature, sample_lists())[column][:2]
    assert found == pytest.approx(expected, abs=1e-3)


def test_a_run_is_ranked_and_still_shares_a_board_with_todays(tmp_path):
    (run,) = RunStore(V1).runs()
    path = write_experiment(tmp_path, sentences=8)
    RunStore.of(path).add([run])
    try_features(path, ["length"])
    (board,) = leaderboard(path).boards
    assert {row.feature: row.author == "tester" for row in board.rows} == {
        "oops": True,
        "length": False,
    }
    assert repeat_run(path, run.id).repeated.test == pytest.approx(run.outcome.test)


def test_phrase_system_and_its_lists():
    system = PhraseSystem.load(V1 / "phrase-system.npz")
    assert system.translate(["das boot ist alt .", "ein zebra"]).texts() == [TEXTS[0], "a horse"]
    assert read_lists(V1 / "phrase-lists.npz").phrases[0].tolist() == [(0, 1, 0, 1), (1, 2, 1, 2)]


def test_cascade():
    """Its first stage keeps the three that are most `Good`, and consensus chooses among those."""
    texts = ["a cat", "a cat", "a cat", "a dog ran", "the dog ran", "the dog ran off"]
    columns = {"Good": [-9, -9, -9, 0, 0, 0], "Noise": [0] * 6}
    lists = NBestLists.from_texts([texts], columns, ["ein hund lief"])
    reranker = Reranker.load(V2 / "cascade")
    assert reranker.rerank(lists) == ["the dog ran off"]
    assert sorted(reranker.reranked(lists)[1]) == [3, 4, 5]


def test_rule_models_with_label_variants_rule_events_and_tight_sides():
    system = System.load(V2 / "dependency-system.npz")
    assert_translates(system, LabelShare=0, ContextLM=-3.183, RuleSelection=-0.25)


def test_templates_with_the_features_of_their_pairs():
    lists = PhraseSystem.load(V2 / "template-system.npz").translate(["das boot ist alt ."])
    assert (lists.texts(), lists.column("Singleton").tolist()) == (TEXTS[:1], [1])


def test_annotator_with_function_heads():
    annotator = BuiltinAnnotator.load(V2 / "annotator.npz")
    syntax = annotator.annotate(Sentences.from_lines(["it is old"]))
    assert (syntax.tags[0], syntax.heads[0].tolist()) == (["PRP", "VBZ", "JJ"], [1, -1, 1])
    assert annotator.scheme.function_heads


def test_a_first_release_model_of_right_continuity_keeps_its_definition():
    (plugin,), pairs = load("right-continuous"), random_triples(0, 30)
    fitted, lists = fitting.fit(plugin, bitext(pairs)), sample_lists()
    lists = replace(lists, phrases=cut_phrases(lists.pairs()))
    old = fitting.restore(plugin, {"text": fitted.text})
    assert (old.score(lists) == right_continuous(fitted.text, lists, 1.0, of_earlier=True)).all()
    assert (old.score(lists) != fitted.score(lists)).any()


def test_a_reranker_that_expands():
    reranker = Reranker.load(V1.with_name("v3") / "expansion")
    lists = pool({"A": ["a x b Y c"], "B": ["a X b y c"], "C": ["A x b y c"]})
    assert (reranker.expander.systems, reranker.rerank(lists)) == (list("ABC"), ["a x b y c"])
    assert reranker.expander == Expander(10, False, list("ABC"), False, False, False)


def test_lists_with_exact_sources_and_fields():
    lists = read_lists(V1.with_name("v3") / "lists.npz")
    assert (lists.exact_texts(), lists.source.exact_lines()) == (["a\n b", "c"], ["if x:\n  "])
    assert lists.record(1) == {"reward": 2.0, "note": "second"}


def test_a_reranker_with_a_scripts_function_a_copied_file_and_an_outside_ranker():
    reranker = Reranker.load(V1.with_name("v4") / "reranker")
    assert [plugin.name for plugin, _ in reranker.features] == ["words", "banned"]
    assert reranker.predict([["a b oops", "a b", "a b c"], ["oops", "x"]]) == ["a b c", "x"]


def test_a_reranker_with_trees_a_rule_for_answers_and_a_confidence():
    reranker = Reranker.load(V1.with_name("v5") / "trees")
    choice = reranker.select(["=> a", "=> b", "=> c"], fields={"size": [9, 5, 1]})
    assert (choice.answer, choice.confidence > 0.9) == ("b", True)


def test_a_reranker_that_is_a_vote_and_can_stop():
    reranker = Reranker.load(V1.with_name("v5") / "vote")
    assert reranker.select(["#### 1", "#### 2", "#### 2.0"]).index in (1, 2)
    assert reranker.should_stop(["#### 1"] * 6)
    assert not reranker.should_stop(["#### 1", "#### 2"])


def test_a_reranker_that_learnt_from_training_lists():
    reranker = Reranker.load(V1.with_name("v5") / "trained")
    choice = reranker.select(["w1 oops w2", "w1 w3 w2", "w1 w3 bad w2"])
    assert choice.scores == pytest.approx([-0.17486, 0.25704, -0.08218], abs=1e-5)


def test_lists_whose_arrays_are_compressed():
    lists = read_lists(V1.with_name("v6") / "lists.npz")
    assert lists.exact_texts() == ["a\tcat", "the cat", "it ran"]
    assert lists.column("lm").tolist() == [-9.5, -7, -3]
