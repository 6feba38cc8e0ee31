import random
from dataclasses import dataclass, field

import pytest

from rerank import RerankError, Sentences
from rerank.experiments.demo.corpus import write_corpus
from rerank.models.syntax import (
    Annotations,
    Annotator,
    BuiltinAnnotator,
    GivenParses,
    Word,
    measure_accuracy,
    phrase_tree,
    read_treebank,
    train_annotator,
)
from rerank.models.syntax.entries import Entry
from rerank.models.syntax.restyle import Style
from rerank.models.syntax.store import Store
from rerank.models.syntax.writer import format_annotations
from support import DATA
from trees import parses


@pytest.fixture(scope="module")
def treebanks(tmp_path_factory):
    """Generated sentences to train and test on, as CoNLL-U and as brackets."""
    folder = tmp_path_factory.mktemp("treebanks")
    write_corpus(folder, train=500, dev=0, test=0)
    text, syntax = read_treebank(folder / "train.en.conllu")
    for name, span in (("train", (0, 400)), ("test", (400, 500))):
        for kind in ("conllu", "penn"):
            lines = format_annotations(text.slice(*span), syntax.slice(*span), kind)
            (folder / f"{name}.{kind}").write_text("\n".join(lines))
    return folder


@pytest.fixture(scope="module", params=["conllu", "penn"])
def annotator(request, treebanks):
    return train_annotator(treebanks / f"train.{request.param}")


def test_it_learns_dependencies_or_brackets(annotator, treebanks):
    learnt = "spine" in annotator.models
    found = measure_accuracy(annotator, treebanks / ("test.penn" if learnt else "test.conllu"))
    assert min(found.tags, found.uas, found.las) > 90
    assert found.brackets > 90 if learnt else found.brackets is None


def test_any_words_get_one_sound_tree(annotator):
    rng = random.Random(0)
    words = [*"the dog sees a cat , . ( ) &apos;s 7 Ünï".split(), "\u2028", "x" * 500, "\udc80"]
    lengths = [0, 1, 200, *(rng.randint(0, 25) for _ in range(200))]
    text = Sentences.from_tokens(rng.choices(words, k=length) for length in lengths)
    for tokens, found in zip(text, parses(text, annotator.annotate(text)), strict=True):
        assert [word.relation == "root" for word in found] == [word.head == -1 for word in found]
        assert [node.word for node in phrase_tree(found) or () if not node.children] == tokens
    assert len(annotator.annotate(Sentences.from_lines([]))) == 0


def test_a_sentences_parse_depends_on_nothing_else(annotator, treebanks, tmp_path):
    text = read_treebank(treebanks / "train.conllu")[0]
    together = parses(text, annotator.annotate(text, jobs=2))
    annotator.save(tmp_path / "model.npz")
    loaded = BuiltinAnnotator.load(tmp_path / "model.npz")
    for row in range(0, len(text), 40):
        alone = Sentences.from_tokens([text[row]])
        assert parses(alone, loaded.annotate(alone, jobs=1)) == [together[row]]


def test_training_is_the_same_on_any_number_of_threads(treebanks):
    one, three = (train_annotator(treebanks / "test.conllu", epochs=2, jobs=n) for n in (1, 3))
    for name, model in one.models.items():
        assert (model.weights == three.models[name].weights).all()


@pytest.mark.parametrize(
    ("content", "has_trees"),
    [
        ("1\ta\t_\tX\t_\t_\t0\troot\t_\t_", True),
        ("1\ta\t_\tX\t_\t_\t_\t_\t_\t_\n2\t.\t_\tX\t_\t_\t_\t_\t_\t_", False),
        ("(ROOT (X .))", True),
    ],
)
def test_the_smallest_treebanks_will_do(write, content, has_trees):
    text = Sentences.from_lines(["a b c"])
    syntax = train_annotator(write("tiny", content), like=text).annotate(text)
    assert (syntax.tags[0], syntax.has_trees) == (["X"] * 3, has_trees)
    assert not has_trees or phrase_tree(syntax.sentence(0, text[0])).stop == 3


def restyled(text, *words, contractions=None):
    entry = Entry([Word(*word) for word in words], "dependencies", contractions or {}, "", 1)
    return [word[:3] for word in Style.of(Sentences.from_lines([text] * 2)).apply(entry).words]


def test_a_treebank_is_rewritten_in_the_texts_style():
    words = [("I", "PRON", 3), ("did", "AUX", 3), ("n't", "PART", 3), ("go", "VERB", -1)]
    assert restyled("we didn &apos;t", *words, (".", "PUNCT", 3)) == [
        *[("i", "PRON", 3), ("didn", "AUX", 3), ("'t", "PART", 3), ("go", "VERB", -1)]
    ]
    words = [("in", "ADP", 4), ("dem", "DET", 4), ("T", "X", 4), ("-", "PUNCT", 2), ("Shirt", "N")]
    found = restyled("Ein T-Shirt .", *words, contractions={0: (2, "im")})
    assert found == [("im", "ADP", 1), ("t-shirt", "N", -1)]
    found = restyled("止ま り た 。", ("止まり", "VERB", -1), ("た", "AUX", 0))
    assert found == [("止ま", "VERB", -1), ("り", "VERB", 0), ("た", "AUX", 0)]


def test_plain_words_are_neither_joined_nor_split():
    words = [("a", "DET", 1), ("part", "NOUN", -1), ("area", "NOUN", 1)]
    assert restyled("apart are a .", *words) == words


@dataclass
class Echo(Annotator):
    """Tags each word with itself."""

    asked: list = field(default_factory=list)
    has_trees = False
    batch = 2

    def analyse(self, text, jobs):
        self.asked += text.lines()
        return Annotations.from_words(([Word(w, w) for w in tokens] for tokens in text), False)


def test_each_distinct_string_is_annotated_once_and_kept(tmp_path, caplog):
    def asked(*lines):
        echo, text = Echo(), Sentences.from_lines(lines)
        assert echo.annotate(text, store=Store(tmp_path)).tags.lines() == list(lines)
        return echo.asked

    assert asked("a b", "", "c", "a b", "b a", "c") == ["a b", "c", "b a"]
    assert asked("d", "b a", "a b", "d") == ["d"]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert asked("d", "c") == ["d", "c"]
    assert "computing it again" in caplog.text
    assert asked("c") == []


def test_a_sentence_too_long_to_number_is_refused():
    with pytest.raises(RerankError, match="sentence 1 has more than 32,767 words"):
        Echo().annotate(Sentences.from_tokens([["a"], ["a"] * 40_000]))


GIVEN = "(S (NP (NNP Bo) (POS 's)) (-LRB- -LRB-))\n(NP (NN tea))\n"


def test_given_parses_are_found_whatever_the_order_case_and_escapes(write):
    text = Sentences.from_lines(["tea", "", "bo &apos;s (", "tea"])
    given = GivenParses.read(write("mine", GIVEN))
    assert given.annotate(text).tags.lines() == ["NN", "", "NNP POS -LRB-", "NN"]
    with pytest.raises(
        RerankError, match=r"mine: there is no parse of 'more tea'.* syntax strings"
    ):
        given.annotate(Sentences.from_lines(["tea", "more tea"]))


def test_a_contraction_is_found_whole_or_split(write):
    rows = ["1-2 im _ _", "1 in ADP 3", "2 dem DET 3", "3 Haus NOUN 0"]
    lines = ["{}\t{}\t_\t{}\t_\t_\t{}\tdep\t_\t_".format(*row.split()) for row in rows]
    syntax = GivenParses.read(write("mine", "\n".join(lines))).annotate(
        Sentences.from_lines(["im haus", "in dem haus"])
    )
    assert syntax.tags.lines() == ["ADP NOUN", "ADP DET NOUN"]


def test_the_parse_in_the_same_case_wins(write):
    given = GivenParses.read(write("mine", "(X (V help) (PRON us))\n(X (V help) (NAME US))"))
    text = Sentences.from_lines(["help US", "help us", "Help Us"])
    assert given.annotate(text).tags.lines() == ["V NAME", "V PRON", "V PRON"]


def test_another_annotator_takes_the_rest_if_it_has_the_same_tags(write, caplog):
    given = GivenParses.read(write("mine", "(NP (NOUN tea))"), rest=Echo())
    syntax = given.annotate(Sentences.from_lines(["x y", "tea", "z"]))
    assert (syntax.tags.lines(), given.rest.asked) == (["x y", "NOUN", "z"], ["x y", "z"])
    assert not caplog.text
    given.annotate(Sentences.from_lines(["x y"]))
    assert "mine has 0 of the 1 sentences" in caplog.text
    with pytest.raises(RerankError, match=r"mine: its tags, such as NNP, .* not the other"):
        GivenParses.read(write("mine", GIVEN), rest=Echo())


def test_untokenised_text_gets_a_warning(caplog):
    Echo().annotate(Sentences.from_lines(["mr. smith , etc.", "yes ."]))
    assert not caplog.text
    Echo().annotate(Sentences.from_lines(["Well, then, try the tweezers."]))
    assert "is not tokenised, as in 'Well,'" in caplog.text


@pytest.mark.corpora
def test_accuracy_on_english_ewt():
    annotator = train_annotator(DATA / "treebanks/en_ewt-ud-train.conllu.xz")
    for lowercase in (False, True):
        test = DATA / "treebanks/en_ewt-ud-test.conllu.xz"
        found = measure_accuracy(annotator, test, lowercase=lowercase)
        assert found.tags >= 93
        assert found.uas >= 80
