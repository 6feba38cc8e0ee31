"""The sections of an experiment file, each with its keys and their defaults."""

import math
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    model_validator,
)

from rerank.expansion.defaults import COUNT, MOST_NEW
from rerank.formats.common.options import ReadOptions
from rerank.metrics import Metric
from rerank.metrics.registry import get_metric
from rerank.models.alignment import Aligner
from rerank.models.syntax.origin import Origin
from rerank.plugins.metric_specs import resolve_metric
from rerank.plugins.needs import Side
from rerank.runtime.files import PathLike
from rerank.runtime.processes import isolation
from rerank.runtime.processes.isolation import ResourceLimits
from rerank.runtime.settings import (
    File,
    FileOrFolder,
    Files,
    OneOrMore,
    Positive,
    Section,
)
from rerank.tuning import DEFAULT_TUNER, Tuner, make_tuner

Selection = Literal["screened", "greedy", "all"]
_Tops = Annotated[
    list[Annotated[int, Field(ge=2)]],
    BeforeValidator(lambda value: [value] if type(value) is int else value),
]

_STARTS = 8
_HALVES, _FEWEST_HALVES = 16, 6
_SECONDS_FOR_A_PLUGIN = 1800


def _known_column(name: str) -> str:
    get_metric(name)
    return name


def _flag_or_count(value: object) -> object:
    if not (isinstance(value, int) and 0 <= value <= MOST_NEW):
        raise ValueError(f"expand takes true, false, or a number of candidates up to {MOST_NEW:,}")
    return value


class TrainSection(Section):
    source: File
    target: File
    alignment: File | None = None


class SplitSection(Section):
    source: FileOrFolder | None = None
    references: Annotated[list[FileOrFolder], OneOrMore] = Field(default_factory=list)
    """A metric that is a file of scores needs none."""
    nbest: FileOrFolder | None = None
    allow_missing: bool = False
    scores: File | list[File] | None = None
    ids: File | None = None
    metric_scores: File | None = None
    groups: File | None = None


class ListsSection(Section):
    format: str | None = None
    per_sentence: Positive | None = None
    fields: dict[str, Annotated[list[str], OneOrMore]] = Field(default_factory=dict)
    id_pattern: str | None = None
    remove: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    group_pattern: str | None = None
    drop: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    keep: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    file_order: bool = False
    reference_format: str | None = None
    source_format: str | None = None
    expand: Annotated[bool | int, BeforeValidator(_flag_or_count)] = False

    @property
    def new_candidates(self) -> int | None:
        """The most that expansion adds to a list; None if the lists are not to be expanded."""
        return {True: COUNT, False: None}[self.expand] if type(self.expand) is bool else self.expand

    def reading(self) -> dict[str, Any]:
        """The keys that `ReadOptions` takes."""
        return self.model_dump(exclude={"expand"})

    @model_validator(mode="after")
    def _valid(self) -> Self:
        ReadOptions(**self.reading())
        return self


class AlignerSection(Section):
    model1_iterations: Positive = Aligner.model1_iterations
    hmm_iterations: Positive = Aligner.hmm_iterations

    def build(self) -> Aligner:
        return Aligner(**self.model_dump())


class SyntaxSection(Section):
    source_treebank: Files = Field(default_factory=list)
    source_model: File | None = None
    source_stanza: str | None = None
    source_parses: Files = Field(default_factory=list)
    source_head_rules: File | None = None
    source_function_heads: bool | None = None
    source_specific_tags: bool | None = None
    target_treebank: Files = Field(default_factory=list)
    target_model: File | None = None
    target_stanza: str | None = None
    target_parses: Files = Field(default_factory=list)
    target_head_rules: File | None = None
    target_function_heads: bool | None = None
    target_specific_tags: bool | None = None

    def origin(self, side: Side) -> Origin:
        return Origin(*(getattr(self, f"{side}_{field.name}") for field in fields(Origin)))


class MetricSection(Section):
    name: str = "bleu"
    tokenize: str | None = None
    """By default the metric's own: `none` for WER, and else `13a`."""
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
    resamples: Annotated[int, Field(ge=0)] | None = None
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

    @property
    def halves(self) -> int:
        """How many halves of dev are tuned on. The protocol of Och et al. tunes on all of it."""
        if self.resamples is not None:
            return self.resamples
        return 0 if self.average_of == "scores" else max(_HALVES, self.seeds + self.seeds % 2)

    def build(self) -> Tuner:
        return make_tuner(self.name, _STARTS, self.restarts, self.average)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.build()
        if self.halves % 2 or 0 < self.halves < _FEWEST_HALVES:
            raise ValueError(f"resamples must be 0, or an even number from {_FEWEST_HALVES}")
        if self.halves and self.average_of == "scores":
            raise ValueError('average_of = "scores" tunes on all of dev, so resamples must be 0')
        return self


class BakeoffSection(Section):
    features: Annotated[list[Any] | None, OneOrMore] = None
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    folds: Annotated[int, Field(ge=2)] = 5
    repeats: Positive = 2
    selection: Selection | None = None
    min_gain: Annotated[float, Field(ge=0)] = 0.1
    select: Literal["features", "columns"] = "features"
    feature_seeds: Positive = 1
    gain: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    isolate: bool = True
    time_limit: Annotated[float, Field(gt=0)] | None = None
    memory_limit: Annotated[float, Field(gt=0)] | None = None
    columns: Annotated[list[Annotated[str, AfterValidator(_known_column)]], OneOrMore] = Field(
        default_factory=list
    )

    def limits(self, is_installed: bool = False) -> ResourceLimits | None:
        """A feature's limits; None if it is to run in our own process."""
        if not (self.isolate and isolation.IS_POSSIBLE):
            return None
        # An installed neural model may rightly take hours, and is not being debugged.
        seconds = self.time_limit or (math.inf if is_installed else _SECONDS_FOR_A_PLUGIN)
        return ResourceLimits(seconds, self.memory_limit)


class CascadeSection(Section):
    features: Annotated[list[Any], OneOrMore] = Field(default_factory=list)
    top: _Tops = Field(default_factory=lambda: [2, 4, 8], min_length=1)
