"""Each metric against sacreBLEU, NLTK, or a plain version of its definition."""

import itertools
import math
import random
import zipfile
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nltk.translate.meteor_score import single_meteor_score
from nltk.translate.nist_score import corpus_nist
from sacrebleu.metrics import CHRF, TER

from rerank import NBestLists, References, RerankError, evaluate, get_metric
from rerank.metrics import Meteor, meteor
from rerank.metrics.registry import METRICS
from rerank.metrics.significance import compare_by_randomization
from rerank.oracles import oracle_rows
from rerank.runtime.storage import digest, load, save
from support import candidates, noisy_lists

WORDS = [
    "a",
    "b",
    "c",
    "The",
    "the",
    "(it)",
    "it's",
    "end.",
    "größe",
    "日本語",
    "3,5",
    "-",
    "\u2028",
]
texts = st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join)
golds = texts.map(lambda text: f"{text} a")
corpora = st.lists(
    st.tuples(st.lists(texts, min_size=1, max_size=3), golds, golds), min_size=1, max_size=4
)
SACREBLEU = {
    "chrf": CHRF(),
    "chrf:uncased": CHRF(lowercase=True),
    "chrf++": CHRF(word_order=2),
    "ter": TER(),
    "ter:cased,normalized": TER(case_sensitive=True, normalized=True),
    "ter:no-punct": TER(no_punct=True),
}


WORDNET = {
    **{f"index.{part}": "  1 The licence\n" for part in ("adj", "adv")},
    **{f"{part}.exc": "" for part in ("adj", "adv")},
    "index.noun": "car n 2 1 @ 2 0 00000010 00000020\nauto n 1 0 1 0 00000020\n",
    "index.verb": "buy v 1 0 1 0 00000010\npurchase v 1 0 1 0 00000010\n",
    "noun.exc": "carren car\ncarren cart\n",
    "verb.exc": "bought buy\n",
}


@pytest.fixture(scope="module", autouse=True)
def _tiny_wordnet(tmp_path_factory):
    """In place of any that is installed."""
    folder = tmp_path_factory.mktemp("wordnet")
    for name, text in WORDNET.items():
        (folder / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WNSEARCHDIR", str(folder))
        yield


def unpacked(corpus):
    own, *streams = zip(*corpus, strict=True)
    return NBestLists.from_texts(own), References(streams)


@pytest.mark.parametrize("name", SACREBLEU)
@given(corpus=corpora)
def test_scores_and_signatures_are_sacrebleus(name, corpus):
    (lists, references), ours, theirs = unpacked(corpus), get_metric(name), SACREBLEU[name]
    statistics = ours.statistics(lists, references)
    for rows in (lists.offsets[:-1], lists.offsets[1:] - 1):
        expected = theirs.corpus_score(lists.texts(rows), references.streams).score
        assert ours.score_rows(statistics, rows) == pytest.approx(expected, abs=1e-9)
    assert ours.signature(references) == str(theirs.get_signature())


def test_ter_of_chinese_is_by_character():
    texts, gold = ["我喜欢猫。"], [["我不喜欢狗。"]]
    expected = TER(normalized=True, asian_support=True).corpus_score(texts, gold).score
    assert get_metric("ter", "zh").score_texts(texts, References(gold)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("words", "wanted", "kinds"), [(1, 130, 3), (3, 170, 9), (120, 2, 3), (40, 45, 2), (70, 66, 40)]
)
def test_ter_at_the_limits_of_its_beam_and_its_search(words, wanted, kinds):
    rng = random.Random(words)
    text, gold = (" ".join(map(str, rng.choices(range(kinds), k=n))) for n in (words, wanted))
    expected = TER().sentence_score(text, [gold]).score
    assert get_metric("ter").score_texts([text], References([[gold]])) == pytest.approx(expected)


@given(rng=st.randoms(use_true_random=True), kinds=st.integers(2, 20))
def test_ter_edits_where_phrases_have_moved(rng, kinds):
    base = rng.choices(range(kinds), k=rng.randint(1, 14))

    def varied():
        cuts = sorted(rng.choices(range(len(base) + 1), k=3))
        phrases = [base[start:end] for start, end in itertools.pairwise([0, *cuts, None])]
        words = itertools.chain(*rng.sample(phrases, 4), rng.choices(base, k=rng.randrange(3)))
        return " ".join(str(word) if rng.random() < 0.9 else "x" for word in words)

    own, gold = [varied() for _ in range(3)], [varied() for _ in range(3)]
    found = get_metric("ter").statistics(NBestLists.from_texts([own]), References(zip(gold)))
    expected = [SACREBLEU["ter"].sentence_score(text, gold) for text in own]
    assert found[:, 0].tolist() == [score.num_edits for score in expected]
    assert found[:, 1] == pytest.approx([score.ref_length for score in expected])


def test_mean_lengths_add_up_exactly_in_any_order():
    lists, references = noisy_lists(0, sentences=500)
    (stream,) = references.streams
    thirds = References([stream, stream[::-1], sorted(stream)])
    lengths = get_metric("ter").statistics(lists, thirds)[:, 1].astype(np.float64)
    assert (lengths % 1).any()
    assert lengths.cumsum()[-1] == np.sort(lengths).cumsum()[-1] == math.fsum(lengths)


@cache
def distance(one, other):
    if not one or not other:
        return len(one) + len(other)
    paired = distance(one[1:], other[1:]) + (one[0] != other[0])
    return min(paired, distance(one[1:], other) + 1, distance(one, other[1:]) + 1)


@given(corpus=corpora)
def test_wer(corpus):
    lists, references = unpacked(corpus)
    edits = words = 0
    for (text, *_), *own in corpus:
        edits += min(distance(tuple(text.split()), tuple(gold.split())) for gold in own)
        words += np.mean([len(gold.split()) for gold in own])
    score = get_metric("wer", "none").score_texts(lists.texts(), references)
    assert score == pytest.approx(100 * edits / words)


def grams(text, order):
    return Counter(zip(*(text.split()[start:] for start in range(order)), strict=False))


@given(corpus=corpora)
def test_nist(corpus):
    lists, references = unpacked(corpus)
    every = [line for stream in references.streams for line in stream]
    counts = sum((grams(line, order) for line in every for order in range(1, 6)), Counter())
    counts[()] = sum(len(line.split()) for line in every)
    expected = 0
    for order in range(1, 6):
        own = [grams(text, order) for text in lists.texts()]
        allowed = [grams(one, order) | grams(two, order) for _, one, two in corpus]
        matched = sum(map(Counter.__and__, own, allowed), Counter())
        information = sum(n * math.log2(counts[g[:-1]] / counts[g]) for g, n in matched.items())
        expected += information / max(sum(bag.total() for bag in own), 1)
    ratio = min(max(len(" ".join(lists.texts()).split()) / (counts[()] / 2), 1e-9), 1)
    expected *= 0.5 ** (math.log(ratio) / math.log(2 / 3)) ** 2
    score = get_metric("nist", "none").score_texts(lists.texts(), references)
    assert score == pytest.approx(expected, abs=1e-5)


def test_nist_with_one_reference_is_nltks():
    lists, references = noisy_lists(0)
    texts = [text.rpartition(" ")[0] for text in lists.texts()]
    expected = corpus_nist([[g.split()] for g in references.streams[0]], [t.split() for t in texts])
    assert get_metric("nist").score_texts(texts, references) == pytest.approx(expected, abs=1e-5)


def test_nist_takes_a_zero_for_no_context_as_mteval_does():
    scores = [get_metric("nist").score_texts([t], References([[t]])) for t in ("1 a", "0 a")]
    assert scores == [1, 2]


def meteor_counts(metric, text, gold):
    row = metric.text_statistics([text], References([[gold]]))[0]
    return row[meteor.MATCHES], row[meteor.CHUNKS]


def test_meteor_on_the_papers_example():
    text, gold = "the president spoke to the audience", "the president then spoke to the audience"
    assert meteor_counts(Meteor(), text, gold) == (6, 2)
    expected = 100 * 10 * (6 / 7) / (6 / 7 + 9) * (1 - 0.5 * (2 / 6) ** 3)
    assert Meteor().score_texts([text], References([["x"], [gold]])) == pytest.approx(expected)


class NoWordNet:
    def synsets(self, word):
        return []


@given(*[st.lists(st.sampled_from(list("abcdefgh")), min_size=1, unique=True)] * 2)
def test_meteor_with_one_possible_alignment_is_nltks(words, gold):
    words, gold = (
        [f"walk{w}ing" for w in words],
        [f"walk{w}{'ed' if w < 'd' else 'ing'}" for w in gold],
    )
    expected = 100 * single_meteor_score(gold, words, wordnet=NoWordNet())
    score = Meteor().score_texts([" ".join(words)], References([[" ".join(gold)]]))
    assert score == pytest.approx(expected)


def test_meteor_finds_every_match_and_nearly_always_the_fewest_chunks():
    rng, fewest = random.Random(0), 0
    for _ in range(200):
        words, gold = rng.choices("abc", k=5), rng.choices("abc", k=6)
        options = []
        for places in itertools.permutations(range(6), 5):
            links = {(i, j) for i, j in enumerate(places) if words[i] == gold[j]}
            options.append((-len(links), sum((i - 1, j - 1) not in links for i, j in links)))
        matches, chunks = meteor_counts(Meteor(), " ".join(words), " ".join(gold))
        assert matches == -min(options)[0]
        fewest += chunks == min(options)[1]
    assert fewest >= 190


def plain_meteor_counts(words, gold):
    """Over and over, link the run that is worth most: of equals the first, and then the nearest."""
    links = {}
    for key in (str, lambda word: word.removesuffix("s")):
        while True:
            free = {
                (i, j)
                for i, j in itertools.product(range(len(words)), range(len(gold)))
                if key(words[i]) == key(gold[j]) and i not in links and j not in links.values()
            }
            if not free:
                break
            runs = []
            for i, j in free:
                size = next(n for n in itertools.count() if (i + n, j + n) not in free)
                worth = size + (links.get(i - 1) == j - 1) + (links.get(i + size) == j + size)
                runs.append((-worth, i, abs(j + 1 - (i + 1) * len(gold) / len(words)), j, size))
            _, i, _, j, size = min(runs)
            links |= {i + n: j + n for n in range(size)}
    return len(links), sum(links.get(i - 1) != j - 1 for i, j in links.items())


@given(rng=st.randoms(use_true_random=True), kinds=st.integers(1, 6))
def test_meteor_links_as_a_plain_search_does(rng, kinds):
    known = ["cat", "cats", "dog", "dogs", "hen", "hens"][:kinds]
    gold, words = rng.choices(known, k=rng.randint(1, 25)), []
    for start in rng.choices(range(len(gold)), k=4):
        words += gold[start : start + rng.randrange(9)] + rng.choices(known, k=rng.randrange(3))
    found = meteor_counts(Meteor(), " ".join(words), " ".join(gold))
    assert found == plain_meteor_counts(words, gold)


def test_meteor_takes_synonyms_where_wordnet_is_installed():
    metric, plain = get_metric("meteor"), get_metric("meteor:no-synonyms")
    gold = "we purchased autos"
    assert meteor_counts(metric, "carren", gold) == (1, 1)
    assert meteor_counts(metric, "We bought cars", gold) == (3, 1)
    assert meteor_counts(metric, "car", "buy") == (0, 0)
    assert meteor_counts(plain, "We bought auto", gold) == (2, 2)
    assert "match:exact+stem(porter)+synonym(wordnet)|" in metric.signature(References([[gold]]))
    assert "match:exact+stem(porter)|" in plain.signature(References([[gold]]))


def test_wordnet_as_nltk_keeps_it_and_damaged(tmp_path):
    with zipfile.ZipFile(tmp_path / "wordnet.zip", "w") as archive:
        for name, text in WORDNET.items():
            archive.writestr(f"wordnet/{name}", text)
    assert meteor_counts(Meteor(wordnet=str(tmp_path / "wordnet.zip")), "cars", "auto") == (1, 1)
    with pytest.raises(RerankError, match="cannot read WordNet"):
        meteor_counts(Meteor(wordnet=str(tmp_path)), "cars", "auto")


def test_meteor_in_another_language():
    german = get_metric("meteor:stemmer=german")
    assert meteor_counts(german, "Häuser car", "Haus auto") == (1, 1)
    assert meteor_counts(get_metric("meteor"), "Häuser", "Haus") == (0, 0)
    assert "match:exact+stem(german)|" in german.signature(References([["Haus"]]))


def test_a_hypothesis_that_loops():
    loop, gold = "a b " * 2500, "a b " * 1000 + "c " + "a b " * 500
    assert meteor_counts(Meteor(), loop, gold) == (3000, 2)
    for name in ("ter", "wer"):
        assert get_metric(name).text_statistics([loop], References([["b a c"]]))[0, 0] == 4998


def test_every_setting_reaches_the_cache(tmp_path):
    names = [*METRICS, "bleu:uncased", "meteor:no-synonyms", "meteor:stemmer=none"]
    metrics = list(map(get_metric, [*names, "ter:cased", "ter:normalized", "ter:no-punct"]))
    assert len(set(map(digest, metrics))) == len(metrics)
    save(tmp_path / "metrics", metrics)
    loaded = load(tmp_path / "metrics", list)
    assert loaded == metrics
    assert [metric.name for metric in loaded[: len(METRICS)]] == list(METRICS)


@pytest.mark.parametrize("name", [name for name in METRICS if name != "m2"])
def test_a_row_depends_on_no_other_hypothesis(name):
    """With repeats, sentences that lack references, and more than one piece of work."""
    metric, (lists, references) = get_metric(name), noisy_lists(1, sentences=240, references=3)
    lists = NBestLists.from_texts([*own[:2], "", own[0], *own[2:]] for own in candidates(lists))
    references = References(
        [line if number % step else "" for number, line in enumerate(stream)]
        for step, stream in zip((2, 4, 3), references.streams, strict=True)
    )
    statistics = metric.statistics(lists, references)
    for rows in (lists.offsets[:-1] + 2, lists.offsets[:-1] + 3, lists.offsets[1:] - 1):
        assert (statistics[rows] == metric.text_statistics(lists.texts(rows), references)).all()


@pytest.mark.parametrize("name", [name for name in METRICS if name != "m2"])
def test_what_every_metric_keeps_to(name):
    metric, (lists, references) = get_metric(name), noisy_lists(0, sentences=150, references=2)
    statistics = metric.statistics(lists, references, jobs=1)
    assert np.array_equal(statistics, metric.statistics(lists, references, jobs=3))
    with_blanks = References([[""] * len(lists), *references.streams])
    assert np.array_equal(statistics, metric.statistics(lists, with_blanks))
    odd = NBestLists.from_texts([["", "a b"], ["", "a b"]])
    assert np.isfinite(metric.score(metric.statistics(odd, References([["a", ""]])))).all()
    assert np.isfinite(metric.score_texts([""], References([[""]])))


@pytest.mark.parametrize("name", [name for name in METRICS if name != "m2"])
def test_the_oracle_of_every_metric_is_that_of_brute_force(name):
    metric, (lists, references) = get_metric(name), noisy_lists(2, sentences=4, size=5)
    statistics = metric.statistics(lists, references)
    every = itertools.product(*map(range, lists.offsets[:-1], lists.offsets[1:]))
    scores = sorted(metric.score_rows(statistics, list(rows)) for rows in every)[:: metric.sign]
    for worst, expected in ((True, scores[0]), (False, scores[-1])):
        rows = oracle_rows(metric, statistics, lists.offsets, worst=worst)
        assert metric.score_rows(statistics, rows) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["bleu", "ter"])
def test_randomization_against_every_swap(name):
    metric, (lists, references) = get_metric(name), noisy_lists(3, sentences=8)
    pairs = list(zip(lists.texts(), lists.texts(lists.offsets[:-1] + 1), strict=True))

    def difference(swaps):
        sides = (
            [pair[swap ^ side] for pair, swap in zip(pairs, swaps, strict=True)] for side in (0, 1)
        )
        return abs(np.subtract(*(metric.score_texts(texts, references) for texts in sides)))

    every = np.array(list(map(difference, itertools.product((0, 1), repeat=8))))
    first, second = zip(*pairs, strict=True)
    found = evaluate(first, references, metric, against=second, test="randomization").against
    assert found.p == pytest.approx(np.mean(every >= every[0] - 1e-9), abs=0.015)
    assert evaluate(first, references, metric, against=first, test="randomisation").against.p == 1


@pytest.mark.parametrize("name", ["chrf", "nist", "wer"])
def test_randomization_swaps_a_sentence_in_all_runs(name):
    metric, (lists, references) = get_metric(name), noisy_lists(4, sentences=7, references=3)
    rows = np.random.default_rng(0).integers(lists.offsets[:-1], lists.offsets[1:], (2, 3, 7))
    first, second = sides = metric.statistics(lists, references)[rows]
    every = []
    for swaps in itertools.product((False, True), repeat=7):
        swapped = np.where(np.array(swaps)[:, None], sides[::-1], sides)
        every.append(abs(np.subtract(*metric.score(swapped.sum(axis=2, dtype=float)).mean(axis=1))))
    expected = np.mean(np.array(every) >= every[0] - 1e-9)
    assert compare_by_randomization(metric, first, second).p == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("chrf+", "did you mean 'chrf"),
        ("bleu:normalized", "unknown option of bleu 'normalized'"),
        ("ter:normalized=no", "unknown option of ter 'normalized=no'"),
        ("meteor:stemmer=", "unknown stemmer ''"),
        ("meteor:stemmer=klingon", "unknown stemmer"),
    ],
)
def test_unknown_metrics_and_options(name, message):
    with pytest.raises(RerankError, match=message):
        get_metric(name)


def test_an_unknown_tokeniser_is_refused_even_where_none_is_used():
    for name in METRICS:
        with pytest.raises(RerankError, match="unknown tokeniser '13b'"):
            get_metric(name, "13b")


def test_an_unknown_test():
    with pytest.raises(RerankError, match="unknown test 'sign'"):
        evaluate(["a"], References([["a"]]), against=["b"], test="sign")
