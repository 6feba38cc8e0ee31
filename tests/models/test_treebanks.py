import contextlib
import gzip
import lzma
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import RerankError
from rerank.models.syntax import Forest, chunks, phrase_tree, read_treebank
from rerank.models.syntax.elementary import elementary_keys
from rerank.models.syntax.writer import format_annotations
from support import DATA
from trees import columns, elementary_tree, nested, parses, random_words


def conllu(*rows):
    """From `id form tag head relation`."""
    template = "{}\t{}\t_\t{}\t_\t_\t{}\t{}\t_\t_"
    return "\n".join(template.format(*row.split()) if row[:1].isdigit() else row for row in rows)


HOUSE = conllu(
    "# text = that she is im house of cards .",
    *("1 that SCONJ 6 mark", "2 she PRON 6 nsubj", "3 is AUX 6 cop", "4-5 im _ _ _"),
    *("4 in ADP 6 case", "5 the DET 6 det", "6 house NOUN 0 root", "6.1 gap VERB _ _"),
    *("7 of ADP 8 case", "8 cards NOUN 6 nmod", "9 . PUNCT 6 punct", ""),
)
PENN = """( (S (NP-SBJ-1 (DT The) (JJ old) (NN dog))
     (VP (VBD chased) (NP (NNS cats) (CC and) (NNS rats)) (NP-TMP (NN today))
         (S (NP-SBJ (-NONE- *-1)))
         (PP (IN in) (NP (NNP Rome))))
     (. .)) )
"""


def only(path, **options):
    (words,) = parses(*read_treebank(path, **options))
    return words


def test_phrases_are_projected_from_dependencies(write):
    words = only(write("a", HOUSE))
    assert [word.head for word in words] == [5, 5, 5, 5, 5, -1, 7, 5, 5]
    assert str(phrase_tree(words)) == (
        "(SBAR (SCONJ that) (S (NP (PRON she)) (VP (AUX is) (PP (ADP in) (NP (NP (DET the) "
        "(NOUN house)) (PP (ADP of) (NP (NOUN cards))))))) (PUNCT .))"
    )
    found = [(label, start, stop) for label, start, stop in chunks(words)]
    assert found == [
        *[("SBAR", 0, 1), ("NP", 1, 2), ("VP", 2, 3), ("PP", 3, 4)],
        *[("NP", 4, 6), ("PP", 6, 7), ("NP", 7, 8)],
    ]


def test_head_rules_give_dependencies_from_brackets(write):
    words = only(write("a", PENN))
    assert [word.head for word in words] == [2, 2, 3, -1, 6, 6, 3, 3, 3, 8, 3]
    assert [word.form for word in words if word.argument] == ["dog", "rats", "Rome"]
    assert str(phrase_tree(words)) == (
        "(S (NP (DT The) (JJ old) (NN dog)) (VP (VBD chased) (NP (NNS cats) (CC and) (NNS rats)) "
        "(NP (NN today)) (PP (IN in) (NP (NNP Rome)))) (. .))"
    )
    assert [elementary_tree(words, position) for position in (1, 2, 3, 8)] == [
        "(NP JJ◇ NP*)",
        "(NP NN◇)",
        "(S NP↓ (VP VBD◇ NP↓))",
        "(VP VP* (PP IN◇ NP↓))",
    ]


def test_head_rules_can_be_the_users(write):
    tree = write("a", "(IP (NP (NR a) (NN b)) (VP (AD c) (VV d) (AS e)) (PU f))")
    rules = write("rules", "# Chinese\nIP,CP right VP\nVP left VA|VV\n* right\n")
    assert [word.head for word in only(tree, head_rules=rules)] == [1, 3, 3, -1, 3, 3]
    with pytest.raises(RerankError, match="rules:2: a head rule is"):
        only(tree, head_rules=write("rules", "IP right VP\nVP VV\n"))


def test_a_non_projective_tree_keeps_its_heads_and_is_lifted_for_phrases(write):
    rows = ["1 a DET 2 det", "2 hearing NOUN 4 nsubj", "3 is AUX 4 aux", "4 set VERB 0 root"]
    words = only(write("a", conllu(*rows, "5 on ADP 6 case", "6 it PRON 2 nmod")))
    assert (words[5].head, words[5].anchor) == (1, 3)
    assert [node.word for node in phrase_tree(words) if node.word] == [w.form for w in words]


def test_other_shapes_of_conllu(write):
    xpos = "1\tNew York\t_\t_\tNNP\t_\t0\troot\t_\t_\n2\tx\t_\tX\t_\t_\t0\troot\t_\t_"
    assert [word[:3] for word in only(write("a", xpos))] == [("New York", "NNP", -1), ("x", "X", 0)]
    text, syntax = read_treebank(write("a", conllu("1 a DET _ _", "2 b NOUN _ _")))
    assert (text[0], syntax.tags[0], syntax.has_trees) == (["a", "b"], ["DET", "NOUN"], False)


@pytest.mark.parametrize("content", [HOUSE, PENN])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(f"\n\n{text}\n \n\n".encode()),
        lambda text: text.replace("\n", " \t\n").rstrip().encode(),
    ],
)
def test_files_as_people_save_them(write, content, saved):
    assert only(write("saved", saved(content))) == only(write("clean", content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "bad: there is no sentence"),
        ("a plain sentence\n", "bad:1: neither CoNLL-U"),
        (HOUSE.replace("\tcop\t_", "\tcop"), "bad:4: 9 columns where CoNLL-U has 10"),
        (HOUSE.replace("\t", " "), "bad:2: 1 column .* separated by tabs"),
        (HOUSE + HOUSE, "bad:14: word 1 stands where word 10 should; a blank line"),
        (HOUSE.replace("3\tis", "three\tis"), "bad:4: 'three' is not a word's number"),
        (HOUSE.replace("6\tcop", "x\tcop"), "bad:4: the head 'x' is not"),
        (HOUSE.replace("6\tcop", "12\tcop"), "bad:4: the head is 12, in a sentence of 9 words"),
        (HOUSE.replace("6\tcop", "_\tcop"), "bad:4: this word has no head"),
        (HOUSE.replace("6\tcop", "3\tcop"), "bad:4: the heads run in a cycle through word 3"),
        (HOUSE.replace("0\troot", "8\troot"), "bad:8: the heads run in a cycle through word 6"),
        (conllu("1 a DET 0 _", "2 b NOUN 0 _", "3 c VERB 0 _"), "bad:1: .* every head is 0"),
        (HOUSE.replace("AUX", "_"), "bad:4: word 3 has no tag"),
        (HOUSE.replace("4-5", "4-50"), "bad:5: the range runs past"),
        (f"{HOUSE}\n{conllu('1 a X _ _')}", "bad:14: this sentence has tags alone, but that at"),
        (PENN[:-3], "bad:1: the tree that starts here is never closed"),
        (PENN + ")", r"bad:6: '\)' stands outside any tree"),
        (PENN[:-3] + "\n" + PENN, "bad:10: the bracket from line 6 has no label"),
        ("(ROOT (S (NN a))\n(ROOT (NN b))", "bad:2: a new tree starts, but that of line 1"),
        (PENN.replace("(NNP Rome)", "New Rome"), "bad:4: the word 'Rome' has no tag"),
        (PENN.replace("(NNP Rome)", "(Rome)"), r"bad:4: \(Rome\) has no word, or no tag"),
        (PENN.replace("(NNP Rome)", "old (NNP Rome)"), "bad:4: a bracket opens after the word"),
        ("(A " * 5000 + "(B b)" + ")" * 5000, "bad:1: 'b' heads more than 127 phrases"),
    ],
    ids=range(23),
)
def test_a_malformed_treebank_is_refused_with_its_place(write, content, message):
    with pytest.raises(RerankError, match=message):
        read_treebank(write("bad", content))


@given(st.sampled_from([HOUSE, PENN]), st.data())
def test_any_damage_is_refused_or_gives_a_sound_tree(write, content, data):
    start = data.draw(st.integers(0, len(content)))
    stop = start + data.draw(st.integers(0, 6))
    damaged = content[:start] + data.draw(st.text("()\t\n 0179_-.#a", max_size=3)) + content[stop:]
    with contextlib.suppress(RerankError):
        text, syntax = read_treebank(write("a", damaged))
        for tokens, words in zip(text, parses(text, syntax), strict=True):
            assert [node.word for node in phrase_tree(words) if not node.children] == tokens


def random_sentences(seed):
    rng = random.Random(seed)
    return columns([random_words(rng, rng.randint(1, 12), ["a", "b", "c"]) for _ in range(20)])


def as_nested(node):
    return (node.label, list(map(as_nested, node.children)) or node.word)


@given(st.integers(0, 10**6))
def test_any_dependency_tree_projects_to_nested_spans(seed):
    text, syntax = random_sentences(seed)
    forest = Forest.of(text, syntax)
    for row, words in enumerate(parses(text, syntax)):
        tree = phrase_tree(words)
        assert [node.start for node in tree if not node.children] == list(range(len(words)))
        assert nested(forest, row) == as_nested(tree)
        found = sorted(forest.nodes[row][["start", "stop", "head", "size"]].tolist())
        assert found == sorted((n.start, n.stop, n.head, len(list(n))) for n in tree)


@given(st.integers(0, 10**6))
def test_elementary_keys_are_equal_for_equal_trees_only(seed):
    text, syntax = random_sentences(seed)
    trees = [elementary_tree(s, w) for s in parses(text, syntax) for w in range(len(s))]
    keys = elementary_keys(syntax).tolist()
    assert len(set(keys)) == len(set(trees)) == len(set(zip(keys, trees, strict=True)))


@given(st.integers(0, 10**6))
def test_what_is_written_reads_back(write, seed):
    text, syntax = random_sentences(seed)
    conllu, penn = (
        parses(*read_treebank(write(kind, "\n".join(format_annotations(text, syntax, kind)))))
        for kind in ("conllu", "penn")
    )
    assert conllu == parses(text, syntax)
    assert [str(phrase_tree(words)) for words in penn] == [str(phrase_tree(w)) for w in conllu]


@pytest.mark.corpora
def test_real_brackets_survive_the_trip_through_spines():
    path = DATA / "treebanks/en_gum-open.ptb.xz"
    blocks = lzma.decompress(path.read_bytes()).decode().strip().split("\n\n")
    plain = [re.sub(r"(\([A-Z]+)(-[A-Z]+)+(?= \()", r"\1", " ".join(b.split())) for b in blocks]
    found = [str(phrase_tree(words)) for words in parses(*read_treebank(path))]
    assert len(found) == 4636
    # A tree that is one word, or several trees, gets a root of its own.
    same = [tree in (f"(ROOT {own})", own) for tree, own in zip(plain, found, strict=True)]
    assert [own for own, ok in zip(found, same, strict=True) if not ok and own[:3] != "(XP"] == []


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (PENN, None),
        (HOUSE, None),
        ("(SENT (SN (D a) (N b)) (GV (V c)))", "no head rule knows SN, SENT, GV"),
        (
            conllu("1 a ART 2 det", "2 b NE 0 root"),
            "ART, NE are not among Universal Dependencies' tags",
        ),
        (
            conllu("1 a DET 2 NK", "2 b NOUN 0 --"),
            "nk, -- are not among Universal Dependencies' rel",
        ),
    ],
)
def test_labels_that_no_rule_knows_get_a_warning(write, caplog, content, warning):
    read_treebank(write("a", f"{content}\n\n" * 20))
    assert warning in caplog.text if warning else not caplog.text


def test_a_treebank_without_its_words_is_refused(write):
    with pytest.raises(RerankError, match="a:1: its words have been left out"):
        read_treebank(write("a", conllu("1 _ DET 2 det", "2 _ NOUN 0 root")))
