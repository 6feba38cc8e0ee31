"""The experiment file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field, PrivateAttr

from rerank.baseline_decoder.registry import DecoderSection
from rerank.data.answers import located
from rerank.experiments.config.sections import (
    READING_OF_SPLIT,
    AlignerSection,
    BakeoffSection,
    CascadeSection,
    ListsSection,
    MetricSection,
    SplitSection,
    SyntaxSection,
    TrainListsSection,
    TrainSection,
    TuningSection,
)
from rerank.experiments.config.toml_file import TomlFile
from rerank.formats.common.options import ReadOptions
from rerank.formats.m2 import default_metric
from rerank.models.pretrained.search import Generation
from rerank.plugins.metric_specs import absolute_spec, reads_labels, with_labels
from rerank.plugins.needs import SIDES
from rerank.plugins.paths import paths_in, paths_named
from rerank.plugins.rankers import as_ranker
from rerank.reranking.scored import Split
from rerank.runtime import storage
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.outputs import protect
from rerank.runtime.progress import log
from rerank.runtime.settings import Place, Section

FORMAT_VERSION = 1


@checked
class Experiment(Section):
    """A checked experiment file, with one attribute for each of its sections.

    A function that takes an experiment also takes the path of its file. Load it yourself to change
    a setting first.

    Example:
        >>> from rerank.experiments import Experiment
        >>> experiment = Experiment.load("rerank-demo").overriding("tuning", resamples=4)
        >>> experiment.splits, experiment.tuning.resamples, experiment.work_folder.name
        (('dev', 'test'), 4, 'experiment.work')
    """

    version: int = FORMAT_VERSION
    """The version of the experiment file format."""
    work: Place | None = None
    """The work folder, which holds the cache, the recorded runs and the results. For `NAME.toml`
    the default is `NAME.work` beside it.
    """
    train: TrainSection | None = None
    """The parallel text on which the decoder, the aligner and the features are trained. If the
    lists are given, it is optional, and features that need it are skipped.
    """
    train_lists: TrainListsSection = Field(default_factory=TrainListsSection)
    """Lists from the same system as dev's, with references or labels, for features that learn from
    lists. If the built-in decoder makes dev's lists, it makes these from `[train]` by default.
    """
    dev: SplitSection
    """The dev set, on which weights are tuned and features are chosen."""
    test: SplitSection | None = None
    """The test set, which is scored only for the results. Without it, held-out scores come from
    cross-validation on the dev set.
    """
    lists: ListsSection = Field(default_factory=ListsSection)
    """How the lists of both sets are read, and whether they are expanded."""
    aligner: AlignerSection = Field(default_factory=AlignerSection)
    """The built-in word aligner. It aligns the training text, and any lists that have no word
    alignments of their own.
    """
    decoder: DecoderSection = Field(default_factory=DecoderSection)
    """The built-in decoder, which makes the lists if there is no `nbest` and no `[generate]`."""
    generate: Generation | None = None
    """A Hugging Face model that makes the lists instead of the built-in decoder. Each set then
    needs a `source`, and there can be no `nbest` and no `[decoder]`.
    """
    syntax: SyntaxSection = Field(default_factory=SyntaxSection)
    """The tagger and parser for each language. They run only if a feature or the decoder needs tags
    or trees.
    """
    metric: MetricSection = Field(default_factory=MetricSection)
    """The metric that is used both for tuning and for the results."""
    tuning: TuningSection = Field(default_factory=TuningSection)
    """How the weights for reranking are tuned. The baseline and every feature get the same
    settings.
    """
    bakeoff: BakeoffSection = Field(default_factory=BakeoffSection)
    """Which features a bake-off tests, and how it combines them."""
    cascade: CascadeSection = Field(default_factory=CascadeSection)
    """A second stage of a bake-off, in which slow features score only the best few candidates of
    each sentence.
    """

    _file: TomlFile = PrivateAttr()
    _has_flags: bool = PrivateAttr(default=False)

    @classmethod
    def load(cls, path: PathLike, metric: str | None = None) -> "Experiment":
        """Read and check an experiment file.

        Args:
            path: The file, or a folder that holds `experiment.toml`.
            metric: The name of a metric to use in place of the file's own.
        """
        file = _read(Path(path))
        storage.check_version(file.data.get("version", FORMAT_VERSION), FORMAT_VERSION, file.path)
        file = _with_one_set_as_dev(file)
        if isinstance(train := file.data.get("train"), dict) and "nbest" in train:
            cause = "[train] is parallel text; give training lists under [train_lists]"
            raise RerankError(cause, file.path, file.line_of(["train", "nbest"]))
        experiment = file.validate(cls, {"folder": file.path.parent})
        experiment._file = file
        if "name" not in experiment.metric.model_fields_set:
            metric = metric or default_metric(experiment.dev.references)
        (experiment := experiment.overriding("metric", name=metric)).check_references()
        if experiment.test and (experiment.dev.source is None) != (experiment.test.source is None):
            lacking = "dev" if experiment.dev.source is None else "test"
            raise experiment.error(f"[{lacking}] has no source, but the other split has", lacking)
        if experiment.generate and (experiment.dev.nbest or "decoder" in file.data):
            other = "nbest" if experiment.dev.nbest else "[decoder]"
            raise experiment.error(f"give [generate] or {other}, not both", "generate")
        if experiment.generate and experiment.dev.source is None:
            raise experiment.error("[generate] needs a source in each split", "generate")
        own = experiment.train_lists
        can_make = own.source and own.references and not experiment.dev.nbest
        if (own.source or own.references) and not (own.nbest or can_make):
            cause = "[train_lists] needs nbest, or a source and references if dev has no nbest"
            raise experiment.error(cause, "train_lists")
        for side in SIDES:
            origin = experiment.syntax.origin(side)
            if len(given := origin.parsers()) > 1:
                first, second = (f"{side}_{key}" for key in given[:2])
                raise experiment.error(f"give {first} or {second}, not both", "syntax", second)
            for key in ("function_heads", "specific_tags"):
                if getattr(origin, key) and (origin.parses or not origin.treebank):
                    cause = f"{side}_{key} converts a {side}_treebank, and no other syntax"
                    raise experiment.error(cause, "syntax", f"{side}_{key}")
        return experiment

    @classmethod
    def of_lists(
        cls,
        nbest: PathLike,
        references: Sequence[PathLike],
        source: PathLike | None = None,
        reading: ReadOptions | None = None,
    ) -> "Experiment":
        """Make an experiment on one set of lists, with no experiment file.

        Its held-out scores come from cross-validation, and its work folder is `NBEST.work`.

        Args:
            nbest: The file of n-best lists.
            references: The reference files.
            source: The file of source sentences.
            reading: The settings for reading those files.
        """
        reading = reading or ReadOptions()
        for path in filter(
            None, [nbest, *references, source, *reading.score_files, reading.ids, reading.groups]
        ):
            if not (Path(path).is_file() or Path(path).is_dir()):
                raise RerankError("there is no such file, and a pipe cannot be read twice", path)
        options = _lists_settings(reading)
        dev = {"nbest": nbest, "references": list(references), "source": source}
        dev |= {key: getattr(reading, key) for key in READING_OF_SPLIT}
        place = Path(nbest) if Path(nbest).name not in ("", "..") else Path(nbest).resolve()
        experiment = cls.model_validate({"dev": dev, "lists": options, "work": f"{place}.work"})
        # Features and metrics are then named from the current folder, as on the command line.
        experiment._file = TomlFile(Path(place.name), [], {})
        experiment._has_flags = True
        return experiment.overriding("metric", name=default_metric(references))

    @property
    def metric_in_use(self) -> MetricSection:
        has_labels = "label" in self.lists.fields or not self.dev.references
        return self.metric.model_copy(update={"name": with_labels(self.metric.name, has_labels)})

    def check_references(self) -> None:
        """Only given lists, with their labels as the metric, can do without."""
        is_given = reads_labels(self.metric_in_use.name)
        for name in self.given_sets:
            if not self.split(name).references and not (is_given and self.split(name).nbest):
                raise self.error(f"[{name}] lacks the key 'references'", name)

    @property
    def splits(self) -> tuple[Split, ...]:
        """The names of its splits: `dev`, and `test` if it has one."""
        return ("dev", "test") if self.test else ("dev",)

    @property
    def given_sets(self) -> tuple[Split, ...]:
        """`splits`, and `train_lists` if files are named for those."""
        is_named = self.train_lists.nbest or self.train_lists.source
        return (*self.splits, "train_lists") if is_named else self.splits

    @property
    def training(self) -> list[str]:
        """The needs `train` and `train_lists`, as far as it can meet them."""
        is_decoded = self.train and not (self.dev.nbest or self.generate)
        has = {"train": self.train, "train_lists": is_decoded or "train_lists" in self.given_sets}
        return [need for need, is_met in has.items() if is_met]

    @property
    def has_flags(self) -> bool:
        """Whether settings for reading its lists were given in this call, and not stored."""
        return self._has_flags

    @property
    def path(self) -> Path:
        """The path of the experiment file."""
        return self._file.path

    @property
    def work_folder(self) -> Path:
        """Where results are cached: by default `NAME.work` beside `NAME.toml`."""
        return self.work or self.path.with_suffix(".work")

    def files(self) -> list[Path]:
        """The experiment file and its texts, lists, treebanks and tables."""
        return [self.path, *paths_in(self.model_dump(exclude={"work"}))]

    def protect_files(self) -> None:
        """Keep the call from writing over any file that it names, used or not."""
        specs: list[Any] = [self.bakeoff.features, self.cascade.features, self.bakeoff.columns]
        specs += [[self.metric.name, self.tuning.optimizer, self.generate and self.generate.model]]
        protect(*self.files(), *paths_named(specs, self.path.parent))

    def split(self, name: Split) -> SplitSection:
        section: SplitSection | None = getattr(self, name)
        if section is None:
            raise self.error("the experiment has one set, which goes by the name dev")
        return section

    def reading(self, name: Split) -> ReadOptions:
        options = self.split(name).model_dump(include=READING_OF_SPLIT)
        options["answer"] = located(self.lists.answer, self.path.parent)
        return ReadOptions(**self.lists.reading() | options)

    def reading_with(self, flags: ReadOptions) -> "Experiment":
        """A copy in which the given options take the place of the file's, or add to them."""
        given = {key: value for key, value in _lists_settings(flags).items() if value}
        if flags.remove:
            given["remove"] = list(dict.fromkeys([*self.lists.remove, *flags.remove]))
        if flags.fields:
            given["fields"] = self.lists.fields | given["fields"]
        experiment = self.overriding("lists", **given)
        experiment._has_flags = bool(given)
        for split in self.given_sets if flags.allow_missing else ():
            experiment = experiment.overriding(split, allow_missing=True)
        return experiment

    def error(self, cause: str, *keys: str | int) -> RerankError:
        """An error at the line of a key."""
        return RerankError(cause, self.path, self._file.line_of(keys))

    def with_settings(self, settings: dict[str, Any]) -> "Experiment":
        """An experiment in the same place and work folder, but with these sections."""
        data = {**settings, "work": self.work_folder.absolute()}
        experiment = self.model_validate(data, context={"folder": self.path.parent})
        experiment._file = TomlFile(self.path, [], {})
        return experiment

    def with_ranker(self, ranker: Any) -> "Experiment":
        """With a tuner's name, a file or a `Ranker` in place of its own. None changes nothing."""
        if isinstance(ranker, str | os.PathLike):
            ranker = absolute_spec(os.fspath(ranker))
        elif ranker is not None:
            ranker = as_ranker(ranker)
        return self.overriding("tuning", optimizer=ranker)

    def overriding(self, section: str, **values: Any) -> "Experiment":
        """A copy with other values in one section. The new values are not validated.

        Args:
            section: The section's name, such as `tuning`.
            **values: The new values by key. None leaves a value as it is.
        """
        given = {key: value for key, value in values.items() if value is not None}
        return self.model_copy(update={section: getattr(self, section).model_copy(update=given)})


def as_experiment(given: Experiment | PathLike) -> Experiment:
    return given if isinstance(given, Experiment) else Experiment.load(given)


def _lists_settings(reading: ReadOptions) -> dict[str, Any]:
    settings = {key: getattr(reading, key) for key in ListsSection().reading()}
    settings |= {key: list(value) for key, value in settings.items() if isinstance(value, tuple)}
    return settings | {"fields": {role: list(names) for role, names in reading.fields.items()}}


def was_tried_as_list(path: Path, work: Path | None = None) -> bool:
    """Whether it is no experiment file, and has a work folder, as a list that stood in for one."""
    is_file = path.suffix == ".toml" or (path / "experiment.toml").exists()
    return not is_file and (work or Path(f"{path}.work")).is_dir()


def work_folder(place: Experiment | PathLike) -> Path:
    """That of an experiment, or of a list that stood in for one; or a work folder itself."""
    if isinstance(place, Experiment):
        place.protect_files()
        return place.work_folder
    path = Path(place)
    if was_tried_as_list(path):
        return Path(f"{path}.work")
    if path.is_dir() and not (path / "experiment.toml").exists():
        if not any((path / name).is_dir() for name in ("runs", "cache")):
            raise RerankError("it has no experiment.toml, and is no work folder", path)
        return path
    # Only `work` is read, since results can be looked at where the data is not.
    file = _read(path)
    if not isinstance(work := file.data.get("work", file.path.stem + ".work"), str):
        raise RerankError("work must be a path", file.path, file.line_of(["work"]))
    protect(*paths_named(file.data | {"work": None}, file.path.parent))
    return file.path.parent / Path(work).expanduser()


def _read(path: Path) -> TomlFile:
    file = TomlFile.read(path / "experiment.toml" if path.is_dir() else path)
    if "sets" in file.data:
        cause = "[sets] makes this a suite, which is for `try` and `bakeoff`; give an experiment"
        raise RerankError(cause, file.path, file.line_of(["sets"]))
    return file


def _with_one_set_as_dev(file: TomlFile) -> TomlFile:
    """Weights carry over only between lists of one system, so a split that lacks them is no use."""
    sets = {name: file.data[name] for name in ("dev", "test") if name in file.data}
    listed = [name for name, keys in sets.items() if isinstance(keys, dict) and "nbest" in keys]
    if len(sets) == 2 and len(listed) == 1:
        log.warning("%s: only [%s] has an nbest, so the other set is not used", file.path, *listed)
        sets = {name: sets[name] for name in listed}
    if len(sets) != 1:
        return file
    rest = {key: value for key, value in file.data.items() if key not in ("dev", "test")}
    ((name, keys),) = sets.items()
    return TomlFile(file.path, file.lines, rest | {"dev": keys}, {"dev": name})
