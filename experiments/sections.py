"""The sections of an experiment file, each with its keys and their defaults."""

import math
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from rerank.alignment import Aligner
from rerank.baseline_decoder import Extractor, Search, TuningLoop
from rerank.baseline_decoder.phrase import PhraseExtractor, StackSearch
from rerank.baseline_decoder.phrase.stacks import MAX_DISTORTION
from rerank.baseline_decoder.phrase.table import MAX_PHRASE
from rerank.files import PathLike
from rerank.formats.reading import Reading
from rerank.metrics import Metric, get_metric
from rerank.ngram.classes import MAX_CLASSES
from rerank.plugins.metrics import resolve_metric
from rerank.plugins.supplies import Side
from rerank.processes import apart
from rerank.processes.apart import Limits
from rerank.syntax.origin import Origin
from rerank.tuning import DEFAULT_TUNER, Tuner, get_tuner, make_tuner

_STARTS = 8
_SECONDS_FOR_A_PLUGIN = 1800
# For each decoder model, the sides whose phrases must be well-formed in their trees.
_WELL_FORMED = {
    "hiero": (),
    "filtered": ("target",),
    "string-to-dependency": ("target",),
    "dependency-to-dependency": ("source", "target"),
    "phrase": (),
}
_CLASSES = 100
_PHRASE_FILES = ("phrase_table", "reordering_table", "dictionary")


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
    model: Literal[
        "hiero", "filtered", "string-to-dependency", "dependency-to-dependency", "phrase"
    ] = "hiero"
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
    max_words: Annotated[int, Field(ge=1, le=MAX_PHRASE)] = PhraseExtractor.max_words
    stack_size: Annotated[int, Field(ge=1, le=100_000)] = StackSearch.stack_size
    distortion_limit: Annotated[int, Field(ge=0, le=MAX_DISTORTION)] = StackSearch.distortion_limit
    lexicalised_reordering: bool = PhraseExtractor.lexicalised_reordering
    templates: bool = False
    word_classes: Annotated[int, Field(ge=2, le=MAX_CLASSES)] = _CLASSES
    phrase_table: File | None = None
    reordering_table: File | None = None
    dictionary: File | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in (*_PHRASE_FILES, "templates") if getattr(self, key)]
        if given and self.model != "phrase":
            raise ValueError(f'{given[0]} is for model = "phrase"')
        if self.reordering_table and not self.phrase_table:
            raise ValueError("a reordering_table goes with a phrase_table")
        if self.templates and self.phrase_table:
            raise ValueError("templates are learnt from [train], and not from a phrase_table")
        return self

    def phrase_extractor(self) -> PhraseExtractor:
        return PhraseExtractor(
            max_words=self.max_words,
            rules_per_source=self.rules_per_source,
            lexicalised_reordering=self.lexicalised_reordering,
            word_classes=self.word_classes if self.templates else None,
        )

    def stack_search(self) -> StackSearch:
        return StackSearch(**self.model_dump(include=set(StackSearch.__dataclass_fields__)))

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
    select: Literal["features", "columns"] = "features"
    isolate: bool = True
    time_limit: Annotated[float, Field(gt=0)] | None = None
    memory_limit: Annotated[float, Field(gt=0)] | None = None
    columns: Annotated[list[Annotated[str, AfterValidator(_known_column)]], OneOrMore] = Field(
        default_factory=list
    )

    def limits(self, is_installed: bool = False) -> Limits | None:
        """A feature's limits; None if it is to run in our own process."""
        if not (self.isolate and apart.IS_POSSIBLE):
            return None
        # An installed neural model may rightly take hours, and is not being debugged.
        seconds = self.time_limit or (math.inf if is_installed else _SECONDS_FOR_A_PLUGIN)
        return Limits(seconds, self.memory_limit)
