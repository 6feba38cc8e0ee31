"""New candidates and their columns, against plain versions and on worked cases."""

import random
import re
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein
from sacrebleu import sentence_chrf

from rerank import NBestLists, RerankError, Sentences, Sparse, expand, pool, read_lists, write_lists
from rerank.expansion import Expander, origins
from rerank.expansion.pieces import cut, spaced_pieces
from rerank.plugins.fitting import with_features
from rerank.plugins.registry import load
from rerank.tuning import system_weights
from support import noisy_lists

WORDS = st.lists(st.sampled_from("abcde"), max_size=8).map(" ".join)
RAW = st.text(st.sampled_from('ab AB.,"()\n\t的是。กเิ\u0301\u00a0&;'), max_size=14)


def new_texts(texts, count=50, **options):
    expander = Expander(count, **{"cautious": False} | options)
    return expander.expand(NBestLists.from_texts([texts])).exact_texts()[len(texts) :]


def padded(text):
    return ("<", *text.split(), ">")


def grams(words, n):
    return Counter(words[i : i + n] for i in range(len(words) - n + 1))


@cache
def distance(a, b):
    if not (a and b):
        return len(a) + len(b)
    return min(
        distance(a[1:], b[1:]) + (a[0] != b[0]), distance(a[1:], b) + 1, distance(a, b[1:]) + 1
    )


@cache
def fewest_spans(words, originals):
    if not words:
        return 0
    ends = [n for n in range(1, len(words) + 1) if any(words[:n] in grams(o, n) for o in originals)]
    return 1 + min(fewest_spans(words[n:], originals) for n in ends)


@given(st.lists(WORDS, min_size=1, max_size=6))
def test_the_columns_are_what_they_say(texts):
    lists, voters = expand(NBestLists.from_texts([texts]), 8), tuple(map(padded, texts))
    assert lists.exact_texts()[: len(texts)] == texts
    for row, words in enumerate(map(padded, lists.exact_texts())):
        expected = {
            f"{n}-grams": np.mean([(grams(words, n) & grams(v, n)).total() for v in voters])
            for n in range(1, 5)
        }
        expected |= {
            "votes": sum(expected.values()),
            "edits": np.mean([distance(words, voter) for voter in voters]),
            "shortfall": np.mean([max(len(voter) - len(words), 0) for voter in voters]),
            "length": len(words) - 2,
            "switches": fewest_spans(words, voters) - 1,
            "new": words not in voters,
        }
        found = {name: lists.column(f"expand.{name}")[row] for name in expected}
        assert found == pytest.approx({n: float(v) for n, v in expected.items()}, abs=1e-3)


@given(st.lists(RAW, min_size=2, max_size=5), st.integers(0, 20))
def test_raw_text_is_only_ever_joined_as_some_candidate_joins_it(texts, count):
    def seams(text):
        return {(a.strip(" \n\t"), b) for a, b in pairwise(spaced_pieces(text))}

    assert ["".join(spaced_pieces(text)) for text in texts] == texts
    lists = expand(NBestLists.from_texts([texts]), count)
    new = lists.exact_texts()[len(texts) :]
    assert len({*new} - {*texts}) == len(new) <= count
    for row, text in enumerate(new, len(texts)):
        assert seams(text) <= set().union(*map(seams, texts))
        assert "".join(span.text for span in origins(lists, row)) == text


@pytest.mark.parametrize(
    ("word", "pieces"),
    [
        ('("Hello!"),', ["(", '"', "Hello", "!", '"', ")", ","]),
        ("3,500.25", ["3,500.25"]),
        ("don’t.", ["don’t", "."]),
        ("&quot;", ["&quot;"]),
        ("un@@", ["un@@"]),
        (".5", [".5"]),
        ("我用GPT-4。", ["我", "用", "GPT-4", "。"]),
        ("เด็กดี", ["เด็", "ก", "ดี"]),
    ],
)
def test_pieces(word, pieces):
    assert list(cut(word)) == pieces


@pytest.mark.parametrize(
    ("texts", "best"),
    [
        (
            [
                "Teh cat, he said,\nsat  on it.",
                "The cat, she said,\nsat  on it.",
                "The cat, he said,\nsat  on it!",
            ],
            "The cat, he said,\nsat  on it.",
        ),
        (["他今天去学校上课。", "我明天去学校上课。", "我今天去学校上班。"], "我今天去学校上课。"),
        (
            [
                "on monday he left the old town by bus and never came back",
                "he left the big town by bus on monday and never came back",
                "he left the old town by car on monday and never came back",
                "he left the old town by bus on monday and never went back",
            ],
            "he left the old town by bus on monday and never came back",
        ),
    ],
)
def test_the_first_new_candidate_takes_the_majority_everywhere(texts, best):
    assert new_texts(texts)[0] == best


def test_a_phrase_moves_in_one_swap():
    texts = ["today he ran home and she sat", "he ran home today and she slept"]
    assert "he ran home today and she sat" in new_texts(texts)


def test_a_quotation_is_never_left_open():
    new = new_texts(['He said "go home now" to us (twice).', "He said go away now to us twice."])
    assert 'He said "go away now" to us (twice).' in new
    assert all(text.count('"') != 1 and text.count("(") == text.count(")") for text in new)


def test_words_on_which_the_candidates_disagree_are_not_simply_left_out():
    texts = ["as the park says , members may come", "according to the park , members may come"]
    assert "as the park , members may come" not in new_texts(texts)
    assert "according to the park says , members may come" in new_texts(texts)


def test_case_can_be_ignored():
    texts = ["A RED BOAT SANK", "the red boat rose"]
    assert new_texts(texts) == []
    assert "a red boat rose" in [text.lower() for text in new_texts(texts, lowercase=True)]


def test_scores_that_add_up_over_words_are_inherited_exactly():
    texts, values = ["a x b y c", "a X b y c", "a x b Y c"], {"x": -1, "X": -2, "y": -4, "Y": -7}
    sums = [float(sum(values.get(word, 0) for word in text.split())) for text in texts]
    sparse = Sparse.from_dicts({w: 1 for w in text.split() if w in values} for text in texts)
    lists = NBestLists.from_texts([texts], {"sum": sums, "constant": [0.1] * 3})
    lists = expand(replace(lists, scores=np.array(sums), sparse=sparse))
    assert lists.exact_texts()[3:] == ["a X b Y c"]
    assert [lists.column("sum")[3], lists.scores[3]] == pytest.approx([-9, -9], abs=0.01)
    assert lists.column("constant")[3] == 0.1
    assert lists.sparse.dense(list(values))[3] == pytest.approx([0, 1, 0, 1], abs=0.01)


def test_a_pool_has_each_systems_votes_and_no_system_owns_a_new_candidate():
    lists = expand(pool({"A": ["a x b y c"], "B": ["a X b Y c"]}))
    row = lists.exact_texts().index("a x b Y c")
    assert [lists.column(f"system[{name}]")[row] for name in "AB"] == [0, 0]
    assert lists.column("expand.votes[A]")[[0, row]].tolist() == [22, 6 + 4 + 2 + 1]
    assert origins(lists, row) == [("a x b", 0, "A"), (" Y c", 1, "B")]


def test_in_a_crowd_a_careful_worker_outvotes_two_careless_ones():
    rng, texts, workers = random.Random(0), [], []

    def typed(gold, worker):
        rate = 0.02 if worker < 20 else 0.3
        return " ".join(f"?{rng.random()}" if rng.random() < rate else word for word in gold)

    for _ in range(200):
        gold, five = [f"w{rng.random()}" for _ in range(12)], rng.sample(range(40), 5)
        texts.append([typed(gold, worker) for worker in five])
        workers += five
    texts.append(["a wrong c", "a wrong c", "a right c"])
    marks = Sparse.from_dicts({f"system[{w}]": 1} for w in [*workers, 38, 39, 0])
    lists = expand(replace(NBestLists.from_texts(texts), sparse=marks), 0).slice(200, 201)
    assert not any("[" in name for name in lists.names)
    assert (lists.column("expand.edits").argmin(), lists.column("expand.votes").argmax()) == (2, 0)


def test_the_originals_stay_whatever_the_threads_or_the_other_sentences():
    lists = replace(noisy_lists(0, 80)[0], ids=tuple(f"s{n}" for n in range(80)))
    expanded = expand(lists, 10, jobs=1)
    kept = expanded.unexpanded()
    assert (kept.exact_texts(), kept.names, kept.ids) == (
        lists.exact_texts(),
        lists.names,
        lists.ids,
    )
    assert np.array_equal(kept.features, lists.features)
    assert np.array_equal(kept.scores, lists.scores)
    assert np.array_equal(
        expanded.are_new(), expanded.ranks() >= lists.sizes.repeat(expanded.sizes)
    )
    for other in (expand(lists, 10, jobs=3), expand(expanded, 10)):
        assert np.array_equal(other.features, expanded.features)
    alone = Expander(10).fitted_to(lists).expand(lists.slice(70, 71))
    assert np.array_equal(alone.features, expanded.slice(70, 71).features)
    assert system_weights(expanded).items() >= system_weights(lists).items()


@pytest.mark.parametrize("name", ["consensus:method=pairwise", "consensus:scale=1", "posteriors"])
def test_new_candidates_do_not_vote(name):
    lists = noisy_lists(1, 10)[0]
    before, after = (with_features(each, load(name)) for each in (lists, expand(lists)))
    assert after.unexpanded().features == pytest.approx(before.features, abs=1e-6)


@pytest.mark.parametrize("format", ["moses", "cdec", "jsonl", "tsv", "parquet"])
def test_expanded_lists_survive_a_file(tmp_path, format):
    lists = expand(pool({"A": ["a x b y c", "d"], "1": ["a X b Y c", ""], "2": ["a b c", "d"]}))
    write_lists(lists, tmp_path / "lists", format)
    again = read_lists(tmp_path / "lists")
    assert again.exact_texts() == lists.exact_texts()
    for name in lists.names:
        assert again.column(name) == pytest.approx(lists.column(name), abs=1e-3)


def test_long_lists_and_long_texts_are_bounded():
    rng = random.Random(0)

    def noisy(length):
        return " ".join(rng.choice([f"w{n}"] * 9 + ["x"]) for n in range(length))

    texts = [[noisy(20) for _ in range(1000)], [noisy(900) for _ in range(5)], ["a " * 50_000, "a"]]
    lists = Expander(5, cautious=False).expand(NBestLists.from_texts(texts))
    assert lists.sizes.tolist() == [1005, 10, 2]
    with pytest.raises(RerankError, match="new candidates"):
        expand(lists, 1001)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_text_loses_most_errors_even_beside_a_cut_off_one(seed):
    rng = random.Random(seed)
    gold = [f"w{rng.randrange(500)}" + rng.choice([" "] * 20 + [".\n"]) for _ in range(3000)]
    copies = [list(gold) for _ in range(5)]
    for place in range(3, len(gold), 7):
        rng.choice(copies)[place] = rng.choice(["wrong ", gold[place] + "extra "])
    texts = [*map("".join, copies), "".join(gold[:700]), ""]
    errors = [
        Levenshtein.distance(t.split(" "), "".join(gold).split(" "))
        for t in [new_texts(texts)[0], *texts]
    ]
    assert errors[0] < min(errors[1:]) / 10
    assert new_texts(texts, long_texts=False) == []


@settings(max_examples=25)
@given(st.lists(st.lists(st.sampled_from("abcdefg()"), max_size=150), min_size=2, max_size=4))
def test_stretches_are_joined_as_some_candidate_joins_them(changes):
    base = [f"w{n % 400}" for n in range(1100)]
    texts = [
        " ".join([*base[:500], *own, *base[500 + n * 9 :], *own[:n]])
        for n, own in enumerate(changes)
    ]
    seams = {pair for text in texts for pair in pairwise(padded(text))}
    for text in new_texts(texts, 6):
        assert {*pairwise(padded(text))} <= seams
        assert re.findall("[()]", text) in [re.findall("[()]", each) for each in texts]


@given(
    st.lists(
        st.lists(st.sampled_from("abcdefgh"), max_size=8).map(" ".join), min_size=2, max_size=6
    )
)
def test_caution_rejects_just_what_either_view_objects_to(texts):
    def chrf(text):
        return np.mean([sentence_chrf(text, [other]).score for other in texts])

    def is_attested(text):
        """Each word's holders have it as often as the text does, and the last one's end with it."""
        words, others = text.split(), [other.split() for other in texts]
        holders = [
            {n for n, other in enumerate(others) if other.count(word) > words[:at].count(word)}
            for at, word in enumerate(words)
        ]
        holders[-1] &= {n for n, other in enumerate(others) if other[-1:] == words[-1:]}
        return all(a & b for a, b in combinations_with_replacement(holders, 2))

    bar, kept = max(map(chrf, texts)) - 0.5, new_texts(texts, cautious=True)
    for text in {*new_texts(texts), *kept}:
        if abs(chrf(text) - bar) > 0.02:
            assert (text in kept) == (is_attested(text) and chrf(text) > bar)


def test_caution_is_the_default_where_word_order_differs():
    texts = [
        "gestern schickte ich Ihnen eine Kopie des Briefes",
        "ich habe Ihnen gestern eine Kopie des Briefes geschickt",
        "ich schickte Ihnen gestern eine Kopie des Schreibens",
    ]
    doubled = "ich schickte Ihnen gestern eine Kopie des Briefes geschickt"
    assert doubled in new_texts(texts)
    assert doubled not in new_texts(texts, cautious=None)
    assert not Expander().fitted_to(NBestLists.from_texts([["a b c", "a x c d"]])).cautious


def test_caution_keeps_the_verb_at_the_end_of_a_clause():
    texts = [
        "sie teilte heute mit, es geht allen gut",
        "sie sagte heute, es geht uns allen sehr gut",
    ]
    lost = "sie teilte heute, es geht uns allen sehr gut"
    assert lost in new_texts(texts)
    assert lost not in new_texts(
        [*texts, "sie teilte heute mit, es geht uns allen sehr gut"], cautious=True
    )


def edited(source, **outputs):
    lists = pool({name: [text] for name, text in outputs.items()})
    return replace(lists, source=Sentences.as_written([source]))


def test_the_source_lends_its_words_and_edits_are_counted():
    source = "he go to  school by teh bus every day"
    lists = expand(
        edited(
            source,
            A="He goes to school by the bus every day.",
            B="he go to work by the bus every day.",
        )
    )
    texts = lists.exact_texts()
    assert texts[2] == source
    assert origins(lists, 2)[0] == (source, -1, None)
    found = {n[15:]: lists.column(n)[1] for n in lists.names if n.startswith("expand.changes.")}
    assert {name: value for name, value in found.items() if value} == {
        **{"votes[4/8]": 1, "votes[8/8]": 2, "by[A]": 2, "by[B]": 3},
        **{"punctuation": 1, "similar": 1, "other": 1, "removed": 2, "added": 3},
    }


def test_a_source_in_another_language_is_left_alone():
    lists = edited("der Hund lief weg", A="the dog ran off", B="a dog ran away")
    assert expand(lists).names == expand(replace(lists, source=None)).names
    with pytest.raises(RerankError, match="source"):
        Expander(edits=True).expand(replace(lists, source=None))


@given(RAW, st.lists(RAW, min_size=1, max_size=4), st.integers(0, 9))
def test_edits_keep_exact_text_and_account_for_the_length(source, texts, count):
    given_lists = replace(NBestLists.from_texts([texts]), source=Sentences.as_written([source]))
    lists = Expander(count, edits=True).expand(given_lists)
    assert lists.exact_texts()[: len(texts)] == texts
    assert lists.are_new().sum() <= count
    removed, added = (lists.column(f"expand.changes.{name}") for name in ("removed", "added"))
    for row, text in enumerate(lists.exact_texts()):
        assert added[row] - removed[row] == len(spaced_pieces(text)) - len(spaced_pieces(source))
        assert "".join(span.text for span in origins(lists, row)) == text
