"""M2 against a plain search of the paper's lattice, and against the official scorer's figures."""

import itertools
import tarfile
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerank import NBestLists, References, RerankError, evaluate, get_metric, read_references
from rerank.data.corrections import Correction, Edit
from rerank.metrics.base import with_slopes
from support import DATA

M2 = get_metric("m2")


def gold_of(*sentences):
    """From a source and each annotator's edits, for every sentence."""
    rows = [
        [Correction(source, tuple(Edit(*edit) for edit in own)) for own in annotators]
        for source, *annotators in sentences
    ]
    columns = list(zip(*rows, strict=True))
    return References([[c.source for c in own] for own in columns], None, columns)


def counts(source, text, *annotators, metric=M2):
    return metric.edit_counts([text], gold_of((source, *annotators)))[2:]


def lattice(source, words):
    """The steps of all cheapest alignments, each with whether it keeps a word."""
    found = set()
    for substitution in (1, 2):

        def into(i, j, substitution=substitution):
            same = i and j and source[i - 1] == words[j - 1]
            steps = [((i - 1, j), 1), ((i, j - 1), 1), ((i - 1, j - 1), substitution * (not same))]
            return [(cell, cost) for cell, cost in steps if min(cell) >= 0]

        @cache
        def distance(cell, into=into):
            return min((distance(last) + cost for last, cost in into(*cell)), default=0)

        cells = {(len(source), len(words))}
        while cells:
            cell = cells.pop()
            for last, cost in into(*cell):
                if distance(last) + cost == distance(cell):
                    found.add((last, cell, not cost))
                    cells.add(last)
    return found


def slow_counts(source, words, edits):
    steps = lattice(source, words)

    @cache
    def runs(cell):
        """The end, the steps and the kept words of every run from here."""
        firsts = {(end, 1, int(keeps)) for start, end, keeps in steps if start == cell}
        longer = {(e, n + 1, k + more) for end, _, k in firsts for e, n, more in runs(end)}
        return {run for run in firsts | longer if run[2] <= 2}

    @cache
    def best(cell, unused):
        """Minus the gold edits, then other steps, edits, and gold edits that change nothing."""
        options = []
        for end, length, kept in runs(cell):
            old, new = source[cell[0] : end[0]], words[cell[1] : end[1]]
            options.append(np.add(best(end, unused), (0, length, kept < length, 0)))
            for n, (start, stop, texts) in enumerate(edits[unused:], unused + 1):
                fits = (start, stop) == (cell[0], end[0]) and " ".join(new) in texts
                if fits and (old != new or len(old) == 1):
                    options.append(np.add(best(end, n), (-1, 0, old != new, old == new)))
        return min(map(tuple, options), default=(0, 0, 0, 0))

    matched, _, proposed, idle = best((0, 0), 0)
    return -matched - idle, proposed, len(edits)


@st.composite
def cases(draw):
    def texts(most):
        return st.lists(st.sampled_from("abc"), max_size=most).map(" ".join)

    source, edits = draw(texts(7)).split(), []
    for _ in range(draw(st.integers(0, 5))):
        start = draw(st.integers(0, len(source)))
        end = draw(st.integers(start, min(start + 4, len(source))))
        edits.append((start, end, tuple(draw(st.lists(texts(3), min_size=1, max_size=2)))))
    edits.sort(key=lambda edit: edit[:2])
    words = list(source)
    for start, end, replacements in reversed(edits):
        if draw(st.booleans()):
            words[start:end] = replacements[-1].split()
    at = draw(st.integers(0, len(words)))
    words[at : at + draw(st.integers(0, 3))] = draw(texts(3)).split()
    return source, words, edits


@settings(max_examples=600)
@given(cases())
def test_counts_are_those_of_a_plain_search(case):
    source, words, edits = case
    assert counts(" ".join(source), " ".join(words), edits) == slow_counts(source, words, edits)


@pytest.mark.parametrize(
    ("text", "edits", "expected"),
    [
        ("a b c d e", [], (0, 0, 0)),
        ("", [(0, 1, ("",))], (1, 2, 1)),
        ("x b c y e", [], (0, 1, 0)),
        ("x b c d y", [], (0, 2, 0)),
        ("x b c d e", [(0, 3, ("y", "x b c"))], (1, 1, 1)),
        ("x b c d e", [(0, 4, ("x b c d",))], (0, 1, 1)),
        ("a x x b c d e", [(1, 1, ("x",))], (1, 2, 1)),
        ("x b y d e", [(1, 2, ("b",))], (0, 2, 1)),
        ("A b c d e", [(0, 1, ("a",))], (0, 1, 1)),
    ],
)
def test_known_counts(text, edits, expected):
    assert counts("a b c d e", text, edits) == expected


def test_case_can_be_ignored_but_not_punctuation():
    assert counts("a b", "A X", [(1, 2, ("x",))], metric=get_metric("m2:uncased")) == (1, 1, 1)
    with pytest.raises(RerankError, match="cannot ignore punctuation"):
        get_metric("m2:no-punct")


def test_nothing_to_correct():
    assert [M2.score_texts([text], gold_of(("a b", []))) for text in ("a b", "a")] == [100, 0]


def random_corpus(seed, sentences):
    rng, source = np.random.default_rng(seed), list("abcdefghijkl")

    def places():
        return np.flatnonzero(rng.random(len(source)) < 0.25).tolist()

    def text():
        changed = places()
        return " ".join("x" if at in changed else word for at, word in enumerate(source))

    rows = [
        (" ".join(source), *([(at, at + 1, ("x",)) for at in places()] for _ in range(2)))
        for _ in range(sentences)
    ]
    return NBestLists.from_texts([text() for _ in range(4)] for _ in rows), gold_of(*rows)


@pytest.mark.parametrize("seed", range(5))
def test_the_score_is_near_that_of_the_best_annotators(seed):
    lists, gold = random_corpus(seed, 10)
    each = np.stack([M2.text_statistics(lists.texts(), gold.only(n)) for n in (0, 1)])
    choices = itertools.product((0, 1), repeat=10)
    best = max(M2.score(each[list(choice), range(10)].sum(axis=0)) for choice in choices)
    assert best - 0.5 <= M2.score_texts(lists.texts(), gold) <= best + 1e-9


def test_a_row_depends_on_nothing_else():
    lists, gold = random_corpus(0, 300)
    statistics = M2.statistics(lists, gold, jobs=3)
    some = np.random.default_rng(0).permutation(300)[:50]
    rows = lists.offsets[some] + 2
    assert (statistics[rows] == M2.text_statistics(lists.texts(rows), gold.take(some))).all()


def test_slopes_are_the_gradient_where_levels_tie():
    lists, gold = random_corpus(0, 30)
    totals = M2.statistics(lists, gold.only(0)).sum(axis=0, dtype=float)
    _, expected = with_slopes(lambda sums: M2.score(np.tile(sums, 5)), totals[:3])
    assert M2.slopes(totals).reshape(5, 3).sum(axis=0) == pytest.approx(expected)


def test_long_repeats_are_scored_or_refused():
    source, edits = " ".join(["the", "cat"] * 20), [(0, 0, ("so",))]
    assert counts(source, "so " + "the cat " * 10_000, edits) == (1, 2, 1)
    with pytest.raises(RerankError, match="40,000 words with the 40 of source sentence 1"):
        counts(source, "the cat " * 20_000, edits)


def test_text_that_is_not_tokenised_gets_a_warning():
    gold = gold_of(*[("Well , they came home .", [])] * 30)
    found = M2.findings(NBestLists.from_texts([["Well, they came home."]] * 30), gold)
    assert [(finding.kind, finding.flag) for finding in found] == [("tokens", "")]
    assert not M2.findings(NBestLists.from_texts([["Well , they came home ."]] * 30), gold)


def test_plain_references_are_refused():
    with pytest.raises(RerankError, match="must be M2 files"):
        evaluate(["a b"], ["a b"], "m2")


# F0.5 on CoNLL-2014 and BEA-2019 dev by nusnlp/m2scorer. The outputs: Omelianchuk et al. (2024).
OFFICIAL = {
    "single_systems/CTC-Copy": (65.51, 59.27),
    "single_systems/Chat-LLaMa-2-13B-FT": (67.57, 64.18),
    "single_systems/Chat-LLaMa-2-7B-FT": (66.93, 62.67),
    "single_systems/EditScorer": (65.53, 61.05),
    "single_systems/GECToR-2024": (66.01, 61.57),
    "single_systems/T5-11B": (67.48, 66.80),
    "single_systems/UL2-20B": (66.72, 65.89),
    "published/ens_m7": (71.76, 67.79),
    "published/ens_m9_with_greco_and_gpt": (72.76, 68.37),
}


@pytest.mark.corpora
def test_the_official_scorers_figures(tmp_path):
    with tarfile.open(DATA / "pools" / "gec-pillars.tar.xz") as archive:
        files = {m.name: archive.extractfile(m).read() for m in archive if m.isfile()}
    for column, name in enumerate(("nucle14_2a", "bea-dev")):
        path = tmp_path / f"{name}.m2"
        path.write_bytes(files[f"gec/evaluation_sets/{name.replace('_', '-')}.m2"])
        gold = read_references(path)
        for system, figures in OFFICIAL.items():
            texts = files[f"gec/{system}___{name}.txt"].decode().split("\n")[: len(gold)]
            assert M2.score_texts(texts, gold) == pytest.approx(figures[column], abs=0.02)
