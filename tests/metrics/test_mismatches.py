"""Lines out of step are found, and real outputs that match their references raise nothing."""

import random
import tarfile

import pytest

from rerank import NBestLists, References, get_metric, read_lists, read_references
from rerank.formats.texts import read_text
from rerank.metrics.misalignment import misalignment
from rerank.runtime.files import read_lines
from shapes import FIRSTS, REFERENCES, lines
from support import DATA, cli, write_experiment


def corpus(count=200):
    rng = random.Random(0)
    words, weights = [f"w{n}" for n in range(2000)], [1 / (n + 1) for n in range(2000)]
    gold = [rng.choices(words, weights, k=rng.randint(6, 20)) for _ in range(count)]
    ours = [[word if rng.random() < 0.6 else rng.choice(words) for word in line] for line in gold]
    return list(map(" ".join, ours)), list(map(" ".join, gold))


OURS, GOLD = corpus()


@pytest.mark.parametrize(
    ("texts", "references", "message"),
    [
        (OURS, GOLD, None),
        (FIRSTS, REFERENCES, None),
        ([*OURS[:150], *OURS[151:], ""], GOLD, "to 199 match the references 1 line later"),
        (["", "", *OURS[:-2]], GOLD, "match the references 2 lines earlier"),
        ([*FIRSTS[1:], "The end of it."], REFERENCES, "1 line later"),
        (sorted(OURS), GOLD, "are the files in different orders?"),
        ([*OURS[:100], *OURS[150:], *OURS[100:150]], GOLD, "are the files in different orders?"),
        (FIRSTS[::-1], REFERENCES, "in different orders"),
        (OURS[:100], GOLD[100:], "are these the right references"),
    ],
    ids=range(9),
)
def test_lines_out_of_step(texts, references, message):
    found = misalignment(texts, references)
    assert found is None if message is None else message in found


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda text: f"Into English: {text}", "frame"),
        (lambda text: f'{{"translation": "{text}"}}', "frame"),
        (lambda text: " ".join(text.replace(" ", "|")), "frame"),
        (lambda text: " ".join(str(len(word)) for word in text.split()), "numbers"),
        (lambda text: f"{text} {text}", "length"),
    ],
)
def test_what_no_flag_mends_is_pointed_out_too(change, kind):
    lists = NBestLists.from_texts([change(text)] for text in FIRSTS)
    assert [found.kind for found in get_metric().findings(lists, References([REFERENCES]))] == [
        kind
    ]


def test_punctuation_that_only_some_transcribers_type():
    lists = NBestLists.from_texts([text + "." * (n % 5 == 0)] for n, text in enumerate(OURS))
    assert [found.flag for found in get_metric("wer").findings(lists, References([GOLD]))] == [
        "--no-punct"
    ]


def test_a_warning_comes_once_for_all_metrics_and_splits(write, tmp_path):
    marked = write("hyp", lines(f"{text} </s>" for text in FIRSTS))
    run = cli("eval", marked, "-r", write("ref", lines(REFERENCES)), "--metric", "bleu,chrf,wer")
    assert run.err.count("special tokens") == 1
    path = write_experiment(tmp_path / "exp")
    for file in path.parent.glob("*.nbest"):
        file.write_text(file.read_text().replace(" ||| Good", " </s> ||| Good"))
    assert cli("try", "length", "-e", path).err.count("give --remove special-tokens") == 1
    assert "special" not in cli("try", "length", "-e", path, "--remove", "special-tokens").err


def test_inspect_shows_what_it_read_and_each_finding(write):
    path = write("list", lines(f"-1.5 ||| deu_Latn {text.lower()}" for text in FIRSTS))
    arguments = "inspect", path, "-r", write("ref", lines(REFERENCES))
    found = cli(*arguments, "--json").json()
    assert [finding["kind"] for finding in found["findings"]] == ["language-tags", "case"]
    assert found["remedy"] == "--remove language-tags --lowercase"
    assert found["first"]["references"] == REFERENCES[:1]
    shown = cli(*arguments).out
    assert "because     each line has a text with its score" in shown
    assert f"rank 1      deu_Latn {FIRSTS[0].lower()}  (-1.5)" in shown
    assert "findings    none" in cli(*arguments, *found["remedy"].split()).out


def findings(texts, files, metric="bleu"):
    lists = texts if isinstance(texts, NBestLists) else NBestLists.from_texts([t] for t in texts)
    return get_metric(metric).findings(lists, read_references(files))


@pytest.mark.corpora
def test_no_system_of_wmt_raises_a_finding(tmp_path):
    pairs = [(path, sorted(path.parent.glob("ref.*"))) for path in DATA.glob("pools/*/hyp.*")]
    with tarfile.open(DATA / "pools/wmt23-scored.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    for path in tmp_path.glob("*/system-outputs/*/*"):
        pairs.append((path, sorted(tmp_path.glob(f"*/references/{path.parent.name}.refA*"))))
    assert len(pairs) > 50
    found = {path: findings(read_text(path).lines, files) for path, files in pairs}
    assert {key: value for key, value in found.items() if value} == {}


@pytest.mark.corpora
def test_nor_do_the_toolkits_lists_or_fishers_translators():
    for path in DATA.glob("formats/*.ref"):
        found = findings(read_lists(path.with_suffix(".nbest.gz")), [path])
        # This one does have a lower-cased list beside cased references.
        assert [finding.kind for finding in found] == ["case"] * ("old-labels" in path.name)
    for pattern in ("dev.en.*", "as-published/*.en.*"):
        first, *others = sorted((DATA / "corpora/fisher-es-en").glob(pattern))
        assert findings(read_lines(first), others) == []


@pytest.mark.corpora
@pytest.mark.slow
@pytest.mark.parametrize("name", ["multi30k-de-en", "tanaka-ja-en", "fisher-es-en"])
def test_nor_do_cdecs_lists_until_a_line_is_lost(name):
    lists = read_lists(DATA / "lists" / name / "test.kbest.xz")
    files, texts = sorted((DATA / "corpora" / name).glob("test.en*")), lists.texts()
    assert findings(lists, files) == []
    for wrong in ([*texts[:-60], *texts[-59:], ""], sorted(texts)):
        assert [finding.kind for finding in findings(wrong, files)] == ["order"]


@pytest.mark.corpora
def test_librispeech_as_espnet_published_it(tmp_path):
    with tarfile.open(DATA / "speech/espnet-librispeech-other.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    files = tmp_path / "inference/dev_other", "-r", tmp_path / "ground_truth/dev_other/text"
    run = cli("oracle", *files, "--metric", "wer", "--sizes", "1,10", "--json")
    assert [round(row["opt"], 2) for row in run.json()["rows"]] == [16.76, 13.02]
    assert "warning" not in run.err
