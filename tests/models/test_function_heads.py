"""Dependency trees with function words as heads, against those that Collins' rules give."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import Sentences
from rerank.data.words import Word
from rerank.models.syntax import BuiltinAnnotator, measure_accuracy, read_treebank
from rerank.models.syntax.function_heads import with_function_heads
from support import cli
from trees import random_heads

# Each sentence as Universal Dependencies has it, and as the Penn Treebank would.
PAIRS = {
    "She/3/nsubj has/3/aux slept/0/root in/5/case beds/3/obl ./3/punct": (
        "(S (NP (PRP She)) (VP (VBZ has) (VP (VBN slept) (PP (IN in) (NP (NNS beds))))) (. .))"
    ),
    "It/6/nsubj will/6/aux not/6/advmod be/6/cop a/6/det problem/0/root": (
        "(S (NP (PRP It)) (VP (MD will) (RB not) (VP (VB be) (NP (DT a) (NN problem)))))"
    ),
    "I/2/nsubj know/0/root that/5/mark he/5/nsubj wants/2/ccomp to/7/mark go/5/xcomp": (
        "(S (NP (PRP I)) (VP (VBP know) (SBAR (IN that) (S (NP (PRP he)) "
        "(VP (VBZ wants) (S (VP (TO to) (VP (VB go)))))))))"
    ),
    "John/3/nmod:poss 's/1/case dog/4/nsubj bit/0/root Mary/4/obj Smith/5/flat": (
        "(S (NP (NP (NNP John) (POS 's)) (NN dog)) (VP (VBD bit) (NP (NNP Mary) (NNP Smith))))"
    ),
    "He/4/nsubj is/4/cop at/4/case home/0/root and/7/cc she/7/nsubj left/4/conj": (
        "(S (S (NP (PRP He)) (VP (VBZ is) (PP (IN at) (NP (NN home))))) (CC and) "
        "(S (NP (PRP she)) (VP (VBD left))))"
    ),
}


def words_of(line):
    fields = (token.split("/") for token in line.split())
    return [Word(form, "X", int(head) - 1, relation) for form, head, relation in fields]


@pytest.mark.parametrize("line", PAIRS)
def test_heads_are_those_of_the_head_rules(write, line):
    _, expected = read_treebank(write("penn", PAIRS[line]))
    assert [word.head for word in with_function_heads(words_of(line))] == expected.heads[0].tolist()


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_any_tree_stays_a_tree(seed, length):
    rng, kinds = random.Random(seed), "aux cop case mark nsubj conj cc punct flat obl".split()
    words = [Word("to", "X", head, rng.choice(kinds)) for head in random_heads(rng, length)]
    heads = [word.head for word in with_function_heads(words)]
    assert heads.count(-1) == 1
    for position in range(length):
        for _ in range(length):
            position = -1 if position == -1 else heads[position]
        assert position == -1


def test_an_annotator_learns_them_and_is_measured_by_them(write, tmp_path):
    line, tags = next(iter(PAIRS)), "PRP VBZ VBN IN NNS .".split()
    rows = [
        f"{n}\t{word.form}\t_\tX\t{tag}\t_\t{word.head + 1}\t{word.relation}\t_\t_\n"
        for n, (word, tag) in enumerate(zip(words_of(line), tags, strict=True), 1)
    ]
    treebank, model = write("bank.conllu", ("".join(rows) + "\n") * 10), tmp_path / "model.npz"
    cli("syntax", "train", treebank, "--function-heads", "--specific-tags", "-o", model)
    annotator = BuiltinAnnotator.load(model)
    found = annotator.annotate(Sentences.from_lines(["she has slept in beds ."]))
    assert (found.tags[0], found.heads[0].tolist()) == (tags, [1, -1, 1, 2, 3, 1])
    accuracy = measure_accuracy(annotator, treebank)
    assert (accuracy.tags, accuracy.las) == (100, 100)
