"""The experiment file."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from rerank import storage
from rerank.alignment import Aligner
from rerank.baseline_decoder import Extractor, Search, TuningLoop
from rerank.errors import RerankError
from rerank.experiments.toml_file import TomlFile
from rerank.files import PathLike
from rerank.formats.reading import Reading
from rerank.metrics import Metric, get_metric
from rerank.plugins.metrics import resolve_metric
from rerank.plugins.supplies import SIDES, Side
from rerank.progress import log
from rerank.syntax.origin import Origin
from rerank.tuning import DEFAULT_TUNER, Tuner, get_tuner, make_tuner

FORMAT_VERSION = 1

Split = Literal["dev", "test"]
_STARTS = 8
_READING_OF_SPLIT = ("allow_missing", "scores", "ids")
# For each decoder model, the sides whose phrases must be well-formed in their trees.
_WELL_FORMED = {
    "hiero": (),
    "filtered": ("target",),
    "string-to-dependency": ("target",),
    "dependency-to-dependency": ("source", "target"),
}


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""), path.expanduser())


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"{path} is a folder" if path.is_dir() else f"there is no file {path}")
    return path


def _known_tuner(name: str) -> str:
    get_tuner(name)
    return name


def _known_column(name: str) -> str:
    get_metric(name)
    return name


Place = Annotated[Path, Field(strict=False), AfterValidator(_beside_the_file)]
File = Annotated[Place, AfterValidator(_existing)]
Positive = Annotated[int, Field(ge=1)]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Files = Annotated[list[File], OneOrMore]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class TrainSection(Section):
    source: File
    target: File
    alignment: File | None = None


class SplitSection(Section):
    source: File | None = None
    references: Annotated[list[File], OneOrMore, Field(min_length=1)]
    nbest: File | None = None
    allow_missing: bool = False
    scores: File | None = None
    ids: File | None = None
    metric_scores: File | None = None


class ListsSection(Section):
    format: str | None = None
    per_sentence: Positive | None = None
    fields: dict[str, Annotated[list[str], OneOrMore]] = Field(default_factory=dict)
    id_pattern: str | None = None
    remove: Annotated[list[str], OneOrMore] = Field(default_factory=list)

    @model_validator(mode="after")
    def _valid(self) -> Self:
        Reading(**self.model_dump())
        return self


class AlignerSection(Section):
    model1_iterations: Positive = Aligner.model1_iterations
    hmm_iterations: Positive = Aligner.hmm_iterations

    def build(self) -> Aligner:
        return Aligner(**self.model_dump())


class LanguageModelSection(Section):
    order: Positive = 3
    text: File | None = None
    arpa: File | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.arpa and self.model_fields_set != {"arpa"}:
            raise ValueError("a model from an arpa file takes no order and no text")
        return self


class DecoderSection(Section):
    model: Literal["hiero", "filtered", "string-to-dependency", "dependency-to-dependency"] = (
        "hiero"
    )
    features: Annotated[list[Any], OneOrMore] = Field(default_factory=list)
    n: Positive = 1000
    language_models: Annotated[list[LanguageModelSection], Field(min_length=1)] = Field(
        default_factory=lambda: [LanguageModelSection()]
    )
    pop_limit: Annotated[int, Field(ge=1, le=100_000)] = Search.pop_limit
    max_span: Annotated[int, Field(ge=1, le=30)] = Search.max_span
    max_symbols: Annotated[int, Field(ge=1, le=15)] = Extractor.max_symbols
    max_gaps: Annotated[int, Field(ge=0, le=2)] = Extractor.max_gaps
    unaligned_edges: Annotated[int, Field(ge=0, le=5)] = Extractor.unaligned_edges
    fractional_counts: bool = Extractor.fractional_counts
    rules_per_source: Positive = Extractor.rules_per_source
    pass_known_words: bool = Search.pass_known_words
    rounds: Annotated[int, Field(ge=0)] = TuningLoop.rounds
    weights: File | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    optimizer: Annotated[str, AfterValidator(_known_tuner)] = "mert"

    def extractor(self) -> Extractor:
        return Extractor(
            **self.model_dump(include=set(Extractor.__dataclass_fields__)),
            well_formed=_WELL_FORMED[self.model],
            structures=self.model != "filtered",
        )

    def search(self) -> Search:
        return Search(**self.model_dump(include=set(Search.__dataclass_fields__)))


class SyntaxSection(Section):
    source_treebank: Files = Field(default_factory=list)
    source_model: File | None = None
    source_stanza: str | None = None
    source_parses: Files = Field(default_factory=list)
    source_head_rules: File | None = None
    target_treebank: Files = Field(default_factory=list)
    target_model: File | None = None
    target_stanza: str | None = None
    target_parses: Files = Field(default_factory=list)
    target_head_rules: File | None = None

    def origin(self, side: Side) -> Origin:
        return Origin(*(getattr(self, f"{side}_{field.name}") for field in fields(Origin)))


class MetricSection(Section):
    name: str = "bleu"
    tokenize: str = "13a"
    lowercase: bool = False

    def build(self, folder: PathLike = ".") -> Metric:
        return resolve_metric(self.name, self.tokenize, self.lowercase, folder)

    @model_validator(mode="after")
    def _known(self, info: ValidationInfo) -> Self:
        # A plugin is run once, when it is needed.
        if ".py" not in self.name:
            self.build((info.context or {}).get("folder", ""))
        return self


class TuningSection(Section):
    optimizer: str | None = None
    seeds: Positive = 5
    restarts: Positive | None = None
    average: Positive | None = None
    average_of: Literal["weights", "scores"] = "weights"
    weights: File | None = None
    freeze: Annotated[list[str], OneOrMore] = Field(default_factory=list)

    @property
    def name(self) -> str:
        """Whoever sets a number of starts and names no optimizer means MERT."""
        return self.optimizer or ("mert" if self.restarts or self.average else DEFAULT_TUNER)

    def build(self) -> Tuner:
        return make_tuner(self.name, _STARTS, self.restarts, self.average)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.build()
        return self


class BakeoffSection(Section):
    features: Annotated[list[Any] | None, OneOrMore] = None
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    folds: Annotated[int, Field(ge=2)] = 5
    repeats: Positive = 2
    min_gain: Annotated[float, Field(ge=0)] = 0.1
    columns: Annotated[list[Annotated[str, AfterValidator(_known_column)]], OneOrMore] = Field(
        default_factory=list
    )


class Experiment(Section):
    version: int = FORMAT_VERSION
    work: Place | None = None
    train: TrainSection | None = None
    dev: SplitSection
    test: SplitSection | None = None
    """Without it, held-out scores come from cross-validation."""
    lists: ListsSection = Field(default_factory=ListsSection)
    aligner: AlignerSection = Field(default_factory=AlignerSection)
    decoder: DecoderSection = Field(default_factory=DecoderSection)
    syntax: SyntaxSection = Field(default_factory=SyntaxSection)
    metric: MetricSection = Field(default_factory=MetricSection)
    tuning: TuningSection = Field(default_factory=TuningSection)
    bakeoff: BakeoffSection = Field(default_factory=BakeoffSection)

    _file: TomlFile = PrivateAttr()

    @classmethod
    def load(cls, path: PathLike) -> "Experiment":
        """Read and check an experiment file, or the `experiment.toml` in a folder."""
        file = TomlFile.read(Path(path, "experiment.toml") if Path(path).is_dir() else path)
        storage.check_version(file.data.get("version", FORMAT_VERSION), FORMAT_VERSION, file.path)
        file = _with_one_set_as_dev(file)
        experiment = file.validate(cls, {"folder": file.path.parent})
        experiment._file = file
        if experiment.test and (experiment.dev.source is None) != (experiment.test.source is None):
            lacking = "dev" if experiment.dev.source is None else "test"
            raise experiment.error(f"[{lacking}] has no source, but the other split has", lacking)
        for side in SIDES:
            if len(given := experiment.syntax.origin(side).parsers()) > 1:
                first, second = (f"{side}_{key}" for key in given[:2])
                raise experiment.error(f"give {first} or {second}, not both", "syntax", second)
        return experiment

    @classmethod
    def of_lists(
        cls,
        nbest: PathLike,
        references: Sequence[PathLike],
        source: PathLike | None = None,
        reading: Reading | None = None,
    ) -> "Experiment":
        """An experiment on one set of lists, with no file of its own."""
        reading = reading or Reading()
        for path in filter(None, [nbest, *references, source, reading.scores, reading.ids]):
            if not Path(path).is_file():
                raise RerankError("there is no such file, and a pipe cannot be read twice", path)
        own = {key: getattr(reading, key) for key in ListsSection.model_fields}
        own |= {"remove": list(reading.remove)}
        own |= {"fields": {role: list(names) for role, names in reading.fields.items()}}
        dev = {"nbest": nbest, "references": list(references), "source": source}
        dev |= {key: getattr(reading, key) for key in _READING_OF_SPLIT}
        experiment = cls.model_validate({"dev": dev, "lists": own, "work": f"{nbest}.work"})
        # Features and metrics are then named from the current folder, as on the command line.
        experiment._file = TomlFile(Path(Path(nbest).name), [], {})
        return experiment

    @property
    def splits(self) -> tuple[Split, ...]:
        return ("dev", "test") if self.test else ("dev",)

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def work_folder(self) -> Path:
        """Where results are cached: by default `NAME.work` beside `NAME.toml`."""
        return self.work or self.path.with_suffix(".work")

    def files(self) -> list[Path]:
        """The experiment file and its texts, lists and treebanks."""
        sections = (self.train, self.dev, self.test, self.syntax)
        values = [value for section in sections for _, value in section or ()]
        flat = [
            item for value in values for item in (value if isinstance(value, list) else [value])
        ]
        return [self.path, *(item for item in flat if isinstance(item, Path))]

    def split(self, name: Split) -> SplitSection:
        if (section := self.dev if name == "dev" else self.test) is None:
            raise self.error("the experiment has one set, which goes by the name dev")
        return section

    def reading(self, name: Split) -> Reading:
        own = self.split(name).model_dump(include=set(_READING_OF_SPLIT))
        return Reading(**self.lists.model_dump(), **own)

    def error(self, cause: str, *keys: str | int) -> RerankError:
        """An error at the line of a key."""
        return RerankError(cause, self.path, self._file.line_of(keys))

    def overriding(self, section: str, **values: Any) -> "Experiment":
        """A copy with other values in one section. None leaves a value as it is."""
        given = {key: value for key, value in values.items() if value is not None}
        return self.model_copy(update={section: getattr(self, section).model_copy(update=given)})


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
    return TomlFile(
        file.path, file.lines, rest | {"dev": sets[next(iter(sets))]}, {"dev": next(iter(sets))}
    )
