"""An experiment's text files, read once and checked against each other before any long step."""

from functools import cached_property
from pathlib import Path

from rerank.bitext import Bitext
from rerank.cache import Cache
from rerank.experiments.config import Experiment, Split, TrainSection
from rerank.files import fit_to_list, read_parallel
from rerank.fingerprint import file_hash
from rerank.progress import log
from rerank.references import References
from rerank.text import Sentences

SPLITS: tuple[Split, Split] = ("dev", "test")


def file_key(path: Path | None) -> str | None:
    return None if path is None else file_hash(path)


class Inputs:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.metric = experiment.metric.build()
        self._bitext: Bitext | None = None
        self._lines: dict[Split, list[list[str]]] = {}
        for split in SPLITS:
            self._lines[split] = read_parallel(self._paths(split))
        if self._lines["dev"] == self._lines["test"]:
            log.warning("dev and test are the same text, so test figures are not held out")

    @cached_property
    def train_key(self) -> str | None:
        if (train := self.experiment.train) is None:
            return None
        return Cache.key(file_hash(train.source), file_hash(train.target), code=[Bitext])

    def bitext(self, train: TrainSection) -> Bitext:
        if self._bitext is None:
            self._bitext = Bitext.read(train.source, train.target)
        return self._bitext

    def source(self, split: Split, count: int | None = None) -> Sentences | None:
        """The source text, checked against the `count` sentences of the split's lists."""
        if self.experiment.split(split).source is None:
            return None
        return Sentences.from_lines(self._fitted(split, count)[0])

    def references(self, split: Split, count: int | None = None) -> References:
        return References(
            self._fitted(split, count)[-len(self.experiment.split(split).references) :]
        )

    def _paths(self, split: Split) -> list[Path]:
        section = self.experiment.split(split)
        return [*filter(None, [section.source]), *section.references]

    def _fitted(self, split: Split, count: int | None) -> list[list[str]]:
        nbest = self.experiment.split(split).nbest
        if count is None or nbest is None:
            return self._lines[split]
        texts = zip(self._lines[split], self._paths(split), strict=True)
        return [fit_to_list(lines, path, count, nbest) for lines, path in texts]
