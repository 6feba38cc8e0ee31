"""Small files in the shapes of real tools, with values from jiwer, sacreBLEU or by hand."""

import shutil
from pathlib import Path

import pytest

from support import DATA, cli

pytestmark = pytest.mark.corpora

WER = "--metric wer"
SPEECH, CHAT, TEXT = [13.04, 0], [70.08, 100], [61.92, 100]
FERRY = [70.31, 100]


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(folder, command):
        places = [DATA.parent / kind / folder for kind in ("cases", "faults")]
        if not (source := next(filter(Path.is_dir, places), None)):
            pytest.skip("../shared/cases and ../shared/faults are absent")
        if not (tmp_path / folder).exists():
            shutil.copytree(source, tmp_path / folder, copy_function=shutil.copyfile).chmod(0o755)
        monkeypatch.chdir(tmp_path / folder)
        return cli(*command.split())

    return run


@pytest.mark.parametrize(
    ("folder", "command", "values"),
    [
        ("keyed-transcripts", f"eval hyp.text -r ref.text {WER}", [13.04]),
        ("keyed-transcripts", f"oracle list.tsv -r ref.text {WER}", SPEECH),
        ("kaldi-nbest", f"oracle words -r ref.text --scores ac_cost {WER}", SPEECH),
        ("espnet-folder", f"oracle out -r ref.text {WER}", SPEECH),
        ("json-keyed-by-id", f"oracle list.json -r list.json {WER}", SPEECH),
        ("lists-in-records", f"oracle list.json -r list.json {WER}", SPEECH),
        ("ids-resorted", f"oracle list.tsv -r ref {WER}", [0]),
        ("think-tags", "oracle batch.jsonl -r ref", CHAT),
        ("opennmt-extras", "oracle align.txt -r ref", CHAT),
        ("opennmt-extras", "oracle align_score.txt -r ref", CHAT),
        ("opennmt-extras", "oracle two_scores.txt -r ref", CHAT),
        ("thai", "eval hyp -r ref", [87.33]),
        ("wer-tokens", f"eval hyp -r ref {WER}", [40]),
        ("cer", "eval hyp -r ref --metric cer", [4.55]),
        ("jsonl-references", "oracle list -r test.jsonl --field reference=translation.en", TEXT),
        ("jsonl-references", "oracle list -r flat.jsonl --field reference=reference", TEXT),
        ("sgml-references", "eval hyp.sgm -r ref.sgm", [61.92]),
        ("tabbed-references", "eval hyp -r refs.tsv --field reference=1,2", [84.06]),
        ("lists-in-csv-cells", "oracle beams.csv -r ref", TEXT),
        ("language-tags", "oracle nllb.out -r ref --remove sentencepiece,language-tags", TEXT),
        ("t2t-beams", "oracle beams -r ref", TEXT),
        ("t2t-beams", "oracle beams.scored -r ref", TEXT),
        ("gemini-batch", "oracle results.jsonl -r ref", TEXT),
        ("wmt25-systems", "oracle wmt.jsonl -r ref --field hypothesis=tgt_text", TEXT),
        ("wmt25-systems", "oracle wmt.jsonl -r wmt.jsonl", TEXT),
        ("fairseq-hub", "oracle verbose.out -r ref", TEXT),
        ("wer-punctuation", f"eval hyp -r ref {WER} --no-punct --lowercase", [21.21]),
        ("aws-segments", "oracle job.json -r ref", FERRY),
        ("blank-line-references", "eval hyp -r ref", [78.12]),
        ("coco-captions", "eval results.json -r annotations.json --field id=image_id", [78.12]),
        ("coco-captions", "eval results.json -r flat.json", [70.31]),
        ("g2p-lexicon", f"eval hyp -r lexicon {WER}", [9.09]),
        ("g2p-lexicon", f"oracle nbest -r lexicon {WER} --field reference=2,3", [9.09, 0]),
        ("google-results", f"oracle one-response.json -r one.ref {WER}", [9.3, 0]),
        ("harmony-stripped", "oracle batch.jsonl -r ref", FERRY),
        ("icefall-recogs", f"eval hyp -r ref {WER}", [9.3]),
        ("icefall-recogs", f"eval recogs.txt -r recogs.txt {WER}", [9.3]),
        ("lm-eval-repeats", "oracle samples.jsonl -r samples.jsonl", FERRY),
        ("nemo-append-pred", f"eval m.json -r ref.txt {WER}", [17.39]),
        ("numbers-as-ids", f"eval recipe.hyp -r recipe.ref {WER}", [6.25]),
        ("samples-in-rounds", "oracle samples.jsonl -r ref", FERRY),
        ("trn-optional", f"eval hyp.trn -r ref.trn {WER}", [16.67]),
        ("trn-tight-alternation", f"eval hyp.trn -r ref.trn {WER}", [0]),
        ("wmt24-supplemental", "eval hyp.txt -r test.xml", [100]),
    ],
)
def test_the_score_is_right(run, folder, command, values):
    found = run(folder, f"{command} --json").json()
    scores = (
        [row["opt"] for row in found["rows"]]
        if "rows" in found
        else [metric["score"] for metric in found.values()]
    )
    assert scores == pytest.approx(values, abs=0.005)


@pytest.mark.parametrize(
    ("folder", "command", "said"),
    [
        ("thai", "eval hyp -r ref --tokenize 13a", "give --tokenize char"),
        ("m2-references", "oracle list -r dev.m2", "100.00"),
        ("jsonl-references", "oracle list -r test.jsonl", "  --field reference=translation.en\n"),
        ("tabbed-references", "eval hyp -r refs.tsv", "  --field reference=1,2\n"),
        (
            "language-tags",
            "oracle nllb.out -r ref --remove sentencepiece",
            "--remove language-tags",
        ),
        ("wer-punctuation", f"eval hyp -r ref {WER}", "give --no-punct --lowercase"),
        ("first-request-failed", "apply firstfailed.jsonl -w w.txt", "If request-0 failed"),
        ("placeholder-logprob", "convert sentinel.jsonl -o - --to jsonl", "becomes -20 (1 in all)"),
        ("espnet-folder", "inspect joined.tsv", "features    score"),
        ("leaking-column", f"tune list.tsv -r ref {WER}", "WER 13.04 -> 13.04"),
        ("refusal-wins", "apply allrefused.jsonl -w w.txt", "the cat sat on a mat today\n"),
        ("refusal-wins", "inspect filter.jsonl", "so it counts as truncated"),
        ("openai-responses", "inspect responses.jsonl", "hypotheses  3"),
        ("openai-responses", "inspect plainchat.jsonl", "hypotheses  6"),
        ("consensus-zh", "score samples --per-sentence 4 -f consensus -o - --to tsv", "\t31.6"),
        (
            "google-results",
            "oracle responses.jsonl -r ref --field hypothesis=results.alternatives.transcript",
            "runs through two arrays",
        ),
        (
            "kaldi-folder",
            "inspect archives.1 -r ref.txt",
            "lmwt.interp.0.5, lmwt.lmonly, lmwt.nolm, lmwt.rnn",
        ),
        ("list-like-text", "apply code2.csv -w w.txt", "['apple', 'pear']\n['x', 'y']\n"),
        ("repeated-source", "apply list.csv -w w.txt", "add a column of ids"),
        ("stray-quote", "apply quote.tsv -w w.txt", '"Hello, he said\nshe left now"\n'),
    ],
)
def test_the_output_says_what_it_should(run, folder, command, said):
    found = run(folder, command)
    assert said in found.out + found.err


def test_two_runs_of_comet_are_two_systems(run):
    run("comet-order", "pool a.en b.en -o pool")
    rows = run("comet-order", "oracle pool --metric scores:two-runs.txt --json").json()["rows"]
    assert [row["opt"] for row in rows] == pytest.approx([60, 90])


def test_the_json_of_comet_is_keyed_by_system(run):
    run("comet-json", "pool A.en B.en C.en -o pool")
    rows = run("comet-json", "oracle pool --metric scores:comet.json --json").json()["rows"]
    assert [row["opt"] for row in rows] == pytest.approx([79.17, 90.17], abs=0.005)
