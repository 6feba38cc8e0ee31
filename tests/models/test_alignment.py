import itertools
import math
import random
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import Bitext, NBestLists, RerankError, Sentences
from rerank.data.links import read_alignments
from rerank.models.alignment import Aligner, TranslationTable, train_model1
from rerank.models.alignment.cells import Cells
from rerank.models.alignment.hmm import NULL_PROBABILITY, UNIFORM_SHARE, Hmm
from rerank.models.alignment.model1 import _counts
from rerank.models.alignment.symmetrize import grow_diag_final_and
from rerank.models.alignment.table import MAX_LENGTH, Pairs
from rerank.runtime.ragged import Ragged
from support import cli


def sentence(letters):
    return st.lists(st.sampled_from(letters), min_size=1, max_size=4)


PAIRS = st.lists(st.tuples(sentence("abc"), sentence("xyz")), min_size=1, max_size=5)


def sides(pairs):
    return [Sentences.from_tokens(side) for side in zip(*pairs, strict=True)]


@given(PAIRS)
def test_model1_equals_textbook_em(pairs):
    t = defaultdict(lambda: 1.0)
    for _ in range(3):
        counts, totals = Counter(), Counter()
        for given_words, words in pairs:
            for word in words:
                norm = sum(t[word, e] for e in [None, *given_words])
                for e in [None, *given_words]:
                    counts[word, e] += t[word, e] / norm
                    totals[e] += t[word, e] / norm
        t = {(word, e): count / totals[e] for (word, e), count in counts.items()}
    assert train_model1(*sides(pairs), iterations=3).as_dict() == pytest.approx(t)


@given(PAIRS)
def test_em_never_lowers_the_likelihood(pairs):
    table, data, likelihoods = TranslationTable.uniform(*sides(pairs)), Pairs.of(*sides(pairs)), []
    for _ in range(5):
        counts, likelihood = _counts(table, Cells(table, data))
        table = table.reestimated(counts)
        likelihoods.append(likelihood)
    assert (np.diff(likelihoods) > -1e-9).all()


@given(PAIRS, st.integers(0, 99))
def test_hmm_posteriors_equal_enumeration(pairs, seed):
    table = train_model1(*sides(pairs), iterations=2)
    jumps, t = np.random.default_rng(seed).uniform(0.1, 1, 2 * MAX_LENGTH + 1), table.as_dict()
    links, moves, likelihood = [], np.zeros(len(jumps)), 0.0
    for given_words, words in pairs:
        size = len(given_words)
        mass, moved = np.zeros((len(words), size + 1)), np.zeros(len(jumps))
        for path in itertools.product(range(size + 1), repeat=len(words)):
            p, last, distances = 1.0, -1, []
            for word, i in zip(words, path, strict=True):
                if i == size:
                    p *= NULL_PROBABILITY * t[word, None]
                    continue
                weights = jumps[MAX_LENGTH - last :][:size]
                move = (1 - UNIFORM_SHARE) * weights[i] / weights.sum() + UNIFORM_SHARE / size
                p *= (1 - NULL_PROBABILITY) * move * t[word, given_words[i]]
                distances.append(MAX_LENGTH + i - last)
                last = i
            mass[range(len(words)), path] += p
            np.add.at(moved, distances, p)
        links += list(mass.flat / mass[0].sum())
        moves += moved / mass[0].sum()
        likelihood += math.log(mass[0].sum())
    found = Hmm(table, jumps).posteriors(Pairs.of(*sides(pairs)))
    assert found.links == pytest.approx(links, abs=1e-9)
    assert found.jump_counts == pytest.approx(moves, abs=1e-9)
    assert found.log_likelihood == pytest.approx(likelihood)


@given(st.integers(1, 6), st.integers(1, 6), st.randoms(use_true_random=False))
def test_symmetrization_equals_the_published_steps(rows, columns, rng):
    of_source = [rng.randrange(-1, columns) for _ in range(rows)]
    of_target = [rng.randrange(-1, rows) for _ in range(columns)]
    one = {(s, t) for s, t in enumerate(of_source) if t >= 0}
    other = {(s, t) for t, s in enumerate(of_target) if s >= 0}
    chosen, size = one & other, -1

    def uncovered(s, t):
        return [all(s != a for a, _ in chosen), all(t != b for _, b in chosen)]

    while size < (size := len(chosen)):
        for s, t in itertools.product(range(rows), range(columns)):
            for a, b in [(-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)]:
                if (
                    (s, t) in chosen
                    and (s + a, t + b) in one | other
                    and any(uncovered(s + a, t + b))
                ):
                    chosen.add((s + a, t + b))
    for link in [*sorted(other), *sorted(one)]:
        if all(uncovered(*link)):
            chosen.add(link)
    both = (Ragged.from_rows([links], np.int32) for links in (of_source, of_target))
    assert grow_diag_final_and(*both)[0].tolist() == sorted(chosen)


def test_a_cipher_with_reordering_is_recovered_at_any_thread_count(caplog):
    rng = random.Random(0)
    sources = [rng.sample(range(40), 6) for _ in range(2500)]
    order = [0, 1, 5, 4, 2, 3]
    lines = [(" ".join(f"s{w}" for w in s), " ".join(f"t{s[i]}" for i in order)) for s in sources]
    lines += [("", "t1"), ("s1 " * (MAX_LENGTH + 1), "t1")]
    bitext = Bitext(*(Sentences.from_lines(side) for side in zip(*lines, strict=True)))
    expected = sorted((source, target) for target, source in enumerate(order))
    for jobs in (1, 3):
        assert [row.tolist() for row in Aligner().align(bitext, jobs)] == [expected] * 2500 + [
            [],
            [],
        ]
    assert "the first on line 2502" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0-0\n", "ends after line 1, but the training text has 2"),
        ("0-0\n0:0\n", "a:2: '0:0' is not an alignment link"),
        ("0-0\n0-0 1-2\n", "a:2: link 1-2 lies outside a pair of 2 source and 2 target words"),
    ],
)
def test_a_bad_alignment_file(write, text, message):
    two = Sentences.from_lines(["a b", "c d"])
    with pytest.raises(RerankError, match=message):
        read_alignments(write("a", text), two, two)


def test_a_trained_aligner_aligns_new_pairs_and_copied_words():
    pairs = {"a b": "A B", "a c": "A C", "b c": "B C", "c a b": "C A B"}
    train = Bitext(
        Sentences.from_lines(list(pairs) * 5), Sentences.from_lines([*pairs.values()] * 5)
    )
    lists = NBestLists.from_texts([["new A C", "", "C A new"], ["A"]], source=["c a new", ""])
    links = Aligner().train(train).align_lists(lists)
    assert [row.tolist() for row in links] == [
        *([(0, 2), (1, 1), (2, 0)], [], [(0, 0), (1, 1), (2, 2)], [])
    ]


def test_looking_entries_up_each_time_gives_the_same_links(monkeypatch, write):
    rng = random.Random(0)
    lines = [[" ".join(rng.choices(side, k=4)) for _ in range(40)] for side in ("abcde", "vwxyz")]
    files = [write(name, "\n".join(own) + "\n") for name, own in zip("st", lines, strict=True)]
    expected = cli("align", *files).out
    monkeypatch.setattr("rerank.models.alignment.cells._PAIRS_PER_PART", 7)
    monkeypatch.setattr("rerank.models.alignment.cells._MOST_KEPT", 200)
    text = Bitext.read(*files)
    found = read_alignments(write("links", expected), text.source, text.target)
    assert found.values.tolist() == Aligner().align(text).values.tolist()
    assert len(found.values) > 40
