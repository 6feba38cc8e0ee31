import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import Bitext, NBestLists, RerankError, Sentences, check_feature
from rerank.data.links import LINK, parse_links
from rerank.features.class_lm import ClassLm
from rerank.features.encoder_decoder import EncoderDecoder
from rerank.features.neural_joint import NeuralJoint
from rerank.features.operation_sequence import OperationSequence
from rerank.features.posteriors import LinkPosteriors, Posteriors
from rerank.features.unaligned import Unaligned
from rerank.models.alignment import operations as op
from rerank.runtime.parallel import default_jobs
from rerank.runtime.ragged import Ragged


def bitext(*rows):
    sources, targets, links = zip(*rows, strict=True)
    links = [parse_links(own) if isinstance(own, str) else sorted(own) for own in links]
    return Bitext(*map(Sentences.from_lines, (sources, targets)), Ragged.from_rows(links, LINK))


def one_list(source, *rows):
    text = bitext(*((source, *row) for row in rows))
    lists = NBestLists.from_texts([text.target.lines()], source=[source])
    return replace(lists, alignments=text.alignments)


def test_a_verb_bracket_becomes_gaps_and_jumps():
    text = bitext(
        ("dann hat er ein buch gelesen", "then he read a book", "0-0 2-1 1-2 5-2 3-3 4-4")
    )
    (operations,), (counts,) = op.operation_sequences(text)
    assert operations["kind"].tolist() == [
        *(op.GENERATE, op.GAP, op.GENERATE, op.JUMP_BACK, op.GENERATE),
        *(op.JUMP_FORWARD, op.GAP, op.CONTINUE, op.JUMP_BACK, op.GENERATE, op.GENERATE),
    ]
    assert dict(zip(op.COUNTS, counts, strict=True)) == {
        "gaps": 2,
        "open_gaps": 2,
        "distance": 1 + 2 + 3 + 3,
        "gap_distance": 1,
    }


def replayed(operations):
    """The source as a tape that the operations write on: for each word, its operation's number."""
    tape, cursor = [], 0
    for number, (kind, detail) in enumerate(operations.tolist()):
        if kind == op.JUMP_FORWARD:
            cursor = len(tape)
        elif kind == op.JUMP_BACK:
            cursor = [place for place, cell in enumerate(tape) if cell == "gap"][-detail]
            del tape[cursor]
        elif kind != op.TARGET_ONLY:
            tape.insert(cursor, "gap" if kind == op.GAP else number)
            cursor += 1
    return tape


@given(st.permutations(range(7)), st.sets(st.integers(0, 6)))
def test_replaying_the_operations_puts_the_source_in_order(order, unaligned):
    links = [(source, target) for target, source in enumerate(order) if source not in unaligned]
    (operations,), _ = op.operation_sequences(bitext(("a b c d e f g", "t u v w x y z", links)))
    tape = replayed(operations)
    assert [operations["kind"][n] == op.SOURCE_ONLY for n in tape] == [
        s in unaligned for s in range(7)
    ]
    written = [tape[source] for source, _ in links]
    assert written == sorted(written)
    assert (operations["kind"] == op.TARGET_ONLY).sum() == len(unaligned)


@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 4))))
def test_any_alignment_generates_each_source_word_once_and_closes_its_gaps(links):
    (operations,), _ = op.operation_sequences(bitext(("a b c d e f", "v w x y z", links)))
    tape = replayed(operations)
    assert len(tape) == 6
    assert "gap" not in tape


def test_an_operation_goes_by_its_words_and_a_rare_copy_by_none():
    rows = [
        ("a b", "x y", "0-0 0-1 1-1"),
        ("a b", "x y", "0-0 1-0 1-1"),
        ("a b", "y x", "0-0 1-0 1-1"),
    ]
    rows += [("oslo", "oslo", "0-0"), ("a", "a", "0-0")]
    first, second, third, rare, known = op.operation_sequences(bitext(*rows), ("a", "b"))[0]
    assert first.tolist() == second.tolist() != third.tolist()
    assert (rare["kind"][0], known["kind"][0]) == (op.IDENTICAL, op.GENERATE)


TRAIN = bitext(
    *[("haus rot", "red house", "0-1 1-0"), ("auto blau", "blue car", "0-1 1-0")] * 20,
    *[("ja haus", "the house", "1-1"), ("auto", "the car", "0-1")] * 10,
)
LISTS = one_list("haus blau", ("blue house", "0-1 1-0"), ("house blue", "0-0 1-1"), ("", ""))


def scored(feature, lists=LISTS):
    feature.fit(TRAIN)
    return feature.score(lists)


def test_the_operation_model_prefers_the_reordering_that_training_had():
    columns = scored(OperationSequence(classes=3))
    assert columns["words"][0] > columns["words"][1]
    assert columns["classes"][0] > columns["classes"][1]
    assert columns["gaps"].tolist() == [1, 0, 0]


def test_a_class_model_is_a_distribution_over_words():
    feature = ClassLm(classes=3, order=1)
    columns = scored(feature, NBestLists.from_texts([["", *TRAIN.target.words]]))
    end, unknown = 10 ** columns["3"][0], 10 ** feature.models[0].ngrams["logprob"][1]
    assert (10 ** columns["3"][1:]).sum() / end + end + unknown == pytest.approx(1, abs=1e-6)


def test_unaligned_words_are_counted_and_weighed_by_their_habits():
    columns = scored(Unaligned(), one_list("ja haus", ("the house", "1-1"), ("the house", "0-0")))
    assert columns["deleted"].tolist() == columns["inserted"].tolist() == [1, 1]
    none, one = 11 / 114, 101 / 114
    assert columns["source_fertility"] == pytest.approx(
        [math.log((10 + none) / 11 * (30 + one) / 31), math.log(one / 11 * none / 31)]
    )


@given(st.lists(st.lists(st.sampled_from("abc"), max_size=4), min_size=1, max_size=6))
def test_posteriors_equal_direct_counts(rows):
    links = [[(place % 2, place) for place in range(len(row))] for row in rows]
    lists = one_list("s t", *zip(map(" ".join, rows), links, strict=True))
    other = one_list("u", ("a b", "0-0"), ("c", ""))
    lists = NBestLists.concatenate([lists, other])
    columns = Posteriors(order=3).score(lists)
    for order in (1, 2, 3):
        padded = [["<s>"] * (order - 1) + [*row, "</s>"] for row in rows]
        grams = [[tuple(p[i : i + order]) for i in range(len(p) - order + 1)] for p in padded]
        counts = Counter(gram for own in grams for gram in own)
        histories = Counter(gram[:-1] for own in grams for gram in own)
        expected = [
            np.mean([math.log(counts[g] / histories[g[:-1]]) for g in own]) for own in grams
        ]
        assert columns[f"{order}-grams"][:-2] == pytest.approx(expected)
    lengths = list(map(len, rows))
    assert np.exp(columns["length"][:-2]) == pytest.approx(
        [lengths.count(n) / len(rows) for n in lengths]
    )
    bags = [[sorted(row[side::2]) for row in rows] for side in (0, 1)]
    shares = np.array([[own.count(bag) / len(rows) for bag in own] for own in bags])
    assert LinkPosteriors().score(lists)[:-2] == pytest.approx(np.log(shares).mean(axis=0))


@pytest.mark.parametrize("kind", [NeuralJoint, EncoderDecoder])
def test_a_network_prefers_what_training_had_at_any_number_of_jobs(kind):
    lists = one_list("haus rot", ("red house", "0-1 1-0"), ("car red", "0-0 1-1"), ("red x", "1-0"))
    runs = []
    for jobs in (1, 2):
        with default_jobs(jobs):
            runs.append(scored(kind(width=16, hidden=16, epochs=60, rate=0.03), lists))
    assert runs[0].pop("rare").tolist() == [0, 0, 1]
    for name, values in runs[0].items():
        assert values.argmax() == 0, name
        assert values.tolist() == runs[1][name].tolist()


@pytest.mark.parametrize(
    "spec",
    [
        "class-lm:classes=a+b",
        "class-lm:classes=0",
        "encoder-decoder:epochs=0",
        "encoder-decoder:rate=nan",
        "encoder-decoder:hidden=1",
        "neural-joint:dropout=1",
        "neural-joint:window=0",
        "operation-sequence:classes=-1",
        "posteriors:scale=-1",
    ],
)
def test_a_bad_setting_is_named(spec):
    with pytest.raises(RerankError, match=spec.partition(":")[2].partition("=")[0]):
        check_feature(spec)


def test_a_network_with_no_short_pair_to_learn_from_says_so():
    with pytest.raises(RerankError, match="no training pair has at most 100 words"):
        EncoderDecoder().fit(bitext(("a " * 101, "b", "0-0")))


def test_a_very_long_source_is_read_in_part():
    lists = NBestLists.from_texts([["red"], ["red"]], source=["rot " * 1000, "rot " * 30_000])
    first, second = scored(EncoderDecoder(width=4, hidden=4, epochs=1), lists)["forward"]
    assert first == second
