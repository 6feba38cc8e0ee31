"""The phrase-based decoder, its features, single columns and its recipes, end to end."""

import shutil

import pytest

from rerank import Bleu, read_lists, read_references
from rerank.experiments import Reranker, repeat_run, run_bakeoff
from rerank.experiments.demo.corpus import write_corpus
from support import cli, plugin_text, write_experiment

EXPERIMENT = """
[train]
source = "train.de"
target = "train.en"
[dev]
source = "dev.de"
references = ["dev.en.0", "dev.en.1"]
[test]
source = "test.de"
references = ["test.en.0", "test.en.1"]
[bakeoff]
folds = 2
repeats = 1
min_gain = 1
[syntax]
source_treebank = "train.de.conllu"
target_treebank = "train.en.conllu"
[decoder]
n = 20
rounds = 1
stack_size = 20
word_classes = 20
"""
SIX = ["left-monotone", "right-continuous"]
SIX += [f"context-{kind}" for kind in ("lexical", "shallow", "syntactic", "positional")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The tests share its cache."""
    folder = tmp_path_factory.mktemp("phrases")
    write_corpus(folder, train=600, dev=15, test=15)
    with (folder / "test.de").open("a") as stream:
        stream.write("\n")
    for number in (0, 1):
        with (folder / f"test.en.{number}").open("a") as stream:
            stream.write("nothing\n")
    (folder / "words.txt").write_text("quux\tgadget\n")
    return folder


def experiment(folder, more="", model="phrase"):
    (folder / "exp.toml").write_text(f"{EXPERIMENT}model = '{model}'\n{more}\n")
    return folder / "exp.toml"


@pytest.mark.parametrize(
    ("more", "name"),
    [
        ("features = ['context-lexical', 'context-syntactic']", "context-syntactic.root"),
        ("templates = true\nlanguage_models = [{ order = 3 }, { order = 2 }]", "WordSelection"),
        ("dictionary = 'words.txt'", "Dictionary"),
    ],
)
def test_a_phrase_system_is_saved_whole(folder, tmp_path, write, more, name):
    done = cli("decode", experiment(folder, more), "-o", tmp_path / "lists", "--json").json()
    lists = read_lists(tmp_path / "lists")
    assert (name in done["weights"], done["bleu"] > 10, lists.phrases is None) == (
        True,
        True,
        False,
    )
    system = shutil.move(done["system"], tmp_path / "system.npz")
    assert (
        cli("translate", folder / "test.de", "--system", system).out.splitlines() == lists.texts()
    )
    unknown = cli("translate", write("new", "quux\n"), "--system", system).out
    assert unknown == ("gadget\n" if name == "Dictionary" else "quux\n")
    assert (
        "has no --max-span"
        in cli("translate", folder / "test.de", "--system", system, "--max-span", 3).error()
    )


def test_exported_tables_decode_alike_with_no_training_text(folder, tmp_path, write):
    done = cli(
        "decode", experiment(folder), "--export", tmp_path, "-o", tmp_path / "lists", "--json"
    ).json()
    renamed = {"Occurrences": 4, "Singleton": 5, "SourceSingleton": 6}
    names = [
        f"PhraseModel_{renamed[name]}" if name in renamed else name for name in done["weights"]
    ]
    weights = write(
        "w", "".join(f"{n} {w}\n" for n, w in zip(names, done["weights"].values(), strict=True))
    )
    files = [
        tmp_path / name
        for name in ("test.phrase-table.gz", "test.reordering-table.gz", "lm1.arpa.gz")
    ]
    options = ["--phrase-table", files[0], "--reordering-table", files[1], "--lm", files[2]]
    run = cli("translate", folder / "test.de", *options, "-w", weights, "--stack-size", 20)
    assert run.out.splitlines() == read_lists(tmp_path / "lists").texts()

    text = f"""
        [dev]
        source = '{folder}/test.de'
        references = ['{folder}/test.en.0', '{folder}/test.en.1']
        [decoder]
        model = 'phrase'
        rounds = 0
        weights = 'w'
        stack_size = 20
        phrase_table = '{files[0]}'
        reordering_table = '{files[1]}'
        language_models = [{{ arpa = '{files[2]}' }}]
    """
    assert (
        cli("decode", write("given.toml", text), "--split", "dev", "--json").json()["bleu"]
        == done["bleu"]
    )


@pytest.mark.parametrize(
    ("model", "more", "cause"),
    [
        ("hiero", "dictionary = 'words.txt'", 'dictionary is for model = "phrase"'),
        ("hiero", "features = ['context-lexical']", "scores phrase pairs, so it can only rerank"),
        ("phrase", "features = ['span-length']", "scores hierarchical rules"),
        ("phrase", "dictionary = 'dev.de'", "dev.de:1: expected a source and a target"),
        ("phrase", "phrase_table = 'words.txt'", "words.txt:1: expected 'source ||| target"),
    ],
)
def test_mistakes_in_the_settings(folder, model, more, cause):
    assert cause in cli("decode", experiment(folder, more, model)).error()


def test_the_phrase_decoder_says_when_it_has_no_training_text(folder, write):
    text = f"[dev]\nsource = '{folder}/dev.de'\nreferences = '{folder}/dev.en.0'\n"
    text += "[decoder]\nmodel = 'phrase'\n"
    assert (
        "needs a [train] section" in cli("decode", write("e.toml", text), "--split", "dev").error()
    )


@pytest.mark.parametrize("origin", ["phrase", "hiero", "moses", "cdec"])
def test_the_six_features_rerank_any_systems_lists(folder, origin, write):
    path = experiment(folder, "pop_limit = 20", "hiero" if origin == "hiero" else "phrase")
    if origin in ("moses", "cdec"):
        for split in ("dev", "test"):
            cli(
                "decode",
                path,
                "--split",
                split,
                "-o",
                folder / f"{split}.nbest",
                "--format",
                origin,
            )
        text = path.read_text().replace("[dev]", "[dev]\nnbest = 'dev.nbest'")
        path.write_text(text.replace("[test]", "[test]\nnbest = 'test.nbest'"))
    text = plugin_text("pairs", "len(hyp.phrases)").replace("(name=", "(needs=['phrases'], name=")
    results = cli("try", *SIX, write("pairs.py", text), "-e", path, "--json").json()
    assert {row["status"] for row in results["rows"]} == {"ok"}
    assert len({row["dev"] for row in results["rows"]}) > 1
    assert ("phrases dev" in results["computed"]) == (origin in ("hiero", "cdec"))


def test_selection_can_take_single_columns(tmp_path, write):
    path = write_experiment(tmp_path, "[bakeoff]\nfolds = 3\nrepeats = 1\nmin_gain = 1\n")
    plugin = write(
        "counts.py",
        plugin_text("counts", "{w: hyp.tokens.count(w) for w in ('w1', 'oops', 'bad')}"),
    )
    combination = cli("bakeoff", path, "-f", plugin, "--select-columns", "--json").json()[
        "combination"
    ]
    assert combination["features"] == ["counts.oops"]
    saved = Reranker.load(combination["saved"])
    assert (len(saved.features), "+counts.w1" in saved.weights) == (1, False)
    texts, gold = (
        saved.rerank(read_lists(tmp_path / "test.nbest")),
        read_references([tmp_path / "test.ref"]),
    )
    assert Bleu().score_texts(texts, gold) == combination["saved_scores"]["test"]
    assert repeat_run(path, combination["run"]).same
    assert run_bakeoff(path, [plugin]).combination.features == ["counts"]


@pytest.mark.slow
def test_gimpel_and_smiths_table(folder):
    done = cli("recipe", "gimpel2008", experiment(folder), "--seeds", 1, "--json")
    table, selection = done.json()["tables"]
    assert list(table["rows"])[::7] == ["None", "Feature selection"]
    assert all(
        row["bleu"] > 10 and row["nist"] > 1 and row["meteor"] > 30
        for row in table["rows"].values()
    )
    assert table["rows"]["Lexical"]["paper's delta, bleu"] == 2.52
    scores = [row["cv"] for row in selection["rows"].values()]
    assert scores == sorted(scores)
    done = cli("recipe", "gimpel2008", experiment(folder), "--seeds", 1, "--main-claim", "--json")
    (brief,) = done.json()["tables"]
    assert brief["rows"] == {name: table["rows"][name] for name in ("None", "Lexical")}


@pytest.mark.slow
def test_gimpel_and_smiths_other_tables(folder):
    path, options = experiment(folder), ("--seeds", 1, "--json")
    fourth, _, fifth = cli("recipe", "gimpel2008-german", path, *options).json()["tables"]
    assert fourth["rows"]["Feature selection"]["paper's delta, bleu"] == 0.37
    none, chosen = fifth["rows"].values()
    assert (none["bleu"], chosen["paper's delta, test08"]) == (fourth["rows"]["None"]["bleu"], 0.13)
    brief, _ = cli("recipe", "gimpel2008-german", path, "--main-claim", *options).json()["tables"]
    assert brief["rows"] == {name: fourth["rows"][name] for name in ("None", "Feature selection")}

    assert "--other" in cli("recipe", "gimpel2008-domains", path).error()
    # A second domain that holds the test set must raise the score of every row that learns it.
    leak = EXPERIMENT.replace('"train.de"', '"test.de"').replace('"train.en"', '"test.en.0"')
    (other := path.with_name("other.toml")).write_text(leak)
    third, _ = cli("recipe", "gimpel2008-domains", path, "--other", other, *options).json()[
        "tables"
    ]
    alone, *mixed = third["rows"].values()
    assert (alone["bleu"], len(mixed)) == (none["bleu"], 10)
    assert all(row["delta"] > 0 for row in mixed)


@pytest.mark.slow
def test_ochs_table(folder):
    rows = cli("recipe", "och2004", experiment(folder), "--json").json()["tables"][0]["rows"]
    assert (len(rows), rows["combination"]["paper's delta"]) == (12, 1.3)
    for row in list(rows.values())[1:]:
        assert row["delta"] == pytest.approx(row["bleu"] - rows["Baseline"]["bleu"])
    path = experiment(folder)
    path.write_text(path.read_text().replace('target_treebank = "train.en.conllu"', ""))
    assert "the recipe needs trees for the target" in cli("recipe", "och2004", path).error()
