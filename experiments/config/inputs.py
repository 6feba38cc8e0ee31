"""An experiment's text files, read once and checked against each other before any long step."""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rerank.data.answers import plugin_file
from rerank.data.bitext import Bitext
from rerank.data.groups import group_numbers
from rerank.data.lists import NBestLists
from rerank.data.references import LabelSource, References
from rerank.data.text import Sentences
from rerank.experiments.config.experiment import Experiment
from rerank.formats.common.attempts import Attempt, attempt, attempting
from rerank.formats.common.list_file import Read
from rerank.formats.common.options import MOSES_STYLE, ReadOptions
from rerank.formats.companions import Companions
from rerank.formats.groups import groups_of
from rerank.formats.reader import list_format, note_lists, read_with_references, reader_of
from rerank.formats.readings import tried
from rerank.formats.texts import read_bitext
from rerank.reranking.scored import Split
from rerank.runtime import storage
from rerank.runtime.arrays import Array
from rerank.runtime.cache import Cache
from rerank.runtime.errors import RerankError
from rerank.runtime.files import file_hash
from rerank.runtime.progress import log
from rerank.tuning import Ranker

SPLITS: tuple[Split, Split] = ("dev", "test")
_HOT = ("lists", "statistics")
_GROW_WITH_LISTS = (*_HOT, "scores", "alignment", "phrases", "derivations")


class Inputs:
    def __init__(self, experiment: Experiment) -> None:
        experiment.protect_files()
        self.experiment = experiment
        self.cache = Cache(experiment.work_folder.absolute() / "cache", _GROW_WITH_LISTS, _HOT)
        self.metric = experiment.metric_in_use.build(experiment.path.parent)
        experiment.check_references()
        self.companions: dict[Split, Companions] = {}
        self.answer: str | None = experiment.reading("dev").answer
        """The rule that finds the answers, once dev's lists are loaded."""
        self._unused: dict[Split, list[str]] = {}
        for split in experiment.given_sets:
            read = partial(self._companions, split)
            if experiment.split(split).nbest is None:
                self.companions[split] = tried(read, experiment.reading(split), strict=False).value
                continue
            try:
                with attempting(Attempt()):  # They are read again with the lists.
                    self.companions[split] = read(experiment.reading(split))
            except RerankError:
                self.lists(split)
        if streams := [
            s for t in self.companions["dev"].texts if t.role == "reference" for s in t.streams
        ]:
            self.metric = self.metric.suited_to(References([[line for s in streams for line in s]]))
        train = experiment.train
        if (
            train
            and train.alignment
            and set(experiment.lists.remove) - {"escapes", "decomposition"}
        ):
            cause = "an alignment cannot be given for text whose subwords are to be joined"
            raise experiment.error(cause, "train", "alignment")
        dev, *test = ([t.streams for t in self.companions[s].texts] for s in experiment.splits)
        if dev and [dev] == test:
            log.warning("dev and test are the same text, so test figures are not held out")

    def _companions(self, split: Split, reading: ReadOptions) -> Companions:
        own = self.experiment.split(split)
        return Companions.read(own.nbest, own.references, own.source, reading, self._labels(split))

    def lists(self, split: Split) -> tuple[str, NBestLists, References]:
        """The given lists with their source, under their key, and their references."""
        # Groups come later, so that giving them reads no list again.
        reading = replace(
            self.experiment.reading(split), groups=None, group_pattern=None, order=None
        )
        found = tried(partial(self._lists, split), reading, strict=False)
        self.companions[split], key, lists, references = found.value
        self._unused[split] = found.unused
        return key, lists, references

    def _lists(
        self, split: Split, reading: ReadOptions
    ) -> tuple[Companions, str, NBestLists, References]:
        path, cache = self.experiment.split(split).nbest, self.cache
        assert path is not None
        companions = self._companions(split, reading)
        reading, expected = companions.reading, companions.expected
        given = vars(replace(reading, scores=None)).values()
        settings = [file_hash(value) if isinstance(value, Path) else value for value in given]
        if file := plugin_file(reading.answer):
            settings.append(file_hash(file))
        settings += [(file.name, file_hash(file)) for file in reading.score_files]
        key = Cache.key(file_hash(path), settings, code=[read_with_references])
        format = cache.note(key, partial(list_format, path, reading))
        # A list with ||| is read the same whatever the other files hold.
        told = vars(expected) | {"counts": repr(expected.counts), "file": None}
        key = Cache.key(key, None if format in MOSES_STYLE else told, code=[reader_of(format)])

        def read() -> tuple[Any, ...]:
            found = read_with_references(path, reading, expected)
            attempt().texts.pop()
            return found.lists, found.references, found.labels, found.notes, sorted(attempt().used)

        stored = cache.get("lists", None if storage.is_stored(path) else key, read, split)
        lists, inside, labels, notes, used = stored
        attempt().used.update(map(tuple, used))
        note_lists(lists, str(path), notes)
        # The experiment's own annotators serve both splits, and the saved reranker.
        bare = replace(lists, syntax=None, source_syntax=None)
        key = cache.by_content(key, lambda: lists)
        whole, references = companions.completed(Read(bare, inside, labels=labels))
        key = key if whole.source is bare.source else Cache.key(key, whole.source)
        return companions, key, whole, references

    def check_options(self) -> None:
        """Once the lists are read. An option may be for one split, or for the training text."""
        unused = [set(self._unused[s]) for s in self.experiment.splits if s in self._unused]
        if len(unused) < len(self.experiment.splits):
            return
        for message in sorted(set.intersection(*unused)):
            is_for_training = not message.startswith(("--format", "--per-", "--id"))
            # A column to keep may be a plugin's.
            if (self.experiment.train and is_for_training) or message.startswith("--keep"):
                continue
            if self.experiment.has_flags:
                raise RerankError(message)
            # Experiment files and recorded runs of every release must still open.
            log.warning("%s: %s", self.experiment.path, message)

    @cached_property
    def ranker(self) -> Ranker:
        return self.experiment.tuning.build()

    def _labels(self, split: Split) -> LabelSource | None:
        """Each split has its own."""
        labels, file = self.metric.labels, self.experiment.split(split).metric_scores
        if labels and file:
            return replace(labels, file=str(file))
        if file:
            cause = "[%s] metric_scores is not used, as the metric is %s"
            log.info(cause, split, self.metric.name)
        if labels and labels.file and self.experiment.test:
            raise self.experiment.error(f"the metric needs metric_scores in [{split}]", split)
        return labels

    @cached_property
    def train_key(self) -> str | None:
        if (train := self.experiment.train) is None:
            return None
        files = map(file_hash, (train.source, train.target))
        key = Cache.key(*files, vars(self._train_reading), code=[read_bitext])
        return self.cache.by_content(key, lambda: self.bitext)

    @cached_property
    def bitext(self) -> Bitext:
        """The training text, which the experiment must have."""
        train = self.experiment.train
        assert train is not None
        return read_bitext(train.source, train.target, self._train_reading)

    @property
    def _train_reading(self) -> ReadOptions:
        """The options for sources and references, less those that only one set can have."""
        keys = {
            "remove",
            "fields",
            "records",
            "encoding",
            "file_order",
            "reference_format",
            "source_format",
        }
        return ReadOptions(**self.experiment.lists.model_dump(include=keys))

    def source(self, split: Split, count: int | None = None) -> Sentences | None:
        """The text of the source file, checked against the `count` sentences of the lists."""
        return self._of(split).source(count)

    def references(self, split: Split, count: int | None = None) -> References:
        return self._of(split).references(count)

    def groups(self, split: Split) -> Array:
        """A number for each sentence, where the decoder is to make the lists."""
        ids = list(map(str, range(len(self.references(split)))))
        return group_numbers(groups_of(ids, self.experiment.reading(split)), len(ids))

    def _of(self, split: Split) -> Companions:
        self.experiment.split(split)  # Refuses one that there is not.
        return self.companions[split]
