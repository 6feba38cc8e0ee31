"""Metrics such as COMET, the mean of a score for each hypothesis: from a file or a plugin."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rerank.arrays import Array
from rerank.errors import RerankError, counted, some, unknown
from rerank.files import PathLike
from rerank.fingerprint import code_hash, file_hash
from rerank.formats.scores import Key, Scores, keys_of, unscored
from rerank.lists import NBestLists
from rerank.metrics import Metric, get_metric
from rerank.parallel import chunks
from rerank.plugins.api import PluginError
from rerank.plugins.blame import blame, describe, stdout_to_stderr
from rerank.plugins.loader import run_file
from rerank.progress import log, task
from rerank.references import References
from rerank.storage import storable

Function = Callable[[list[str], list[list[str]], list[str] | None], ArrayLike]

_BATCH = 20_000


@dataclass(frozen=True, kw_only=True)
class MeanScore(Metric):
    name: str = "scores"
    sign: int = 1
    scale: float = 100.0
    """Most learned metrics run from 0 to 1, and tables and `min_gain` expect 0 to 100."""
    tokenize: str = "none"

    @abstractmethod
    def on(self, lists: NBestLists) -> Self:
        """The metric for these lists, and for any choice from them."""

    @abstractmethod
    def _values(self, lists: NBestLists, references: References) -> Array: ...

    def warn_of_mismatches(self, texts: Sequence[str], references: References) -> None:
        """How text is prepared is the scorer's business."""

    def _statistics(self, lists: NBestLists, references: References, jobs: int | None) -> Array:
        values = self.scale * self._values(lists, references)
        if np.abs(values).max(initial=0) > 1e30:
            raise RerankError(f"the metric {self.name} has a score too large to add up")
        return np.column_stack([values, np.ones(len(values))])

    def _score(self, totals: Array) -> Array:
        means: Array = totals[:, 0] / np.maximum(totals[:, 1], 1e-9)
        return means


@storable("given-scores")
@dataclass(frozen=True, kw_only=True)
class GivenScores(MeanScore):
    """Scores that were computed beforehand. It takes no references."""

    file: str = ""
    column: str | None = None
    contents: str = ""
    """The file's hash, for the cache."""

    def reading(self, file: PathLike) -> Self:
        return dataclasses.replace(self, file=str(file), contents=file_hash(Path(file)))

    def on(self, lists: NBestLists) -> Self:
        if not self.file:
            cause = "name the file of scores, as in scores:FILE or an experiment's metric_scores"
            raise RerankError(cause)
        columns = Scores.read(self.file, self.column).of(lists)
        if len(columns) > 1:
            raise RerankError(f"choose one of {some(columns)} with column=NAME", self.file)
        (values,) = columns.values()
        if self.scale == MeanScore.scale and np.median(np.abs(values)) > 3:
            log.warning(
                "%s: scores are shown times 100; scale=1 leaves them as they are", self.file
            )
        bound = dataclasses.replace(self)
        bound._known.update(zip(keys_of(lists), values.tolist(), strict=True))
        return bound

    def signature(self, references: References) -> str:
        return f"scores:{Path(self.file).name or 'given'}|mean|scale:{self.scale:g}"

    @cached_property
    def _known(self) -> dict[Key, float]:
        return {}

    def _values(self, lists: NBestLists, references: References) -> Array:
        known = self._known or self.on(lists)._known
        try:
            return np.array([known[key] for key in keys_of(lists)])
        except KeyError as error:
            raise unscored(error.args[0], self.file) from None


@storable("plugin-metric")
@dataclass(frozen=True, kw_only=True)
class PluginMetric(MeanScore):
    """What `@metric` makes. Each distinct hypothesis is scored once for a set of references."""

    code: str = ""
    """A hash of the function's file, for the cache."""

    def using(self, function: Function, sources: list[str] | None = None) -> Self:
        copy = dataclasses.replace(self)
        vars(copy).update(function=function, sources=sources, known={})
        return copy

    def on(self, lists: NBestLists) -> Self:
        return self.using(vars(self)["function"], lists.source.lines() if lists.source else None)

    def signature(self, references: References) -> str:
        count = len(references.streams)
        return f"nrefs:{count}|plugin:{self.name}|code:{self.code[:8]}|mean|scale:{self.scale:g}"

    def _values(self, lists: NBestLists, references: References) -> Array:
        known: dict[tuple[Any, ...], float] = vars(self)["known"]
        sources = lists.source.lines() if lists.source else vars(self)["sources"]
        golds = list(map(tuple, references.by_sentence()))
        rows = zip(lists.exact_texts(), lists.sentence_numbers().tolist(), strict=True)
        keys = [(text, sources and sources[number], golds[number]) for text, number in rows]
        new = [key for key in dict.fromkeys(keys) if key not in known]
        with task(f"Scoring with {self.name}", len(new)) as advance:
            for start, stop in chunks(len(new), _BATCH):
                texts, own, gold = zip(*new[start:stop], strict=True)
                values = self._called(list(texts), list(map(list, gold)), sources and list(own))
                known.update(zip(new[start:stop], values.tolist(), strict=True))
                advance(stop - start)
        return np.array([known[key] for key in keys])

    def _called(self, texts: list[str], references: list[list[str]], sources: Any) -> Array:
        function = vars(self)["function"]
        code = getattr(function, "__code__", None)
        try:
            with stdout_to_stderr():
                values = np.asarray(function(list(texts), references, sources), np.float64)
            if values.shape != (len(texts),):
                need = counted(len(texts), "number")
                raise ValueError(f"it returned shape {values.shape}, not {need}")
            if not (is_finite := np.isfinite(values)).all():
                row = int(is_finite.argmin())
                raise ValueError(f"it returned {values[row]} for {texts[row][:80]!r}")
        except (Exception, SystemExit) as error:
            place = blame(error, code.co_filename, code.co_firstlineno) if code else (None, None)
            hint = " (no source was given)" if sources is None else ""
            # Not a PluginError, which a bake-off would take for one feature's failure.
            cause = f"the metric {self.name} failed{hint}: {describe(error)}"
            raise RerankError(cause, *place) from error
        return values


def metric(
    function: Function | None = None, *, scale: float = 100.0, lower_is_better: bool = False
) -> Any:
    """Make a metric of `function(hypotheses, references, sources)`, which gives a number for each.

    The three are parallel lists; an item of `references` is a list, and `sources` may be None.
    """
    if function is None:
        return lambda later: metric(later, scale=scale, lower_is_better=lower_is_better)
    file = Path(function.__code__.co_filename)
    code, sign = code_hash(file) if file.is_file() else "", -1 if lower_is_better else 1
    return PluginMetric(name=function.__name__, sign=sign, scale=scale, code=code).using(function)


def resolve_metric(
    spec: str, tokenize: str = "13a", lowercase: bool = False, folder: PathLike = "."
) -> Metric:
    """A built-in metric, `FILE.py[:NAME]`, or `scores[:FILE,column=NAME,scale=1,lower]`."""
    file, is_plugin, name = spec.partition(".py")
    if spec.partition(":")[0] == "scores":
        return _given(spec.partition(":")[2], Path(folder))
    if is_plugin and name[:1] in ("", ":"):
        return _from_plugin(Path(folder, f"{file}.py"), name[1:])
    return get_metric(spec, tokenize, lowercase)


def absolute_spec(spec: str) -> str:
    """`spec`, with any file in it taken from the current folder."""
    kind, _, options = spec.partition(":")
    if kind != "scores":
        return str(Path(spec).absolute()) if ".py" in spec else spec
    parts = filter(None, options.split(","))
    return "scores:" + ",".join(
        p if "=" in p or p == "lower" else str(Path(p).absolute()) for p in parts
    )


def for_lists(metric: Metric, lists: NBestLists) -> Metric:
    """`metric`, knowing what it must of `lists` to score any choice from them."""
    return metric.on(lists) if isinstance(metric, MeanScore) else metric


def _given(options: str, folder: Path) -> GivenScores:
    given = GivenScores()
    for key, equals, value in (part.partition("=") for part in options.split(",") if part):
        if not equals:
            given = (
                dataclasses.replace(given, sign=-1)
                if key == "lower"
                else given.reading(folder / key)
            )
        elif key == "column":
            given = dataclasses.replace(given, column=value)
        elif key != "scale":
            raise RerankError(unknown("setting of scores", key, ["column", "scale"]))
        elif value.replace(".", "", 1).isdecimal() and float(value):
            given = dataclasses.replace(given, scale=float(value))
        else:
            raise RerankError(f"scale must be a positive number, not '{value}'")
    return given


def _from_plugin(file: Path, name: str) -> PluginMetric:
    try:
        values = vars(run_file(file)).values()
    except PluginError as error:
        raise RerankError(error.cause, error.file, error.line) from error.__cause__
    found = {value.name: value for value in values if isinstance(value, PluginMetric)}
    if name and name not in found:
        raise RerankError(unknown("metric", name, found), file)
    if not name and len(found) != 1:
        choose = f"choose one, as in {file.name}:{next(iter(found), '')}"
        raise RerankError(choose if found else "no metric is defined here: use @metric", file)
    return found[name or next(iter(found))]
