"""`apply` and `score` piece by piece, against the same commands on the whole file."""

import csv
import io
import json
import random
import select
import subprocess
import sys
import zlib

import pytest

from rerank import Reranker, read_lists, write_lists
from rerank.expansion import Expander
from rerank.formats.pieces import Pieces
from rerank.reranking.pipeline import Learnt, Pipeline
from rerank.runtime import files
from rerank.tuning.model import WeightedSum
from support import cli, finished, noisy_lists, plugin_text, started, wait_until

KINDS = ("moses", "cdec", "named", "jsonl", "wide", "counted", "csv", "tsv")
IDS = (str, lambda n: str(n + 1), "utt{}".format, lambda n: f"{zlib.crc32(b'%d' % n):x}-{n % 3}x")
SIZE = "from rerank import feature\n@feature(needs=['groups'])\ndef size(hyp):\n"
SIZE += "    return (9 * len(hyp.earlier) + len(hyp.later)) * len(hyp.tokens)\n"


def rows_of(rng, kind, count=40, name=str):
    words = ["a", "b", "größe", "the", "cat", "sat"]
    words += ['"x', "y,", "z\nz"] * (kind in ("jsonl", "wide", "csv", "tsv"))
    return [
        {
            "id": f"s{n}" if kind == "named" else str(n) if kind in KINDS[:2] else name(n),
            "doc": f"d{n // 3}",
            "text": " ".join(["so", *rng.choices(words, k=rng.randint(1, 6))]),
            "lm": round(rng.gauss(0, 1), 3),
            "tm": round(rng.gauss(0, 1), 3),
        }
        for n in range(count)
        for _ in range(rng.randint(1 + (n == 0), 5))
    ]


def text_of(rows, kind):
    if kind in ("moses", "cdec", "named"):
        gap = " " * (kind == "moses")
        line = "{id} ||| {text} ||| lm={0}{lm} tm={0}{tm} ||| {lm}\n"
        return "".join(line.format(gap, **row) for row in rows)
    if kind in ("csv", "tsv"):
        out = io.StringIO()
        writer = csv.DictWriter(out, list(rows[0]), delimiter=",\t"[kind == "tsv"])
        writer.writeheader()
        writer.writerows(rows)
        return out.getvalue()
    if kind != "jsonl":
        records = {}
        for row in rows:
            start = {"id": row["id"]} if kind == "wide" else {}
            record = records.setdefault(row["id"], start | {"doc": row["doc"], "hypotheses": []})
            record["hypotheses"].append({key: row[key] for key in ("text", "lm", "tm")})
        rows = records.values()
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.fixture
def weights(write):
    return write("weights", "lm 1\ntm -0.5\n")


@pytest.fixture
def in_pieces(monkeypatch):
    """Runs a command with small blocks. `whole` on its result says if it read the whole file."""

    def run(command, path, *options, block=300, is_piped=False):
        calls, whole = [], Pieces.whole
        with monkeypatch.context() as patch:
            patch.setattr(files, "_BLOCK_BYTES", block)
            patch.setattr(Pieces, "whole", lambda self: calls.append(1) or whole(self))
            patch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
            found = cli(command, "-" if is_piped else path, *options)
        found.whole = bool(calls)
        return found

    return run


@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, n) for kind in KINDS for n in range(4 if kind in KINDS[3:7:3] else 2)]
)
def test_pieces_give_what_the_whole_file_gives(write, weights, in_pieces, kind, seed):
    rng = random.Random(f"{kind} {seed}")
    path = write("lists", text_of(rows_of(rng, kind, name=IDS[seed]), kind)[: -1 if seed else None])
    source = write("source", "".join(f"{'w ' * rng.randint(1, 5)}end\n" for _ in range(40)))
    value = "len(hyp.source.tokens) * len(hyp.tokens) + sum(hyp.id.encode())"
    plugin = write("mine.py", plugin_text("mine", value))
    commands = [
        ("apply", "-w", weights, "--with-ids", "--to", "lines"),
        ("apply", "-w", weights, "--nbest", "-", "--top", 2),
        ("score", "-f", plugin, "-o", "-", "--to", rng.choice(["jsonl", "csv", "cdec"])),
    ]
    for command, *options in commands:
        options += ["--source", source]
        expected = cli(command, path, *options, "--whole")
        for is_piped in (False, True):
            block = rng.randint(100, 200) if is_piped else rng.randint(500, 1000)
            found = in_pieces(command, path, *options, block=block, is_piped=is_piped)
            assert (found.code, found.out, found.whole) == (0, expected.out, False), found.err


def damaged(rows, how):
    late = [row for row in rows if row["doc"] == "d10"]
    if how == "comes back":
        return rows + rows[3:6]
    if how == "twice":
        return rows + rows
    if how == "swapped":
        return [row for row in rows if row not in late] + late
    return [row for row in rows if row["id"] != late[0]["id"]]


@pytest.mark.parametrize("how", ["comes back", "twice", "swapped", "gap"])
@pytest.mark.parametrize(
    ("kind", "name"), [("cdec", str), ("named", str), ("csv", IDS[2]), ("jsonl", IDS[3])]
)
def test_late_disorder_has_a_file_read_whole_and_a_pipe_refused(
    write, weights, in_pieces, kind, name, how
):
    rows = damaged(rows_of(random.Random(1), kind, name=name), how)
    path, options = write("lists", text_of(rows, kind)), ["-w", weights, "--to", "lines"]
    expected, found = cli("apply", path, *options, "--whole"), in_pieces("apply", path, *options)
    assert (found.code, found.out) == (expected.code, expected.out)
    assert not found.code or found.error() == expected.error()
    assert ("starting again" in found.err) == found.whole
    piped = in_pieces("apply", path, *options, is_piped=True)
    if piped.code:
        assert "--whole" in piped.err
    else:
        assert (0, piped.out) == (expected.code, expected.out)


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"S-{n}\tx\nH-{n}\t-{k}\tw{n} {k}\n" for n in range(60, -1, -1) for k in (2, 1)),
        "".join(f"{n} ||| w{n} {k} ||| score=-{k}\n" for k in (2, 1) for n in range(3, -1, -1)) * 9,
        json.dumps([{"id": n // 2, "text": f"w {n}", "score": n} for n in range(99)], indent=1),
        "".join(
            json.dumps({"source": f"s {n // 2}", "text": f"w {n}", "score": n}) + "\n"
            for n in range(60)
        ),
    ],
    ids=["fairseq", "shuffled", "document", "no ids"],
)
def test_a_pipe_that_shows_at_once_that_it_cannot_stream_is_read_whole(write, in_pieces, text):
    path, options = write("lists", text), ["-w", write("w", "score 1\n")]
    found = in_pieces("apply", path, *options, is_piped=True)
    assert (found.code, found.out, found.whole) == (0, cli("apply", path, *options).out, True)


@pytest.mark.parametrize("kind", ["cdec", "jsonl", "wide", "csv"])
def test_an_error_has_its_true_line_and_leaves_the_output_file_alone(
    write, weights, in_pieces, kind
):
    rows = rows_of(random.Random(2), kind, 400)
    rows[-30]["tm"] = "1.2.3"
    path, output = write("lists", text_of(rows, kind)), write("best.jsonl", "old")
    expected = cli("apply", path, "-w", weights, "--whole").error()
    for is_piped in (False, True):
        found = in_pieces("apply", path, "-w", weights, "-o", output, block=9000, is_piped=is_piped)
        assert found.error().replace("<stdin>", str(path)) == expected
        assert output.read_text() == "old"
    assert in_pieces("apply", path, "-w", weights, "--to", "lines", block=9000).error() == expected


@pytest.mark.parametrize(("lines", "cause"), [(30, ":30: the file ends"), (45, ":41: it has more")])
def test_a_source_of_another_length_is_refused(write, weights, in_pieces, lines, cause):
    path = write("lists", text_of(rows_of(random.Random(3), "cdec"), "cdec"))
    options = ["-w", weights, "--source", write("source", "ein Satz\n" * lines)]
    assert in_pieces("apply", path, *options).error() == cli("apply", path, *options).error()
    piped = in_pieces("apply", path, *options, is_piped=True)
    assert (piped.code, f"source{cause}" in piped.err) == (2, True)


@pytest.mark.parametrize("last", ["d13", "d2"])
def test_a_piece_never_cuts_a_document(write, in_pieces, last):
    rows = rows_of(random.Random(4), "jsonl")
    rows = [row | {"doc": last} if row["id"] == "39" else row for row in rows]
    path = write("lists", text_of(rows, "jsonl"))
    options = ["-f", write("size.py", SIZE), "-o", "-"]
    found = in_pieces("score", path, *options)
    assert (found.out, found.whole) == (cli("score", path, *options).out, last == "d2")
    piped = in_pieces("score", path, *options, is_piped=True)
    assert ("the group 'd2' comes back" in piped.err) == (last == "d2")


PLACE = """
import numpy as np
from rerank import Feature
class Place(Feature):
    def score(self, lists):
        return (lists.part.first_row + np.arange(len(lists.hypotheses))) / lists.part.rows
"""


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize("case", ["set", "place", "file", "parquet"])
def test_what_needs_all_the_lists_gets_them(tmp_path, write, in_pieces, case, is_piped):
    rows = rows_of(random.Random(5), "cdec")
    path, scores = write("lists", text_of(rows, "cdec")), write("s", "1\n" * len(rows))
    features = {"set": "document-context", "place": write("place.py", PLACE)}
    feature = (features | {"file": f"external:file={scores}"}).get(case, "consensus")
    one, other = (tmp_path / f"{n}.{'parquet' if case == 'parquet' else 'txt'}" for n in "ab")
    found = in_pieces("score", path, "-f", feature, "-o", one, is_piped=is_piped)
    cli("score", path, "-f", feature, "-o", other)
    assert (found.code, found.whole, one.read_bytes()) == (0, True, other.read_bytes())


def test_gaps_and_columns_that_come_late(write, weights, in_pieces):
    rows = rows_of(random.Random(6), "jsonl")
    for row in rows[-25:]:
        del row["tm"]
    path = write("lists", text_of(rows, "jsonl"))
    for command, *options in (
        ("apply", "-w", weights, "--to", "lines"),
        ("score", "-f", "consensus", "-o", "-"),
    ):
        found = in_pieces(command, path, *options)
        assert (found.out, found.whole) == (cli(command, path, *options).out, command == "score")
    assert "column 'tm.missing'" in in_pieces("score", path, *options, is_piped=True).err


def test_quotes_that_turn_out_to_be_text(write, weights, in_pieces):
    texts = ['"a, b"', *["c d"] * 60, '"e" f', "g"]
    rows = (f"{n // 2}\t{text}\t{-n}\t0\n" for n, text in enumerate(texts))
    path = write("lists.tsv", "id\ttext\tlm\ttm\n" + "".join(rows))
    assert in_pieces("apply", path, "-w", weights).out.startswith('"a, b"\n')


def test_a_saved_reranker_and_the_summary_of_score(tmp_path, write, in_pieces):
    lists, references = noisy_lists(0)
    reranker = Reranker(["posteriors", "consensus"], selection="all", resamples=0, ranker="ridge")
    reranker.fit(lists, references).save(tmp_path / "saved")
    write_lists(noisy_lists(1)[0], path := tmp_path / "lists.gz", "cdec")
    found = in_pieces("apply", path, "-w", tmp_path / "saved", block=2000)
    assert (found.out.splitlines(), found.whole) == (reranker.predict(read_lists(path)), False)
    options = ["-f", "consensus", "-o", tmp_path / "new.gz", "--json"]
    expected = cli("score", path, *options).json(), (tmp_path / "new.gz").read_bytes()
    found = in_pieces("score", path, *options, block=2000)
    assert (found.json(), (tmp_path / "new.gz").read_bytes()) == expected


@pytest.mark.parametrize("systems", [["A", "B", "C"], []])
def test_expansion_streams_unless_it_weights_systems_by_all_lists(
    tmp_path, write, in_pieces, systems
):
    rows = [r | {"system": "ABC"[n % 3]} for n, r in enumerate(rows_of(random.Random(9), "cdec"))]
    path, learnt = write("lists", text_of(rows, "jsonl")), Learnt(WeightedSum({"expand.votes": 1}))
    expander = Expander(5, systems=systems, edits=False, cautious=False)
    Reranker.of(Pipeline(learnt, expander=expander)).save(tmp_path / "saved")
    found = in_pieces("apply", path, "-w", tmp_path / "saved", block=2000, is_piped=True)
    expected = cli("apply", path, "-w", tmp_path / "saved")
    assert (found.code, found.out, found.whole) == (0, expected.out, not systems)


def test_a_failing_plugin_names_the_true_sentence(write, in_pieces):
    path = write("lists", text_of(rows_of(random.Random(7), "cdec"), "cdec"))
    options = ["-f", write("bad.py", plugin_text("bad", "1 / (hyp.id != '33')")), "-o", "-"]
    assert in_pieces("score", path, *options).error() == cli("score", path, *options).error()


@pytest.mark.parametrize("kind", ["cdec", "csv", "wide"])
def test_a_slow_pipe_is_answered_list_by_list(write, weights, kind):
    rows = rows_of(random.Random(8), "cdec", 5)
    texts = [text_of([r for r in rows if int(r["id"]) <= n], kind) for n in range(5)]
    expected = cli("apply", write("lists", texts[-1]), "-w", weights).out.splitlines(True)
    process = started("apply", "-", "-w", weights, stdin=subprocess.PIPE)
    for number, (before, text) in enumerate(zip(["", *texts], texts, strict=False)):
        process.stdin.write(text.removeprefix(before))
        process.stdin.flush()
        # A row for each candidate does not show that its list has ended, but a record does.
        if (ended := number - (kind != "wide")) >= 0:
            wait_until(lambda: select.select([process.stdout], [], [], 0)[0])
            assert process.stdout.readline() == expected[ended]
    run = finished(process)
    assert (run.code, run.out) == (0, "" if kind == "wide" else expected[-1])


def test_a_closed_pipe_ends_an_endless_input_quietly(weights):
    endless = "import itertools\nfor n in itertools.count(): print(n // 2, '||| a ||| lm=1 tm=2')"
    maker = subprocess.Popen(
        [sys.executable, "-c", endless], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    with maker, started("-q", "apply", "-", "-w", weights, stdin=maker.stdout) as process:
        assert process.stdout.readline() == "a\n"
        process.stdout.close()
        assert process.stderr.read() == ""
