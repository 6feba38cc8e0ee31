"""Real lists in memory, to be drawn from and written out as experiments."""

import json
import re
import tarfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from harness import SOURCE_LANGUAGE
from rerank import NBestLists, References, read_lists
from rerank.data.groups import group_numbers
from rerank.runtime import storage
from rerank.runtime.arrays import ranges
from rerank.runtime.files import write_lines

SPEECH = "espnet-librispeech"
CORPORA = (*SOURCE_LANGUAGE, SPEECH)

Set = tuple[NBestLists, References]


@dataclass(frozen=True)
class Corpus:
    dev: Set
    test: Set | None
    metric: str = "bleu"
    sign: int = 1


def load_corpus(data: Path, name: str, top: int) -> Corpus:
    if name == SPEECH:
        with tarfile.open(data / "speech" / "espnet-librispeech-other.tar.xz") as archive:
            files = {m.name: archive.extractfile(m).read().decode() for m in archive if m.isfile()}
        return Corpus(_speech(files, "dev_other"), _speech(files, "test_other"), "wer", -1)
    return Corpus(
        *(
            (
                read_lists(data / "lists" / name / f"{split}.kbest.xz").top(top),
                References.read(sorted((data / "corpora" / name).glob(f"{split}.en*"))),
            )
            for split in ("dev", "test")
        )
    )


def drawn(corpus: Corpus, rng: np.random.Generator, dev_share: float = 1.0) -> Corpus:
    """Sets of the same sizes, whose groups are drawn from both of the corpus's with replacement."""
    (dev, dev_gold), (test, test_gold) = corpus.dev, corpus.test
    lists = NBestLists.concatenate([dev, test])
    streams = [a + b for a, b in zip(dev_gold.streams, test_gold.streams, strict=True)]
    groups = group_numbers(dev.groups and (*dev.groups, *test.groups), len(lists))

    def draw(share: float) -> Set:
        picks = rng.integers(groups.max() + 1, size=round(share * (groups.max() + 1)))
        members = [np.flatnonzero(groups == group) for group in picks]
        sentences = np.concatenate(members)
        sizes = lists.sizes[sentences]
        found = lists.take(ranges(lists.offsets[sentences], sizes), sizes)
        labels = tuple(str(number) for number, group in enumerate(members) for _ in group)
        gold = References([stream[s] for s in sentences.tolist()] for stream in streams)
        return replace(found, groups=dev.groups and labels), gold

    return replace(
        corpus, dev=draw(dev_share * len(dev) / len(lists)), test=draw(len(test) / len(lists))
    )


def write_experiment(corpus: Corpus, folder: Path, tuning: dict[str, object]) -> Path:
    folder.mkdir(parents=True)
    lines = ["[metric]", f"name = '{corpus.metric}'", "tokenize = 'none'", "[tuning]"]
    lines += [f"{key} = {json.dumps(value)}" for key, value in tuning.items()]
    for split, found in (("dev", corpus.dev), ("test", corpus.test)):
        if found is not None:
            storage.save(folder / f"{split}.npz", found[0])
            names = [f"{split}.{number}" for number in range(len(found[1].streams))]
            for name, stream in zip(names, found[1].streams, strict=True):
                write_lines(folder / name, stream)
            lines += [f"[{split}]", f"nbest = '{split}.npz'", f"references = {names}"]
    write_lines(folder / "experiment.toml", lines)
    return folder / "experiment.toml"


def _speech(files: dict[str, str], split: str) -> Set:
    """The recogniser's score and the number of words are the features; speakers are the groups."""

    def keyed(name: str) -> dict[str, str]:
        return dict(line.partition(" ")[::2] for line in files[name].splitlines())

    gold = keyed(next(name for name in files if name.endswith(f"ground_truth/{split}/text")))
    records = []
    for name in files:
        if match := re.search(rf"{split}/.*/(\d+)best_recog/text$", name):
            scores = keyed(name.removesuffix("text") + "score")
            for id, text in keyed(name).items():
                score = float(scores[id].removeprefix("tensor(").removesuffix(")"))
                row = {"id": id, "rank": int(match[1]), "text": text, "score": score}
                records.append(row | {"words": len(text.split()), "speaker": id.split("-")[0]})
    lists = read_lists(records)
    return lists, References([[gold[id] for id in lists.ids]])
