"""Lists on which others have published, with context and with trained scorers.

`espnet-trained`, `crowdspeech` and `conll14` take their training lists from a part of dev, and show
what a scorer that learns from those adds to the other features.
"""

import argparse
import csv
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from expansion import conll14, crowdspeech, espnet, normalised
from rerank import NBestLists, evaluate, expand, read_lists, read_references, write_lists
from rerank.experiments import Experiment, Reranker, run_bakeoff
from rerank.runtime.files import read_lines
from rerank.runtime.outputs import write_lines
from rerank.runtime.parallel import default_jobs

SPOKEN = "dtype=bfloat16,end=.,case=sentence"
SPEECH_FEATURES = [
    "document-context",
    f"neural-lm:model=HuggingFaceTB/SmolLM2-360M,{SPOKEN},context=3",
]
TRAINED = ["discriminative", f"fine-tuned:model=distilbert/distilgpt2,{SPOKEN}"]
TRAINING_LISTS = 1500
BY_SPEAKER = "[lists]\ngroup_pattern = '^(\\d+)-'"
EVERY_FEATURE = "[bakeoff]\nselection = 'all'"


def experiment_of(folder: Path, name: str, *sections: str) -> Experiment:
    write_lines(folder / f"{name}.toml", ["work = 'work'", *sections])
    return Experiment.load(folder / f"{name}.toml")


def divided(folder: Path, lists: Path, references: Sequence[str], cut: int) -> str:
    """The sections for training lists and dev, which are the lists before and after `cut`."""
    whole, sections = read_lists(lists), []
    for name, span in {"train_lists": (0, cut), "dev": (cut, len(whole))}.items():
        write_lists(whole.slice(*span), folder / f"{name}.npz")
        write_lines(folder / f"{name}.part", references[slice(*span)])
        sections.append(f"[{name}]\nnbest = '{name}.npz'\nreferences = '{name}.part'")
    return "\n".join(sections)


def show(
    label: str, ours: list[str], theirs: list[str], references: list[str], metric: str
) -> None:
    found = evaluate(ours, references, metric, against=theirs)
    delta, (low, high) = found.against.delta, found.against.interval
    change = f"{delta:+.2f} [{low:+.2f}, {high:+.2f}], p = {found.against.p:.3f}"
    print(f"{metric}: ours {found.score:.2f}, {label} {found.score - delta:.2f}, {change}")


def on_espnet(args: argparse.Namespace, folder: Path) -> None:
    experiment = experiment_of(
        folder, "all", espnet(args.data, folder)[0], BY_SPEAKER, EVERY_FEATURE
    )
    results = run_bakeoff(experiment, SPEECH_FEATURES)
    print(f"{results}\nThe saved reranker: {results.combination.saved_scores.test:.2f}")


def on_espnet_trained(args: argparse.Namespace, folder: Path) -> None:
    rest = "[test]" + espnet(args.data, folder)[0].partition("[test]")[2]
    ids = read_lists(lists := folder / "raw/inference/dev_other").ids
    gold = dict(
        line.split(" ", 1) for line in read_lines(folder / "raw/ground_truth/dev_other/text")
    )
    speakers = [id.split("-")[0] for id in ids]
    cut = speakers.index(speakers[TRAINING_LISTS])
    parts = divided(folder, lists, [f"{id} {gold[id]}" for id in ids], cut)
    experiment = experiment_of(
        folder, "part", parts, rest, BY_SPEAKER, EVERY_FEATURE, "[cascade]\ntop = 4"
    )
    for scorer in args.trained or TRAINED:
        print(run_bakeoff(experiment, SPEECH_FEATURES, cascade=[scorer]), flush=True)


def on_crowdspeech(args: argparse.Namespace, folder: Path) -> None:
    features = [*crowdspeech(args.data, folder)[1], "document-context"]
    parts = divided(folder, folder / "dev.jsonl", read_lines(folder / "dev.ref"), TRAINING_LISTS)
    rest = "[test]\nnbest = 'test.jsonl'\nreferences = 'test.ref'\n[metric]\nname = 'mean-wer'"
    experiment = experiment_of(folder, "exp", parts, rest, "[lists]\nexpand = true", EVERY_FEATURE)
    outputs = []
    for names in (features, [*features, "discriminative"]):
        print(results := run_bakeoff(experiment.overriding("bakeoff", features=names)), flush=True)
        outputs.append(results.reranker.predict(folder / "test.jsonl"))
    raw, gold = folder / "raw", read_lines(folder / "test.ref")
    with (raw / "crowdspeech-test-clean-baselines.tsv").open(newline="") as file:
        theirs = {row["audio"]: row["t5_result"] for row in csv.DictReader(file, delimiter="\t")}
    order = [line.split("\t")[0] for line in read_lines(raw / "crowdspeech-test-clean-gt.txt")]
    for metric in ("mean-wer", "wer"):
        show("without discriminative", outputs[1], outputs[0], gold, metric)
        show("their T5", outputs[1], [normalised(theirs[audio]) for audio in order], gold, metric)


def on_conll14(args: argparse.Namespace, folder: Path) -> None:
    """BEA's dev set goes by level of proficiency, so its sentences are dealt out in turn."""
    text, _ = conll14(args.data, folder)
    lists, (gold,) = read_lists(folder / "dev.pool"), folder.rglob("bea-dev.m2")
    blocks, sections = gold.read_text("utf-8").strip().split("\n\n"), []
    for name, turns in {"train_lists": (0, 1, 2), "dev": (3, 4)}.items():
        numbers = np.flatnonzero(np.isin(np.arange(len(lists)) // 20 % 5, turns))
        write_lists(some_of(lists, numbers), folder / f"{name}.npz")
        write_lines(folder / f"{name}.m2", [f"{blocks[number]}\n" for number in numbers])
        sections.append(f"[{name}]\nnbest = '{name}.npz'\nreferences = '{name}.m2'")
    sections += ["[test]" + text.partition("[test]")[2], "[lists]\nexpand = true"]
    results = run_bakeoff(experiment_of(folder, "part", *sections), ["consensus", "discriminative"])
    (gold,) = folder.rglob("nucle14-2a.m2")
    ours = results.reranker.predict(folder / "test.pool", source=gold)
    print(results)
    for file in sorted(folder.rglob("published/*___nucle14_2a.txt")):
        show(file.name.partition("___")[0], ours, read_lines(file), gold, "m2")


def on_webnlg(args: argparse.Namespace, folder: Path) -> None:
    """Each fifth of the inputs is chosen for with one other as dev, and three as training lists."""
    plain = read_lists(file := args.data / "samples/webnlg.jsonl.xz")
    gold, folds = read_references(file, plain), np.arange(len(plain)) * 5 // len(plain)

    def held_out(lists: NBestLists, features: list[str]) -> list[str]:
        def part(*turns: int) -> dict[str, object]:
            numbers = np.flatnonzero(np.isin(folds, np.mod(turns, 5)))
            return {"candidates": some_of(lists, numbers), "references": gold.take(numbers)}

        return [
            text
            for n in range(5)
            for text in Reranker(features, order="none", selection="all")
            .fit(**part(n + 1), train_lists=part(n + 2, n + 3, n + 4))
            .predict(part(n)["candidates"])
        ]

    expanded, trained = expand(replace(plain, order="none")), ["consensus", "discriminative"]
    others = {
        "consensus alone": held_out(plain, trained[:1]),
        "without expansion": held_out(plain, trained),
        "without discriminative": held_out(expanded, trained[:1]),
    }
    ours = held_out(expanded, trained)
    for metric, (label, theirs) in product(("bleu", "chrf"), others.items()):
        show(label, ours, theirs, gold, metric)


def some_of(lists: NBestLists, numbers: np.ndarray) -> NBestLists:
    return lists.only(np.flatnonzero(np.isin(lists.sentence_numbers(), numbers)))


def on_xsum(args: argparse.Namespace, folder: Path) -> None:
    file = args.data / "samples/xsum.jsonl.xz"
    sections = [f"[dev]\nnbest = '{file}'\nreferences = '{file}'", "[metric]\nname = 'rougeL'"]
    sections += ["[lists]\nexpand = true", "[bakeoff]\ncolumns = ['rouge1', 'rouge2']"]
    print(run_bakeoff(experiment_of(folder, "exp", *sections)))


SETS = {
    "espnet": on_espnet,
    "espnet-trained": on_espnet_trained,
    "crowdspeech": on_crowdspeech,
    "conll14": on_conll14,
    "webnlg": on_webnlg,
    "xsum": on_xsum,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=lambda path: Path(path).resolve(), required=True)
    parser.add_argument("--work", type=lambda path: Path(path).resolve(), required=True)
    parser.add_argument("--trained", action="append", help="a scorer for espnet-trained")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("sets", nargs="*", default=list(SETS))
    args = parser.parse_args()
    for name in args.sets:
        # Both runs on ESPnet's lists share the language models' scores.
        (folder := args.work / name.partition("-")[0]).mkdir(parents=True, exist_ok=True)
        with default_jobs(args.jobs):
            SETS[name](args, folder)


if __name__ == "__main__":
    main()
