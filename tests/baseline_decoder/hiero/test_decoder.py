import functools
import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import RerankError, Sentences, read_lists, read_weights
from rerank.baseline_decoder import (
    Decoder,
    Search,
    read_grammar,
    translate_with_grammar,
    write_grammar,
)
from rerank.data.weights import model_scores
from rerank.models.ngram import read_arpa, train_ngram_model, write_arpa
from rerank.runtime import storage
from rerank.runtime.files import read_lines
from rules import fillings
from support import DATA

WEIGHTS = {"TM": 1, "Glue": -0.3, "PassThrough": -1, "WordPenalty": -0.8, "LanguageModel_OOV": -0.2}
WEIGHTS |= {"LanguageModel": 0.9, "LanguageModel2": 0.4}
SOURCES = ["a", "b", "a b", "a [X,1]", "[X,1] b", "[X,1] a [X,2]", "b [X,1] a", "[X,1] [X,2]"]


def random_rules(rng):
    rules = []
    for source in rng.sample(SOURCES, 5) + rng.choices(SOURCES[:5], k=2):
        target = [s for s in source.split() if s[0] == "["] + rng.choices(
            "xyz", k=rng.randint(0, 2)
        )
        rng.shuffle(target)
        rules.append((source.split(), target, round(rng.uniform(-2, 0), 3)))
    return rules


def random_model(rng, order, path):
    """A trained model with n-grams of every length removed at random, as pruning would."""
    lines = [" ".join(rng.choices("xxyz", k=rng.randint(0, 6))) for _ in range(12)]
    write_arpa(train_ngram_model(Sentences.from_lines(lines), order), path)
    rows = [line for line in read_lines(path) if "\t" in line]
    rows = [(row.count(" ") + 1, row) for row in rows if " " not in row or rng.random() < 0.8]
    sections = [[row for n, row in rows if n == size] for size in range(1, order + 1)]
    text = ["\\data\\", *(f"ngram {n}={len(s)}" for n, s in enumerate(sections, 1))]
    text += [line for n, s in enumerate(sections, 1) for line in (f"\\{n}-grams:", *s)]
    path.write_text("\n".join([*text, "\\end\\"]))
    return read_arpa(path)


def grammar_of(write, rules):
    lines = (f"[X] ||| {' '.join(f)} ||| {' '.join(e)} ||| TM={v}\n" for f, e, v in rules)
    return read_grammar(write("grammar", "".join(lines)))


def exhaustive(rules, words, models, max_span):
    """{translation: the score of its best derivation}, from all derivations."""
    rules = [*rules, *(([word], [word], WEIGHTS["PassThrough"]) for word in words)]

    def keep(best, text, score):
        best[text] = max(best.get(text, -math.inf), score)

    @functools.cache
    def x(start, end):
        best = {}
        for source, target, value in rules if end - start <= max_span else ():
            for gaps in fillings(source, words, start, end):
                for parts in itertools.product(*(x(*gap).items() for gap in gaps)):
                    pieces = (parts[int(s[3]) - 1][0] if s[0] == "[" else (s,) for s in target)
                    keep(best, sum(pieces, ()), value + sum(score for _, score in parts))
        return best

    @functools.cache
    def s(end):
        best = dict(x(0, end))
        for middle in range(1, end):
            for (a, p), (b, q) in itertools.product(s(middle).items(), x(middle, end).items()):
                keep(best, a + b, p + q + WEIGHTS["Glue"])
        return best

    texts = Sentences.from_tokens(s(len(words)))
    scores = np.array(list(s(len(words)).values())) - WEIGHTS[
        "WordPenalty"
    ] * texts.lengths / math.log(10)
    for name, model in zip(["LanguageModel", "LanguageModel2"], models, strict=False):
        scores += WEIGHTS[name] * model.score(texts)
        scores += WEIGHTS.get(f"{name}_OOV", 0) * model.count_unknown(texts)
    return dict(zip(texts.lines(), scores.tolist(), strict=True))


@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from("aabbq"), min_size=1, max_size=5),
    st.lists(st.integers(1, 5), max_size=2),
    st.sampled_from([2, 10]),
)
def test_with_pruning_off_search_equals_enumeration(write, tmp_path, seed, words, orders, max_span):
    rng = random.Random(seed)
    rules, models = random_rules(rng), [random_model(rng, n, tmp_path / "lm") for n in orders]
    expected = exhaustive(rules, words, models, max_span)
    search = Search(pop_limit=60_000, max_span=max_span, pass_known_words=True)
    decoder = Decoder(grammar_of(write, rules), models, Sentences.from_tokens([words]), search)
    lists = decoder.decode(WEIGHTS, len(expected) + 5)
    assert len(lists.hypotheses) == len(expected)
    assert dict(zip(lists.hypotheses.lines(), lists.scores, strict=True)) == pytest.approx(
        expected, abs=1e-4
    )
    assert (np.diff(lists.scores) <= 0).all()


def spelled(tree, source, target):
    """Check that a derivation's rule, with its gaps filled, gives the words of its spans."""
    _, *sides = tree.rule.split(" ||| ")
    children = [spelled(child, source, target) for child in tree.children]
    words = source[slice(*tree.source_span)], target[slice(*tree.target_span)]
    for index, side in enumerate(sides):
        filled = [children[int(s[3]) - 1][index] if s[0] == "[" else [s] for s in side.split()]
        assert [word for piece in filled for word in piece] == words[index]
    return words


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_pruned_lists_are_distinct_ordered_and_explained(write, tmp_path, seed, pop_limit):
    rng = random.Random(seed)
    models = [random_model(rng, order, tmp_path / "lm") for order in (3, 4)]
    source = Sentences.from_tokens(rng.choices("aabbq", k=size) for size in (14, 0, 3))
    decoder = Decoder(grammar_of(write, random_rules(rng)), models, source, Search(pop_limit, 5))
    lists = decoder.decode(WEIGHTS, 50, jobs=1)
    assert storage.digest(lists) == storage.digest(decoder.decode(WEIGHTS, 50, jobs=3))
    assert lists.texts() == decoder.decode(WEIGHTS, 1).texts()
    assert model_scores(lists, WEIGHTS) == pytest.approx(lists.scores, abs=1e-3)
    assert lists.slice(1, 2).hypotheses.lines() == [""]
    for sentence in (0, 2):
        part = lists.slice(sentence, sentence + 1)
        assert len(set(part.hypotheses.lines())) == len(part.hypotheses)
        assert (np.diff(part.scores) <= 0).all()
        for row, target in enumerate(part.hypotheses):
            tree = part.derivations.tree(row)
            assert spelled(tree, source[sentence], target) == (source[sentence], target)


CHIANG = """\
[X] ||| yu [X,1] you [X,2] ||| have [X,2] with [X,1] ||| TM=1 ||| 0-2 2-0
[X] ||| [X,1] de [X,2] ||| the [X,2] that [X,1] ||| TM=1 ||| 1-2
[X] ||| [X,1] zhiyi ||| one of [X,1] ||| TM=1 ||| 1-0 1-1
[X] ||| aozhou ||| australia ||| TM=1 ||| 0-0
[X] ||| shi ||| is ||| TM=1 ||| 0-0
[X] ||| beihan ||| north korea ||| TM=1 ||| 0-0 0-1
[X] ||| bangjiao ||| diplomatic relations ||| TM=1 ||| 0-0 0-1
[X] ||| shaoshu guojia ||| few countries ||| TM=1 ||| 0-0 1-1
"""


def test_chiangs_example_with_its_word_alignment(write):
    source = Sentences.from_lines(["aozhou shi yu beihan you bangjiao de shaoshu guojia zhiyi"])
    model = train_ngram_model(Sentences.from_lines(["is one of the few countries that have"]), 3)
    weights = {"TM": 9, "PassThrough": -9, "Glue": -1, "LanguageModel": 1}
    lists = translate_with_grammar(source, write("g", CHIANG), [model], weights, 50)
    wanted = "australia is one of the few countries that have diplomatic relations with north korea"
    row = lists.hypotheses.lines().index(wanted)
    links = [(source[0][s], wanted.split()[t]) for s, t in lists.alignments[row].tolist()]
    assert " ".join(f"{f}:{e}" for f, e in links) == (
        "aozhou:australia shi:is yu:with beihan:north beihan:korea you:have bangjiao:diplomatic "
        "bangjiao:relations de:that shaoshu:few guojia:countries zhiyi:one zhiyi:of"
    )


def test_sixteen_thousand_distinct_hypotheses(write):
    rules = [(["a"], [word], -number / 7) for number, word in enumerate("wxyz")]
    decoder = Decoder(
        grammar_of(write, rules),
        [],
        Sentences.from_lines(["a " * 8]),
        Search(pass_known_words=False),
    )
    lists = decoder.decode({"TM": 1}, 16_384)
    best = sorted(map(sum, itertools.product([value for *_, value in rules], repeat=8)))[::-1]
    assert len(set(lists.hypotheses.lines())) == 16_384
    assert lists.scores == pytest.approx(best[:16_384], abs=1e-4)


def test_odd_words_and_long_lines_pass_through(write):
    lines = ["[] | [X,1] <s> </s> ||| a", "q " * 600]
    model = train_ngram_model(Sentences.from_lines(["x"]), 3)
    grammar = read_grammar(write("g", "[X] ||| a ||| [] | ||| TM=1\n"))
    lists = Decoder(grammar, [model], Sentences.from_lines(lines)).decode({"TM": 1}, 2)
    assert lists.texts() == ["[] | [X,1] <s> </s> ||| [] |", lines[1].strip()]
    with pytest.raises(RerankError, match="line 2 has 2,001 words"):
        Decoder(grammar, [], Sentences.from_lines(["a", "a " * 2001]))


def test_grammar_files_round_trip(write, tmp_path):
    write_grammar(read_grammar(write("g", CHIANG)), tmp_path / "out")
    assert (tmp_path / "out").read_text() == CHIANG
    short = read_grammar(write("g", "[X] ||| [X,2] de [X,1] ||| [1] of [2] ||| 0.5 -1\n"))
    assert short.rules.describe(0) == "[X] ||| [X,1] de [X,2] ||| [X,2] of [X,1]"
    assert short.names == ("PhraseModel_0", "PhraseModel_1")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a ||| b ||| 1", "expected '.X. "),
        ("[X][X] de [X] ||| of [X][X] [X] ||| 0.5 ||| 0-1", "expected '.X. "),  # Moses' dialect.
        ("[NP] ||| a ||| b ||| 1", "only .X. rules"),
        ("[X] ||| [X,1] ||| [X,1] b ||| 1", "needs a word"),
        ("[X] ||| a [X,1] ||| b ||| 1", "not on the target side"),
        ("[X] ||| a [X,1] ||| [X,1] [X,1] ||| 1", "repeated"),
        ("[X] ||| [X,1] a [X,2] b [X,3] ||| [X,1] [X,2] [X,3] ||| 1", "3 gaps"),
        ("[X] ||| a ||| b ||| p=x", "expected a finite number, found 'p=x'"),
        ("[X] ||| a ||| b ||| 1 ||| 0-1", "link 0-1"),
    ],
)
def test_malformed_rules(write, line, message):
    with pytest.raises(RerankError, match=f"g:2: .*{message}"):
        read_grammar(write("g", f"[X] ||| a ||| b ||| 1\n{line}\n"))


@pytest.mark.corpora
def test_search_is_as_good_as_cdecs():
    folder = DATA / "decoder-parity"
    source = Sentences.from_lines(read_lines(folder / "input.ja"))
    model, weights = read_arpa(folder / "lm3.arpa.gz"), read_weights(folder / "weights")
    ours = translate_with_grammar(source, folder / "grammars", [model], weights)
    cdec = read_lists(folder / "cdec.10best").top(1)
    # cdec prints six digits.
    assert (ours.scores >= cdec.scores - 1e-5).sum() >= 19
    same = np.flatnonzero(abs(ours.scores - cdec.scores) < 1e-5)
    assert len(same) >= 10
    for name in cdec.names:
        assert ours.column(name)[same] == pytest.approx(cdec.column(name)[same], abs=1e-3)
