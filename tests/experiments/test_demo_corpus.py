"""The grammar is checked from the finished trees, with tables that the generator does not share."""

import os
import re
import subprocess
import sys
from collections import Counter, defaultdict

import pytest

from rerank.experiments.demo import lexicon
from rerank.experiments.demo.corpus import generate, write_corpus

SIZES = {"train": 200, "dev": 30, "test": 40}
UPOS = {"ADJ", "ADP", "ADV", "AUX", "CCONJ", "DET", "NOUN", "NUM", "PART", "PRON", "PROPN"}
UPOS |= {"PUNCT", "SCONJ", "VERB"}
COLUMNS = ("Masc", "Fem", "Neut", "Plur")
ARTICLES = {
    "Nom": ("der", "die", "das", "die"),
    "Acc": ("den", "die", "das", "die"),
    "Dat": ("dem", "der", "dem", "den"),
    "Gen": ("des", "der", "des", "der"),
}
FUSED = {"im": "dem", "am": "dem", "zum": "dem", "zur": "der", "ins": "das"}
SUBORDINATE = ("advcl", "ccomp", "acl:relcl")


class Node:
    def __init__(self, position, token):
        self.position, self.children, self.parent = position, [], None
        self.form, self.lemma, self.upos, feats, self.head, self.deprel = token
        self.feats = dict(f.split("=") for f in feats.split("|") if f != "_")

    def child(self, *deprels):
        return next((c for c in self.children if c.deprel in deprels), None)

    def span(self):
        return sorted([self.position, *(p for c in self.children for p in c.span())])

    @property
    def plural(self):
        return self.feats["Number"] == "Plur"

    @property
    def article(self):
        return ARTICLES[self.feats["Case"]][
            3 if self.plural else COLUMNS.index(self.feats["Gender"])
        ]

    @property
    def finite(self):
        return self.child("aux", "cop") or self


def tree(tokens):
    nodes = [Node(position, token) for position, token in enumerate(tokens, 1)]
    for node in nodes:
        if node.head:
            node.parent = nodes[node.head - 1]
            node.parent.children.append(node)
    return nodes


def lines(path):
    return path.read_text(encoding="utf-8").splitlines()


@pytest.fixture(scope="module")
def pairs():
    return generate(2000, seed=1)


@pytest.fixture(scope="module")
def german(pairs):
    return [node for pair in pairs for node in tree(pair.source.tokens)]


@pytest.fixture(scope="module")
def english(pairs):
    return [node for pair in pairs for node in tree(pair.references[0].tokens)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "corpus"
    write_corpus(folder, seed=3, **SIZES)
    return folder


def test_files_are_parallel_and_labelled(folder):
    expected = {"train.de": 200, "train.en": 200}
    for split in ("dev", "test"):
        for suffix in ("de", "en.0", "en.1", "en.2", "en.3"):
            expected[f"{split}.{suffix}"] = SIZES[split]
    others = {"train.de.conllu", "train.en.conllu", "README.txt"}
    assert {path.name for path in folder.iterdir()} == set(expected) | others
    assert {name: len(lines(folder / name)) for name in expected} == expected
    readme = " ".join(lines(folder / "README.txt"))
    assert "generated" in readme
    assert "nothing about translation quality" in readme


def test_training_lines_translate_each_other(folder):
    known = {p.source.text: [r.text for r in p.references] for p in generate(270, seed=3)}
    training = zip(lines(folder / "train.de"), lines(folder / "train.en"), strict=True)
    assert {known[source].index(target) for source, target in training} == {0, 1, 2, 3}


def test_no_source_is_repeated(folder, pairs):
    sources = [line for split in SIZES for line in lines(folder / f"{split}.de")]
    assert len(set(sources)) == sum(SIZES.values())
    assert len({pair.source.text for pair in pairs}) == len(pairs)


def test_held_out_sentences_do_not_depend_on_the_training_size(folder, tmp_path):
    write_corpus(tmp_path, seed=3, train=0, dev=30, test=40)
    assert lines(tmp_path / "test.de") == lines(folder / "test.de")


def test_negative_size_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match="negative"):
        write_corpus(tmp_path, train=-1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_same_seed_gives_same_bytes_in_another_process(folder, tmp_path, hash_seed):
    code = (
        "import pathlib, sys; from rerank.experiments.demo.corpus import write_corpus;"
        f"write_corpus(pathlib.Path(sys.argv[1]), seed=3, **{SIZES})"
    )
    environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
    subprocess.run([sys.executable, "-c", code, tmp_path], env=environment, check=True)
    for path in folder.iterdir():
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()


def test_seeds_differ():
    assert len({generate(1, seed)[0] for seed in (-1, 0, 1, 2)}) == 4


def test_text_is_lower_case_and_references_differ(pairs):
    for pair in pairs:
        assert 7 <= len(pair.source.text.split()) <= 20
        assert len({reference.text for reference in pair.references}) == len(pair.references) == 4
        for sentence in (pair.source, *pair.references):
            assert re.fullmatch(r"[a-zäöüß]+( (, )?('s|[a-zäöüß]+))+ [.?]", sentence.text)


@pytest.mark.parametrize("language", ["de", "en"])
def test_treebank_is_valid_and_matches_the_text(folder, language):
    *blocks, end = (folder / f"train.{language}.conllu").read_text(encoding="utf-8").split("\n\n")
    assert end == ""
    for block, text in zip(blocks, lines(folder / f"train.{language}"), strict=True):
        rows = [line.split("\t") for line in block.split("\n") if not line.startswith("#")]
        assert all(len(row) == 10 and all(row) and row[3] in UPOS for row in rows)
        assert [int(row[0]) for row in rows] == list(range(1, len(rows) + 1))
        assert " ".join(row[1] for row in rows) == text
        nodes = tree((r[1], r[2], r[3], r[5], int(r[6]), r[7]) for r in rows)
        (root,) = (node for node in nodes if node.head == 0)
        assert [node for node in nodes if node.deprel == "root"] == [root]
        assert len(root.span()) == len(nodes)
        for span in map(Node.span, nodes):
            assert span == list(range(span[0], span[-1] + 1))


@pytest.mark.parametrize(
    ("noun", "gender"),
    [("mann", "Masc"), ("mädchen", "Neut"), ("bank", "Fem"), ("schloss", "Neut"), ("zug", "Masc")],
)
def test_german_gender(german, noun, gender):
    assert {node.feats["Gender"] for node in german if node.lemma == noun} == {gender}


def test_german_case_follows_the_role(german):
    for node in (node for node in german if "Case" in node.feats):
        if node.deprel == "obj":
            dative = node.parent.lemma in ("helfen", "danken", "folgen", "vertrauen")
        elif node.deprel == "obl":
            preposition = node.child("case").lemma
            directed = ("tragen", "fahren", "legen", "stellen", "denken")
            dative = preposition != "durch" and node.parent.lemma not in directed
            dative = dative and (node.parent.lemma, preposition) != ("warten", "auf")
        else:
            assert node.feats["Case"] == {"nsubj": "Nom", "iobj": "Dat", "nmod": "Gen"}[node.deprel]
            continue
        assert node.feats["Case"] == ("Dat" if dative else "Acc")


def test_german_noun_phrases_agree(german):
    seen = Counter()
    for noun in (node for node in german if node.upos == "NOUN" and node.feats):
        case, determiner, preposition = noun.feats["Case"], noun.child("det"), noun.child("case")
        strong = {"das": "es", "die": "e"}.get(noun.article, noun.article[1:])
        shown = bool(determiner) and determiner.lemma not in ("viel", "einig")
        if preposition and preposition.form in FUSED:
            assert (determiner, FUSED[preposition.form]) == (None, noun.article)
            shown = True
        elif determiner and determiner.lemma == "der":
            assert determiner.form == noun.article
        elif determiner and determiner.form == determiner.lemma != "dieser":
            assert noun.article == "das" or (case, noun.article) == ("Nom", "der")
            shown = False
        elif determiner:
            assert determiner.form.endswith(strong)
        if adjective := noun.child("amod"):
            short = not noun.plural and case in ("Nom", "Acc") and noun.article != "den"
            assert adjective.form.endswith(("e" if short else "en") if shown else strong)
            seen[shown] += 1
        if case == "Dat" and noun.plural:
            assert noun.form.endswith(("n", "s"))
    assert min(seen[True], seen[False]) > 50


def test_german_relative_pronouns_agree_with_the_noun(german):
    clauses = [node for node in german if node.deprel == "acl:relcl"]
    assert len(clauses) > 100
    for clause in clauses:
        pronoun, noun = clause.children[1], clause.parent
        assert (pronoun.plural, pronoun.feats["Gender"]) == (noun.plural, noun.feats["Gender"])
        assert pronoun.form == pronoun.article


def test_german_verbs_agree_with_the_subject(german):
    for subject in (node for node in german if node.deprel == "nsubj"):
        verb = subject.parent.finite.form
        assert subject.plural == (verb.endswith(("en", "ern", "eln")) or verb == "sind"), verb
        if subject.form == "ich":
            assert verb not in ("hat", "ist", "wird", "kauft", "gibt", "liest")
        else:
            assert verb not in ("habe", "bin", "werde", "kaufe", "gebe", "lese")


def test_german_perfect_takes_sein_for_motion(german):
    auxiliaries = defaultdict(set)
    for node in german:
        if node.deprel == "aux" and node.lemma in ("haben", "sein"):
            auxiliaries[node.parent.form].add(node.lemma)
    assert auxiliaries["gegangen"] == auxiliaries["gelaufen"] == {"sein"}
    assert auxiliaries["gekauft"] == auxiliaries["angerufen"] == auxiliaries["besucht"] == {"haben"}


def test_german_subordinate_clauses_are_verb_final(german):
    clauses = [node for node in german if node.deprel in SUBORDINATE]
    assert len(clauses) > 500
    for clause in clauses:
        words = [clause, *(child for child in clause.children if child.upos != "PUNCT")]
        assert clause.finite.position == max(word.position for word in words)
        assert not clause.child("compound:prt")


def test_german_statements_are_verb_second(german):
    openers = Counter()
    for root in (n for n in german if n.deprel == "root" and n.children[-1].form == "."):
        (first,) = (child for child in root.children if child.position < root.finite.position)
        openers[first.deprel] += 1
        if particle := root.child("compound:prt"):
            later = {c.deprel for c in root.children if c.position > particle.position}
            assert later <= {"punct", "advcl", "conj"}
    assert set(openers) == {"nsubj", "obj", "obl", "advmod", "advcl"}


def test_english_verbs_agree_with_the_subject(english):
    for node in (node for node in english if node.deprel == "nsubj"):
        subject = node if node.feats else node.parent.parent
        verb = node.parent.finite
        third_singular = not subject.plural and subject.form != "i"
        if verb.lemma == "be":
            singular = ("is", "was") if third_singular else ("am", "was")
            assert verb.form in (("are", "were") if subject.plural else singular)
        elif verb.form != verb.lemma and verb.form.endswith("s"):
            assert third_singular
        elif verb.form == verb.lemma and third_singular:
            same_in_past = ("read", "put", "cut", "set", "shut")
            assert verb.form in ("will", "can", "could", "must", "should", *same_in_past)


def test_english_articles_and_do_support(pairs, english):
    for reference in (reference for pair in pairs for reference in pair.references):
        assert not re.search(r"\ba (?!uni)[aeiou]|\ban ([^aeiou]|uni)", reference.text)
    for node in (node for node in english if node.form in ("not", "?")):
        assert node.parent.finite.upos == "AUX"
        if node.parent.finite.lemma == "do":
            assert node.parent.form == node.parent.lemma


@pytest.mark.parametrize(
    ("word", "senses"),
    [
        ("bank", ("bank", "bench")),
        ("schloss", ("castle", "lock")),
        ("gericht", ("court", "dish")),
        ("decke", ("blanket", "ceiling")),
        ("tragen", ("wear", "carry")),
        ("sie", ("she", "they", "it")),
    ],
)
def test_ambiguous_words_occur_in_each_sense(pairs, word, senses):
    having = (p for p in pairs if any(token.lemma == word for token in p.source.tokens))
    assert {t.lemma for p in having for r in p.references for t in r.tokens} >= set(senses)


def test_the_object_decides_the_sense_of_tragen(english):
    objects = defaultdict(set)
    for node in (node for node in english if node.deprel == "obj"):
        objects[node.parent.lemma].add(node.lemma)
    assert "jacket" in objects["wear"]
    assert "bag" in objects["carry"]
    assert not objects["wear"] & objects["carry"]


def test_vocabulary_has_a_long_tail(german):
    counts = Counter(node.lemma for node in german if node.upos in ("NOUN", "VERB", "ADJ"))
    assert len(counts) > 350
    assert sum(count <= 3 for count in counts.values()) > 50


def test_a_misspelt_selector_is_an_error():
    with pytest.raises(LookupError, match="FURNITUR"):
        lexicon.select("FURNITUR")
