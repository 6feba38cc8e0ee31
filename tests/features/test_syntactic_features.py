from dataclasses import replace

import numpy as np
import pytest

from rerank import Bitext, NBestLists, Sentences, check_feature, feature
from rerank.data.links import LINK
from rerank.data.lists import FALLBACK
from rerank.features.projected_pos_lm import projected_tags
from rerank.models.ngram import WittenBell, train_ngram_model
from rerank.models.syntax import Annotations, Word
from rerank.plugins.check import sample_lists
from rerank.runtime.ragged import Ragged
from rules import PlainWittenBell
from trees import elementary_tree, parses, phrase_trees, random_pairs

TRAIN = random_pairs(0, 200, 7, 7)
NAMES = [
    *["pos-lm", "projected-pos-lm", "parse-probability", "tag-unigram", "tag-bigram"],
    *["tree-to-string", "tree-to-tree", "markov-fragments", "markov-fragments:model=tree-to-tree"],
]


def lists_of(pairs):
    """One list for each pair, with a word that training lacks on each side."""
    source, target = (
        Sentences(["new", *text.words[1:]], text.ids) for text in (pairs.source, pairs.target)
    )
    return NBestLists(
        np.arange(len(pairs) + 1),
        target,
        np.zeros((len(pairs), 0)),
        (),
        source=source,
        alignments=pairs.alignments,
        syntax=pairs.target_syntax,
        source_syntax=pairs.source_syntax,
    )


LISTS = lists_of(random_pairs(1, 40, 7, 7))


def columns(spec, lists=LISTS):
    (result,) = check_feature(spec, lists, TRAIN).values()
    return result


def plain_scores(events_of, k=1):
    """`events_of(pairs)` gives (model, outcome, context) triples for each pair."""
    training = [event for events in events_of(TRAIN) for event in events]
    models = {
        name: PlainWittenBell([event[1:] for event in training if event[0] == name], k)
        for name in {event[0] for event in training}
    }
    each = events_of(LISTS.pairs())
    return models, [sum(models[name].log(*rest) for name, *rest in events) for events in each]


def test_witten_bell_is_a_distribution_and_equals_the_plain_one():
    outcomes, *context = np.random.default_rng(0).integers(5, size=(3, 60))
    model = WittenBell.train(outcomes, context, k=2)
    plain = PlainWittenBell([(o, c) for o, *c in zip(outcomes, *context, strict=True)], k=2)
    for history in [(0, 1), (4, 9), (9, 9), (2,), ()]:
        logs = model.log_probabilities(np.arange(6), [np.full(6, part) for part in history])
        assert logs == pytest.approx([plain.log(outcome, history) for outcome in range(6)])
        assert np.exp(logs).sum() == pytest.approx(1)


def test_pos_lm_is_an_ngram_model_of_tags():
    expected = train_ngram_model(TRAIN.target_syntax.tags, 3).score(LISTS.syntax.tags)
    assert columns("pos-lm:order=3")[""].tolist() == expected.tolist()


def test_projected_tags_are_the_papers_example():
    source = [Word("", tag) for tag in ["CD", "M", "NN", "NN", "NN", "NN"]]
    links = [(0, 0), (1, 0), (2, 2), (3, 1), (4, 3), (5, 3)]
    pairs = Bitext(
        Sentences.from_lines(["1 2 3 4 5 6"] * 2),
        Sentences.from_lines(["14 open border cities", "the cities"]),
        Ragged.from_rows([links, [(4, 1)]], LINK),
        Annotations.from_words([source] * 2),
    )
    assert projected_tags(pairs, True).lines() == [
        "CD_+0_M_+1 NN_+3 NN_-1 NN_+2_NN_+3",
        "NULL NN_+4",
    ]
    assert projected_tags(pairs, False).lines() == ["CD_M NN NN NN_NN", "NULL NN"]
    assert list(columns("projected-pos-lm")) == ["with-positions", "without-positions"]


def collins_events(pairs):
    sentences = parses(pairs.target, pairs.target_syntax)
    for words, tree in zip(sentences, phrase_trees(pairs.target, pairs.target_syntax), strict=True):
        events = []

        def generate(node, frame, previous, tag, word, words=words, events=events):
            own = node and words[node.head]
            events.append(
                ("modifier", node and (node.label, own.tag), [frame, previous, tag, word])
            )
            if node:
                events.append(("word", own.form, [own.tag, (node.label, frame), tag, word]))

        generate(tree, *["TOP"] * 4)
        for node in (node for node in tree or () if node.children):
            word, tag = words[node.head][:2]
            at = [child.head for child in node.children].index(node.head)
            head = node.children[at].label
            events.append(("head", head, [node.label, tag, word]))
            for side, sisters in enumerate((node.children[:at][::-1], node.children[at + 1 :])):
                before = ["adjacent", *(sister.label for sister in sisters)]
                for sister, previous in zip([*sisters, None], before, strict=True):
                    generate(sister, (node.label, head, side), previous, tag, word)
        yield events


def test_parse_probability_is_collins_model_1():
    models, raw = plain_scores(collins_events, k=5)
    unigram = [sum(models["word"].log(word, []) for word in e) for e in LISTS.hypotheses]
    found = columns("parse-probability")
    assert found["raw"] == pytest.approx(raw)
    assert found["normalised"] == pytest.approx(np.subtract(raw, unigram))


def tag_events(pairs, bigram):
    def chain(name, outcome, given=None):
        (tree, word), given = outcome, list(given or ())
        return [(f"{name} tree", tree, given), (f"{name} word", word, [tree, *given[::-1]])]

    sides = parses(pairs.source, pairs.source_syntax), parses(pairs.target, pairs.target_syntax)
    for *sentences, links in zip(*sides, pairs.alignments, strict=True):
        fs, es = ([(elementary_tree(s, w), s[w].form) for w in range(len(s))] for s in sentences)
        null, links = ("NULL", "NULL"), sorted(links.tolist(), key=lambda link: link[::-1])
        every = [(fs[j], es[i]) for j, i in links]
        every += [(f, null) for j, f in enumerate(fs) if j not in {j for j, _ in links}]
        every += [(null, e) for i, e in enumerate(es) if i not in {i for _, i in links}]
        events = [event for f, e in every for event in chain("e", e, f)]
        order = [fs[j] for j, _ in links]
        if bigram:
            steps = zip([*order, null], [null, *order], strict=True)
            yield events + [event for step in steps for event in chain("f", *step)]
        else:
            yield events + [event for f, _ in every for event in chain("f", f)]


@pytest.mark.parametrize("name", ["tag-unigram", "tag-bigram"])
def test_the_tag_models_are_the_papers_products(name):
    _, expected = plain_scores(lambda pairs: tag_events(pairs, name == "tag-bigram"))
    assert columns(name)[""] == pytest.approx(expected)


@pytest.mark.parametrize("model", ["tree-to-string", "tree-to-tree"])
def test_one_large_fragment_is_the_whole_tree_model(model):
    # But for the phrases above a lone word, which no fragment needs.
    rows = [np.flatnonzero(pairs.target.lengths > 1) for pairs in (TRAIN, LISTS.pairs())]
    train, lists = TRAIN.take(rows[0]), lists_of(LISTS.pairs().take(rows[1]))
    specs = [model, f"markov-fragments:n=99,k=99,model={model}"]
    whole, cut = (check_feature(spec, lists, train)[spec]["sum"] for spec in specs)
    if model == "tree-to-tree":
        assert cut == pytest.approx(whole)
    else:
        assert np.corrcoef(whole, cut)[0, 1] > 0.98


@pytest.mark.parametrize("name", NAMES)
def test_empty_and_200_word_hypotheses_get_scores(name):
    long, short = random_pairs(2, 1, 200, 200, least=200), random_pairs(3, 1, 0, 0)
    for source, target in [(long, long), (short, long), (long, short), (short, short)]:
        links = (long if source is target is long else short).alignments
        pairs = Bitext(
            source.source, target.target, links, source.source_syntax, target.target_syntax
        )
        found = columns(name, lists_of(pairs))
        if "tree" in name or "markov" in name:
            is_long = source is long or target is long
            assert found[FALLBACK].tolist() == [is_long and "markov" not in name]
        if source is target is long:
            assert all(values[0] != 0 for key, values in found.items() if key != FALLBACK)


def test_a_function_reads_the_syntax_that_it_declares():
    seen = []

    @feature(needs=["trees", "source_tags"])
    def look(hyp):
        seen.append(
            (hyp.tags, hyp.heads, hyp.relations, str(hyp.tree), hyp.chunks, hyp.source.tags)
        )
        return 0

    check_feature(look)
    tags = ["DET", "NOUN", "AUX", "ADJ", "PUNCT"]
    assert seen[0] == (
        *(tags, [1, 3, 3, -1, 3], ["det", "nsubj", "cop", "root", "punct"]),
        "(S (NP (DET the) (NOUN boat)) (VP (AUX is) (ADJP (ADJ small))) (PUNCT .))",
        *([("NP", 0, 2), ("VP", 2, 3), ("ADJP", 3, 4)], tags),
    )
    assert seen[2] == ([], [], [], "None", [], tags)


@pytest.mark.parametrize(
    ("read", "need"),
    [(lambda hyp: hyp.tree, "trees"), (lambda hyp: hyp.source.tags, "source_tags")],
)
def test_reading_more_says_what_to_declare(read, need):
    with pytest.raises(ValueError, match=rf'takes @feature\(needs=\["{need}"\]\)'):
        check_feature(feature(lambda hyp: len(read(hyp)), name="greedy", needs=["tags"]))


def test_lists_carry_their_syntax_along():
    lists = sample_lists()
    parts = [lists.slice(0, 1).top(2), lists.slice(1, 4)]
    joined = NBestLists.concatenate([replace(part, derivations=None) for part in parts])
    assert joined.syntax.tags.lengths.tolist() == joined.hypotheses.lengths.tolist()
    assert joined.source_syntax.tags.lines() == lists.source_syntax.tags.lines()


@pytest.mark.parametrize("name", ["tree-to-string", "tree-to-tree"])
def test_a_list_gets_the_fallback_whole_or_not_at_all(name):
    (found,) = check_feature(f"{name}:max_words=6").values()
    assert found[FALLBACK].tolist() == [False] * 4 + [True] * 3 + [False] * 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("markov-fragments:n=0", "^markov-fragments:n=0: n must be from 1 to 1,000, not 0$"),
        ("pos-lm:order=0", "order must be from 1"),
        ("tree-to-string:reorder_words=-5", "reorder_words must be from 0"),
        ("tag-bigram:order=3", "has no setting 'order'; it has none"),
    ],
)
def test_a_bad_setting_is_named(spec, message):
    with pytest.raises(ValueError, match=message):
        check_feature(spec)
