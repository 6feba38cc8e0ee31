import json

import pytest
import sacrebleu

from rerank import Bleu, NBestLists, References, Reranker, RerankError, write_lists
from rerank.experiments import training_data
from support import DATA, candidates, cli, noisy_lists

RIGHT, WRONG, PROMPT = "  return a\n\n\tb \u2028é\n", "return  b", "def f():\n"


def exported(texts, labels, **options):
    """The one list's candidates that were written, or else why none was."""
    data = training_data([list(texts)], labels=[labels], source=["?"], **options)
    return list(data.records[0].values())[1:] if data.records else next(iter(data.skipped))


@pytest.fixture
def samples(write):
    rows = [(0, WRONG, 0), (0, RIGHT, 1), (1, "a", 0), (1, "b", 0), (2, "c", 1), (2, "c", 1)]
    records = ({"id": n, "prompt": PROMPT, "text": text, "correct": ok} for n, text, ok in rows)
    return write("samples.jsonl", "".join(f"{json.dumps(record)}\n" for record in records))


def read(text):
    return list(map(json.loads, text.split("\n")[:-1]))


def test_the_four_layouts_hold_the_exact_text(samples):
    def written(*options):
        return read(cli("export", samples, "--field", "label=correct", *options).out)

    user = [{"role": "user", "content": PROMPT}]
    right, wrong = ([{"role": "assistant", "content": text}] for text in (RIGHT, WRONG))
    assert written() == [{"prompt": PROMPT, "completion": text} for text in (RIGHT, "c")]
    assert written("--pairs") == [{"prompt": PROMPT, "chosen": RIGHT, "rejected": WRONG}]
    assert written("--chat")[0] == {"prompt": user, "completion": right}
    assert written("--chat", "--pairs") == [{"prompt": user, "chosen": right, "rejected": wrong}]


def test_the_command_says_what_gave_nothing(samples, tmp_path):
    out = tmp_path / "pairs.jsonl"
    command = "export", samples, "--field", "label=correct", "--pairs", "-o", out
    message = cli(*command, "--margin", "2").error()
    assert ("1 had too small a margin" in message, out.exists()) == (True, False)
    assert cli(*command).out == (
        "Wrote 1 pair. 2 lists gave nothing: 1 had no right candidate, 1 had no worse candidate.\n"
    )
    skipped = {"no right candidate": 1, "no worse candidate": 1}
    assert cli(*command, "--json").json() == {"records": 1, "skipped": skipped}
    assert len(read(out.read_text("utf-8"))) == 1
    assert "JSON lines" in cli(*command[:-1], tmp_path / "pairs.csv").error()
    assert "not both" in cli(*command, "-w", samples).error()


@pytest.mark.parametrize(
    ("texts", "labels", "options", "expected"),
    [
        ("abc", [0.3, 0.7, 0.2], {"margin": 0.5}, ["b", "c"]),
        ("abc", [0.3, 0.7, 0.2], {"margin": 0.51}, "too small a margin"),
        ("abc", [30, 70, 20], {"metric": "scores:lower"}, ["c", "b"]),
        ("ab", [3, 3], {}, "no worse candidate"),
        ("aa", [5, 1], {}, "no worse candidate"),
        ("aab", [5, 1, 3], {}, ["a", "b"]),
        ("abb", [5, 1, 5], {}, "no worse candidate"),
        (["", "a", "b", " "], [9, 5, 3, 1], {}, ["a", "b"]),
        (["", " "], [2, 1], {}, "no candidate with text and a score"),
        ("ab", [0, -5], {}, ["a", "b"]),
        ("ab", [-1, -1], {}, "no right candidate"),
        ("ab", [1, 1], {"metric": "scores:lower"}, "no right candidate"),
    ],
)
def test_which_pair_a_list_gives(texts, labels, options, expected):
    assert exported(texts, labels, pairs=True, **options) == expected


def test_lists_without_labels_references_or_a_prompt_are_counted():
    lists, prompts = [["a b", "c"]] * 3, ["?", "?", " "]
    skipped = {"no candidate with text and a score": 1, "no prompt": 1}
    for gold in ({"labels": [[1, 0], [1, None], [1, 0]]}, {"references": ["a b", "", "a b"]}):
        data = training_data(lists, source=prompts, **gold)
        assert (data.records, data.skipped) == ([{"prompt": "?", "completion": "a b"}], skipped)


def test_mistakes():
    with pytest.raises(RerankError, match=r"needs prompts.*--source"):
        training_data([["a", "b"]], labels=[[0, 1]])
    records = [{"id": 0, "prompt": f"say {text}", "text": text, "label": 1} for text in "ab"]
    with pytest.raises(RerankError, match="needs prompts"):
        training_data(records)
    for options in ({"margin": 1}, {"margin": -1, "pairs": True}):
        with pytest.raises(RerankError, match="margin"):
            exported("ab", [0, 1], **options)


def test_a_sentences_bleu_is_sacrebleus():
    texts = ["", "x", "a", "a b", "a x c", "a b c", "c b a", "a b c d e", "a b x d e f"]
    for gold in ("a", "a b c", "a b c d e"):
        statistics = Bleu().statistics(NBestLists.from_texts([texts]), References([[gold]]))
        expected = [sacrebleu.sentence_bleu(text, [gold]).score for text in texts]
        assert Bleu().sentence_scores(statistics) == pytest.approx(expected)


def test_by_references_and_by_a_saved_reranker(write, tmp_path):
    lists, references = noisy_lists(0)
    write_lists(lists, file := tmp_path / "dev.nbest")
    source = "-s", write("src", "\n".join(lists.source.lines()) + "\n")
    gold = write("ref", "\n".join(references.streams[0]) + "\n")
    options = "--metric", "chrf", "--pairs", "--margin", "30"
    expected = []
    for texts, reference in zip(candidates(lists), references.streams[0], strict=True):
        scores = {text: sacrebleu.sentence_chrf(text, [reference]).score for text in texts}
        if max(scores.values()) - min(scores.values()) >= 30:
            expected.append((max(scores, key=scores.get), min(scores, key=scores.get)))
    found = read(cli("export", file, *source, "-r", gold, *options).out)
    assert [(record["chosen"], record["rejected"]) for record in found] == expected
    assert 0 < len(expected) < len(lists)

    reranker = Reranker.load(write("weights", "Good 1\nNoise 0\n"))
    reranker.save(tmp_path / "saved")
    found = read(cli("export", file, *source, "-w", tmp_path / "saved").out)
    assert [record["completion"] for record in found] == reranker.predict(lists) != lists.texts()
    assert training_data(lists, reranker=reranker).records == found


@pytest.mark.corpora
def test_humaneval_gives_a_program_for_each_problem_that_was_solved():
    data = training_data(DATA / "samples/humaneval.jsonl.xz", fields={"label": "correct"})
    assert (len(data.records), data.skipped) == (94, {"no right candidate": 70})


def test_a_rule_for_answers_replaces_the_saved_one_in_export_as_in_apply(tmp_path, write):
    texts = [[f"9{n} or 1", f"{n} or 2", f"{n} or 2 "] for n in range(20)]
    saved = Reranker("votes", answer="last-number", selection="all", order="none")
    saved.fit(texts, labels=[[0, 1, 1]] * 20).save(tmp_path / "saved")
    record = {"source": "?", "hypotheses": ["5 or 1", "5 or 2", "5 or 3", "6 or 4", "7 or 4"]}
    given = [write("new.jsonl", json.dumps(record) + "\n"), "-w", tmp_path / "saved"]
    for options, part in (([], "or 4"), (["--answer", r"pattern:^(\d+)"], "5 or")):
        (exported,) = read(cli("export", *given, *options).out)
        assert part in exported["completion"]
        assert part in cli("apply", *given, *options).out
