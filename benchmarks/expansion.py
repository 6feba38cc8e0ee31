"""Expansion on transcripts, translations, grammatical corrections and an LLM's samples.

Each is a bake-off with `expand = true`, tuned on dev. The pools' dev is their even lines, and
WebNLG is cross-validated. Its combination is then set beside that of the same bake-off without
expansion, that with the columns but no new candidates, and any published outputs.
"""

import argparse
import csv
import json
import random
import re
import tarfile
import time
from pathlib import Path

import numpy as np

from rerank import Sentences, evaluate, expand, get_metric, pool, write_lists
from rerank.experiments import Experiment, Reranker, run_bakeoff
from rerank.experiments.runs.store import RunStore
from rerank.experiments.steps.workspace import Workspace
from rerank.formats.pool import pool_files
from rerank.models.ngram import train_ngram_model, write_arpa
from rerank.runtime.files import read_lines
from rerank.runtime.outputs import write_lines
from rerank.runtime.parallel import takes_jobs

SPLITS = ("dev", "test")
SETS = ["crowdspeech", "wmt22-de-en", "wmt22-zh-en", "wmt22-en-de", "espnet", "conll14", "webnlg"]
RIVALS = {
    "no expansion": {"expand": False},
    "votes alone": {"expand": 0},
    "no caution": {"expand": True, "expand_cautious": False},
}


def unpacked(archive: Path, folder: Path) -> Path:
    if not folder.exists():
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
    return folder


def normalised(text: str) -> str:
    """As CrowdSpeech's authors have it. They delete a run of spaces, which joins two words."""
    return re.sub(r"\s\s+|[^\w' ]", "", text.lower()).strip()


def crowdspeech(data: Path, folder: Path) -> tuple[str, list[str]]:
    raw = unpacked(data / "speech/crowdspeech-clean.tar.xz", folder / "raw")
    for split in SPLITS:
        gold = dict(
            line.split("\t") for line in read_lines(raw / f"crowdspeech-{split}-clean-gt.txt")
        )
        numbers = {audio: number for number, audio in enumerate(gold)}
        with (raw / f"crowdspeech-{split}-clean-crowd.tsv").open(newline="") as file:
            _, *rows = csv.reader(file, delimiter="\t")
        records = (
            {"id": numbers[audio], "hypothesis": normalised(text), "system": f"w{worker}"}
            for audio, text, worker in sorted(rows, key=lambda row: numbers[row[0]])
        )
        write_lines(folder / f"{split}.jsonl", map(json.dumps, records))
        write_lines(folder / f"{split}.ref", map(normalised, gold.values()))
    # The language model's text is that of LibriSpeech's other dev and test sets.
    other = unpacked(data / "speech/espnet-librispeech-other.tar.xz", folder / "other")
    lines = (
        line for file in sorted(other.glob("ground_truth/*/text")) for line in read_lines(file)
    )
    text = Sentences.from_lines(normalised(line.partition(" ")[2]) for line in lines)
    write_arpa(train_ngram_model(text, 3), folder / "lm.arpa")
    splits = [f"[{s}]\nnbest = '{s}.jsonl'\nreferences = '{s}.ref'" for s in SPLITS]
    features = ["consensus", "ngram-lm:arpa=lm.arpa"]
    return "\n".join([*splits, "[metric]\nname = 'wer'"]), features


def espnet(data: Path, folder: Path) -> tuple[str, list[str]]:
    unpacked(data / "speech/espnet-librispeech-other.tar.xz", folder / "raw")
    splits = [
        f"[{s}]\nnbest = 'raw/inference/{s}_other'\nreferences = 'raw/ground_truth/{s}_other/text'"
        for s in SPLITS
    ]
    return "\n".join([*splits, "[metric]\nname = 'wer'"]), ["consensus"]


def wmt22(data: Path, folder: Path) -> tuple[str, list[str]]:
    sections = []
    for first, split in enumerate(SPLITS):
        for file in (data / "pools" / folder.name).iterdir():
            write_lines(folder / split / file.name, read_lines(file)[first::2])
        write_lists(pool_files(sorted((folder / split).glob("hyp.*"))), folder / f"{split}.pool")
        references = sorted(map(str, (folder / split).glob("ref.*")))
        sections.append(f"[{split}]\nnbest = '{split}.pool'\nreferences = {references}")
    return "\n".join(sections), ["consensus"]


def conll14(data: Path, folder: Path) -> tuple[str, list[str]]:
    raw, sections = unpacked(data / "pools/gec-pillars.tar.xz", folder / "raw"), []
    for split, name in zip(SPLITS, ("bea-dev", "nucle14?2a"), strict=True):
        files = sorted(raw.rglob(f"single_systems/*___{name}.txt"))
        systems = pool({file.name.partition("___")[0]: read_lines(file) for file in files})
        write_lists(systems, folder / f"{split}.pool")
        (gold,) = raw.rglob(f"{name}.m2")
        sections.append(f"[{split}]\nnbest = '{split}.pool'\nreferences = '{gold}'")
    return "\n".join([*sections, "[metric]\nname = 'm2'"]), ["consensus", "document-context"]


def webnlg(data: Path, folder: Path) -> tuple[str, list[str]]:
    file = data / "samples/webnlg.jsonl.xz"
    return f"[dev]\nnbest = '{file}'\nreferences = '{file}'", ["consensus", "document-context"]


def outputs_of(experiment: Experiment, cascade: list[str] | None = None) -> list[str]:
    """What the saved reranker chooses on test. Without one, each sentence's held-out choice."""
    results, workspace = run_bakeoff(experiment, cascade=cascade), Workspace(experiment)
    assert results.combination
    print(f"\n{experiment.lists.model_dump(exclude_defaults=True)}\n{results}", flush=True)
    if "test" in workspace.splits:
        best = results.cascade.rows[-1] if results.cascade else results.combination
        return Reranker.load(best.saved).rerank(workspace.splits["test"].lists)
    run = RunStore(experiment.work_folder).get(results.combination.run)
    lists = (workspace.expanded if run.expansion else workspace).splits["dev"].lists
    return lists.texts(lists.offsets[:-1] + np.array(run.choices["test"][0]))


@takes_jobs
def measure(name: str, args: argparse.Namespace, jobs: int | None) -> None:
    (folder := args.work / name).mkdir(parents=True, exist_ok=True)
    prepare = {each.__name__: each for each in (crowdspeech, espnet, conll14, webnlg)}
    text, features = prepare.get(name, wmt22)(args.data, folder)
    lines = [text, "[bakeoff]", f"features = {features}", "columns = 'chrf'"]
    write_lines(folder / "exp.toml", [*lines, "[cascade]", f"top = {args.top}"])
    plain = Experiment.load(folder / "exp.toml")
    workspace = Workspace(expanding := plain.overriding("lists", expand=True))
    test = workspace.splits.get("test", workspace.splits["dev"])
    others = {
        label: outputs_of(plain.overriding("lists", **settings))
        for label, settings in RIVALS.items()
        if workspace.expander.cautious or label != "no caution"
    }
    if args.cascade:
        others["no cascade"] = outputs_of(expanding)
    ours = outputs_of(expanding, args.cascade)
    for file in sorted(folder.rglob("published/*___nucle14_2a.txt")):
        others[file.name.partition("___")[0]] = read_lines(file)
    print(f"\n{name}: each other output, then that of the combination with expansion")
    for metric in dict.fromkeys([plain.metric.name, "chrf"]):
        for label, other in others.items():
            found = evaluate(ours, test.references, get_metric(metric), against=other)
            assert found.against
            delta, (low, high) = found.against.delta, found.against.interval
            scores = f"{found.score - delta:.2f}, {found.score:.2f}"
            change = f"{delta:+.2f} [{low:+.2f}, {high:+.2f}]  p = {found.against.p:.3f}"
            print(f"{label:<27}{metric:<5} {scores}  {change}")
    for label, texts in {"default": ours, "no caution": others.get("no caution", [])}.items():
        new = [
            (n, t) for n, t in enumerate(texts) if t not in test.lists.slice(n, n + 1).exact_texts()
        ]
        random.Random(0).shuffle(new)
        write_lines(folder / f"new-{label.replace(' ', '-')}.jsonl", map(json.dumps, new))
        print(f"{label}: {len(new):,} new candidates chosen, written in random order for reading")
    started = time.process_time()
    expand(test.lists)
    seconds = time.process_time() - started
    print(f"Expanding {len(test.lists):,} lists: {seconds:.1f} processor seconds", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=lambda path: Path(path).resolve(), required=True)
    parser.add_argument("--work", type=lambda path: Path(path).resolve(), required=True)
    parser.add_argument("--cascade", action="append", help="such as neural-lm:model=gpt2")
    parser.add_argument("--top", type=int, default=4, help="the strings that the cascade scores")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("sets", nargs="*", default=SETS)
    args = parser.parse_args()
    for name in args.sets:
        measure(name, args, jobs=args.jobs)


if __name__ == "__main__":
    main()
