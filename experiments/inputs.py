"""An experiment's text files, read once and checked against each other before any long step."""

from functools import cached_property
from pathlib import Path

from rerank.bitext import Bitext
from rerank.cache import Cache
from rerank.experiments.config import Experiment, Split, TrainSection
from rerank.fingerprint import file_hash
from rerank.formats.companions import Companions
from rerank.progress import log
from rerank.references import References
from rerank.subwords import unmarked
from rerank.text import Sentences

SPLITS: tuple[Split, Split] = ("dev", "test")


def file_key(path: Path | None) -> str | None:
    return None if path is None else file_hash(path)


class Inputs:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.metric = experiment.metric.build(experiment.path.parent)
        self._bitext: Bitext | None = None
        self.companions: dict[Split, Companions] = {}
        for split in experiment.splits:
            own, remove = experiment.split(split), experiment.lists.remove
            self.companions[split] = Companions(own.nbest, own.references, own.source, remove)
        dev, *test = (companions.texts for companions in self.companions.values())
        if dev and [dev] == test:
            log.warning("dev and test are the same text, so test figures are not held out")

    @cached_property
    def train_key(self) -> str | None:
        if (train := self.experiment.train) is None:
            return None
        files = map(file_hash, (train.source, train.target))
        return Cache.key(*files, self.experiment.lists.remove, code=[Bitext, unmarked])

    def bitext(self, train: TrainSection) -> Bitext:
        if self._bitext is None:
            text, remove = Bitext.read(train.source, train.target), self.experiment.lists.remove
            if train.alignment and set(remove) - {"escapes"}:
                cause = "an alignment cannot be given for text whose subwords are to be joined"
                raise self.experiment.error(cause, "train", "alignment")
            self._bitext = Bitext(unmarked(text.source, remove), unmarked(text.target, remove))
        return self._bitext

    def source(self, split: Split, count: int | None = None) -> Sentences | None:
        """The text of the source file, checked against the `count` sentences of the lists."""
        return self._of(split).source(count)

    def references(self, split: Split, count: int | None = None) -> References:
        return self._of(split).references(count)

    def _of(self, split: Split) -> Companions:
        self.experiment.split(split)  # Refuses one that there is not.
        return self.companions[split]
