"""The sections of an experiment file, each with its keys and their defaults."""

import dataclasses
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    create_model,
    field_serializer,
    field_validator,
    model_validator,
)

from rerank.expansion.defaults import COUNT, MOST_NEW
from rerank.formats.common.options import ReadOptions
from rerank.metrics import Metric
from rerank.metrics.registry import get_metric
from rerank.models.alignment import Aligner
from rerank.models.syntax.origin import Origin
from rerank.plugins.metric_specs import PYTHON_FILE, resolve_metric
from rerank.plugins.needs import Side
from rerank.plugins.rankers import as_ranker
from rerank.reranking.resampling import FOLDS, HALVES, REPEATS
from rerank.reranking.selection import MIN_GAIN, Selection
from rerank.runtime.files import PathLike
from rerank.runtime.processes import isolation
from rerank.runtime.processes.isolation import ResourceLimits
from rerank.runtime.settings import File, FileOrFolder, Files, OneOrMore, Positive, Section
from rerank.tuning import DEFAULT_TUNER, Ranker

_Names = Annotated[list[str], OneOrMore]
_Tops = Annotated[
    list[Annotated[int, Field(ge=2)]],
    BeforeValidator(lambda value: [value] if type(value) is int else value),
]

_FEWEST_HALVES = 6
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
    """The source side of the parallel training text."""
    target: File
    """The target side of the training text, line by line."""
    alignment: File | None = None
    """Your own word alignments, to use instead of the built-in aligner. Each line holds links such
    as `0-0 1-2`, with the source position first.
    """


class SplitSection(Section):
    source: FileOrFolder | None = None
    """The source sentences. With `nbest` they are optional, and features that need them are
    skipped. If one set has a source, both must.
    """
    references: Annotated[list[FileOrFolder], OneOrMore] = Field(default_factory=list)
    """The reference files. They are required, unless `nbest` is given and the metric is `scores`,
    the mean label.
    """
    nbest: FileOrFolder | None = None
    """The n-best lists, in any format. Without them, the built-in decoder or the model under
    `[generate]` makes the lists.
    """
    metric_scores: File | None = None
    """A file with each candidate's label, for the metric `scores`, if the lists have no column of
    labels.
    """
    # The settings of `ReadOptions` that each set has for itself.
    allow_missing: bool = False
    scores: File | list[File] | None = None
    ids: File | None = None
    groups: File | None = None


class TrainListsSection(SplitSection):
    folds: Annotated[int, Field(ge=2)] = 4
    """The number of parts in which the built-in decoder translates its own training text. Each is
    translated by a system that was trained without it.
    """
    sentences: Positive = 20_000
    """The most sentences that the built-in decoder translates. They are drawn at random."""
    n: Annotated[int, Field(ge=2)] = 50
    """The number of candidates in each of the built-in decoder's training lists."""


def _key_for(setting: dataclasses.Field[Any]) -> tuple[Any, Any]:
    """The type and the default of a setting of `ReadOptions`, as an experiment file has it."""
    if setting.default == ():
        return _Names, Field(default_factory=list)
    if setting.default_factory is dict:
        return dict[str, _Names], Field(default_factory=dict)
    return Positive | None if setting.type == int | None else setting.type, setting.default


READING_OF_SPLIT = {"allow_missing", "scores", "ids", "groups"}
_READING_OF_LISTS: dict[str, Any] = {
    setting.name: _key_for(setting)
    for setting in dataclasses.fields(ReadOptions)
    if setting.name not in {*READING_OF_SPLIT, "allow_gaps"}
}
_Reading: Any = create_model("_Reading", __base__=Section, **_READING_OF_LISTS)


class ListsSection(_Reading):  # type: ignore[misc]
    """The other settings of `ReadOptions`, which both sets share, and expansion."""

    expand: Annotated[bool | int, BeforeValidator(_flag_or_count)] = False
    """Whether to also evaluate expanded lists, which have new candidates made by recombining parts
    of the given ones. A number, up to 1,000, is the most new candidates for each sentence. `true`
    means 50.
    """
    expand_cautious: bool | None = None
    """Whether to reject a new candidate that mixes two wordings or lowers the expected chrF. By
    default that is done if dev's candidates differ in word order, as translations do.
    """

    @property
    def new_candidates(self) -> int | None:
        """The most that expansion adds to a list; None if the lists are not to be expanded."""
        return {True: COUNT, False: None}[self.expand] if type(self.expand) is bool else self.expand

    def reading(self) -> dict[str, Any]:
        """The keys that `ReadOptions` takes."""
        return {key: getattr(self, key) for key in _READING_OF_LISTS}

    @model_validator(mode="after")
    def _valid(self) -> Self:
        ReadOptions(**self.reading())
        return self


class AlignerSection(Section):
    model1_iterations: Positive = Aligner.model1_iterations
    """The number of EM iterations for IBM Model 1, which is trained first."""
    hmm_iterations: Positive = Aligner.hmm_iterations
    """The number of EM iterations for the HMM alignment model, which is trained next."""

    def build(self) -> Aligner:
        return Aligner(**self.model_dump())


class SyntaxSection(Section):
    source_treebank: Files = Field(default_factory=list)
    """Treebanks of the source language, in CoNLL-U or brackets. The built-in tagger and parser are
    trained on them.
    """
    source_model: File | None = None
    """A tagger and parser for the source language that `rerank syntax train` wrote."""
    source_stanza: str | None = None
    """Use Stanza for the source language. Give a language code, or a folder of Stanza models."""
    source_parses: Files = Field(default_factory=list)
    """Your own parses of the source sentences, in CoNLL-U or brackets. They take priority over a
    parser for the same side.
    """
    source_head_rules: File | None = None
    """Head rules for bracketed source trees whose labels are not the Penn Treebank's."""
    source_function_heads: bool | None = None
    """Whether to convert `source_treebank` so that prepositions and auxiliaries are heads. By
    default it is not converted, unless a recipe needs that.
    """
    source_specific_tags: bool | None = None
    """Whether to learn the XPOS tags of `source_treebank`, such as `VBZ`, instead of its universal
    tags. By default it is false, unless a recipe needs it.
    """
    target_treebank: Files = Field(default_factory=list)
    """Treebanks of the target language, in CoNLL-U or brackets. The built-in tagger and parser are
    trained on them.
    """
    target_model: File | None = None
    """A tagger and parser for the target language that `rerank syntax train` wrote."""
    target_stanza: str | None = None
    """Use Stanza for the target language. Give a language code, or a folder of Stanza models."""
    target_parses: Files = Field(default_factory=list)
    """Your own parses of the target sentences, in CoNLL-U or brackets. They take priority over a
    parser for the same side.
    """
    target_head_rules: File | None = None
    """Head rules for bracketed target trees whose labels are not the Penn Treebank's."""
    target_function_heads: bool | None = None
    """Whether to convert `target_treebank` so that prepositions and auxiliaries are heads. By
    default it is not converted, unless a recipe needs that.
    """
    target_specific_tags: bool | None = None
    """Whether to learn the XPOS tags of `target_treebank`, such as `VBZ`, instead of its universal
    tags. By default it is false, unless a recipe needs it.
    """

    def origin(self, side: Side) -> Origin:
        return Origin(
            *(getattr(self, f"{side}_{field.name}") for field in dataclasses.fields(Origin))
        )


class MetricSection(Section):
    name: str = "bleu"
    """The metric: `bleu`, `chrf`, `chrf++`, `ter`, `nist`, `meteor`, `rouge1`, `rouge2`, `rougeL`,
    `wer`, `mean-wer` or `cer`; `m2` for an M2 file, where it is the default; `accuracy` for final
    answers; `scores` for the candidates' labels, or `scores:FILE` for labels in another file; or a
    Python file that defines a metric. Options follow a colon, as in `ter:cased`.
    """
    tokenize: str | None = None
    """The sacreBLEU tokeniser. Give `none` for text that is already tokenised. The default is
    `13a`, except that WER uses `none`.
    """
    lowercase: bool = False
    """Whether the metric ignores case."""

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
    """The tuner: `expected-bleu`, `mert`, `powell`, `pro`, `mira`, `ridge`, `trees` or `auto`; or a
    Python file that defines a ranker. The default is `expected-bleu`, or `mert` if `restarts` or
    `average` is set. On samples and pools, rules and trees compete with the default.
    """
    resamples: Annotated[int, Field(ge=0)] | None = None
    """The number of tuning runs, each on a random half of the dev set. It must be even and at least
    6. The default is 16, or more if `seeds` is higher. With 0, every run tunes on the whole dev
    set, and the intervals are too narrow.
    """
    seeds: Positive = 5
    """The number of tuning runs when `resamples` is 0. A tuner whose result does not depend on the
    seed runs only once.
    """
    restarts: Positive | None = None
    """The number of starting points in each tuning run. The default is 8 for `mert` and `powell`,
    and 1 for the other tuners.
    """
    average: Positive | None = None
    """How many of the best starting points of a run are averaged. By default all of them are."""
    average_of: Literal["weights", "scores"] = "weights"
    """What is averaged over those starting points. With `scores`, the weights from each one count
    as a separate run, and `resamples` is 0.
    """
    retune: Literal["if-better", "always"] = "if-better"
    """Whether the lists' own weights move only as far as cross-validation calls for. With `always`,
    as in the papers, all weights are tuned freely, and the result can be worse than the 1-best.
    `weights` and `freeze` imply that.
    """
    weights: File | None = None
    """A file of initial weights. By default the system's own weights are recovered from the total
    scores in the lists.
    """
    freeze: _Names = Field(default_factory=list)
    """Features of the lists that keep their initial weights."""

    @property
    def name(self) -> str:
        """Whoever sets a number of starts and names no optimizer means MERT."""
        given: object = self.optimizer  # `with_ranker` can make it an object.
        if not isinstance(given, str | None):
            return type(given).__name__
        if given:
            return Path(given).name
        return "mert" if self.restarts or self.average else DEFAULT_TUNER

    @property
    def halves(self) -> int:
        """How many halves of dev are tuned on. The protocol of Och et al. tunes on all of it."""
        if self.resamples is not None:
            return self.resamples
        return 0 if self.average_of == "scores" else max(HALVES, self.seeds + self.seeds % 2)

    def build(self) -> Ranker:
        return as_ranker(self.optimizer or self.name, self.restarts, self.average)

    @field_validator("optimizer")
    @classmethod
    def _beside_the_file(cls, name: str | None, info: ValidationInfo) -> str | None:
        is_file = PYTHON_FILE.fullmatch(name or "")
        return str(Path((info.context or {}).get("folder", ""), name or "")) if is_file else name

    @field_serializer("optimizer")
    def _named(self, given: object) -> str | None:
        return given if isinstance(given, str | None) else self.name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if ".py" not in self.name:  # A file is run once, when it is needed.
            self.build()
        if self.halves % 2 or 0 < self.halves < _FEWEST_HALVES:
            raise ValueError(f"resamples must be 0, or an even number from {_FEWEST_HALVES}")
        if self.halves and self.average_of == "scores":
            raise ValueError('average_of = "scores" tunes on all of dev, so resamples must be 0')
        return self


class BakeoffSection(Section):
    features: Annotated[list[Any] | None, OneOrMore] = None
    """The features to test. By default these are all the installed features that need no setting.
    With `[train]`, they include two neural networks that train for minutes.
    """
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The significance level."""
    folds: Annotated[int, Field(ge=2)] = FOLDS
    """The number of folds for cross-validation inside the dev set."""
    repeats: Positive = REPEATS
    """How many times that cross-validation is repeated with new folds."""
    selection: Selection | None = None
    """How the combination is chosen. `greedy` keeps adding the feature that gains most in
    cross-validation. `screened` does the same among the features that pass a screening test. `all`
    takes every feature, and `all-or-none` does so if together they gain. The default is `screened`,
    or `greedy` if there are fewer than 20 dev sentences.
    """
    min_gain: Annotated[float, Field(ge=0)] = MIN_GAIN
    """The cross-validated gain that a feature must exceed to join the combination, in points of a
    metric that runs from 0 to 100. For labels and a metric of your own, a point is a hundredth of
    the range of the scores on dev.
    """
    select: Literal["features", "columns"] = "features"
    """Whether the combination is built from whole features or from single columns."""
    feature_seeds: Positive = 1
    """The number of seeds from which each feature that has a `seed` setting is trained. With more
    than one, the intervals cover the randomness of its training.
    """
    gain: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """A gain in points of the metric. The results say how many test sentences would be needed to
    detect it.
    """
    isolate: bool = True
    """Whether each feature runs in its own process. With `false`, all features run in the main
    process, with no time or memory limit.
    """
    time_limit: Annotated[float, Field(gt=0)] | None = None
    """The seconds that one feature may take to train and to score both sets. The default is 1800
    for your own plugins, and no limit for installed features. `inf` means no limit.
    """
    memory_limit: Annotated[float, Field(gt=0)] | None = None
    """The gigabytes of memory that one feature may use. The default is half of the machine's
    memory.
    """
    columns: Annotated[list[Annotated[str, AfterValidator(_known_column)]], OneOrMore] = Field(
        default_factory=list
    )
    """Further metrics to report on the test set, such as `chrf` or `ter:cased`."""

    def limits(self, is_installed: bool = False) -> ResourceLimits | None:
        """A feature's limits; None if it is to run in our own process."""
        if not (self.isolate and isolation.IS_POSSIBLE):
            return None
        # An installed neural model may rightly take hours, and is not being debugged.
        seconds = self.time_limit or (math.inf if is_installed else _SECONDS_FOR_A_PLUGIN)
        return ResourceLimits(seconds, self.memory_limit)


class CascadeSection(Section):
    features: Annotated[list[Any], OneOrMore] = Field(default_factory=list)
    """The slow features of the second stage. They must not also be features of the bake-off."""
    top: _Tops = Field(default_factory=lambda: [2, 4, 8], min_length=1)
    """How many distinct candidates of each sentence the slow features score. Each number must be at
    least 2, and gets its own row in the results.
    """
