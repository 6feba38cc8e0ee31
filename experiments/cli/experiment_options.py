"""The options of every command that runs an experiment, declared once."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rerank.expansion.defaults import MOST_NEW
from rerank.experiments.cli import options as o
from rerank.experiments.cli.groups import Command, option_group
from rerank.experiments.cli.read_options import ReadOptions, reads_lists
from rerank.runtime.errors import RerankError

if TYPE_CHECKING:
    from rerank.experiments.config.experiment import Experiment

Load = Callable[[Path], "Experiment"]

_Optimizer = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Use this tuner instead of the one in the experiment file: expected-bleu, mert, "
        "powell, pro, mira, ridge or auto; or a Python file that defines a ranker.",
    ),
]
_Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="METRIC",
        help="Add a column with the test score in another metric, such as `ter` or `bleu:cased`. "
        "Repeat the option for several metrics.",
    ),
]
_FeatureSeeds = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help="Train each feature that has a `seed` setting from N seeds, so that the intervals "
        "cover the randomness of its training.",
    ),
]
_Gain = Annotated[
    float | None,
    typer.Option(
        metavar="POINTS",
        help="Report how many test sentences would be needed to detect a gain of this size.",
    ),
]
_TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="Stop a feature that runs for longer than this. The default is 1800 for your own "
        "plugins, and no limit for installed features. Give `inf` for no limit.",
    ),
]
_MemoryLimit = Annotated[
    float | None,
    typer.Option(
        metavar="GB",
        help="Stop a feature that uses more memory than this. The default is half of the machine's "
        "memory.",
    ),
]
_NoIsolate = Annotated[
    bool,
    typer.Option(
        "--no-isolate",
        help="Run features in the main process, with no time or memory limit, as a debugger needs.",
    ),
]
_Expand = Annotated[
    bool,
    typer.Option(
        "--expand",
        help="Also evaluate expanded lists, which have new candidates made by recombining parts of "
        "the given ones.",
    ),
]
_ExpandCount = Annotated[
    int | None,
    typer.Option(
        min=0,
        max=MOST_NEW,
        metavar="N",
        help="Expand the lists as --expand does, but with up to N new candidates for each sentence "
        "instead of 50.",
    ),
]
EXPANSION = ("expand", "expand_count")
TUNING = ("columns", "optimizer", "feature_seeds", "gain")
LIMITS = ("time_limit", "memory_limit", "no_isolate")
METRIC = ("metric", "tokenize", "lowercase", "no_punct")


def loads_experiment(*without: str) -> Callable[[Command], Command]:
    """Put the options of `_load`, but for those named, in the place of the argument `load`."""

    @functools.wraps(_load)
    def loader(**options: Any) -> Load:
        return functools.partial(_load, **options)

    return lambda command: reads_lists(option_group("load", loader, without)(command))


def _load(
    path: Path,
    *,
    references: o.OptionalReferences = None,
    source: o.Source = None,
    columns: _Columns = None,
    optimizer: _Optimizer = None,
    feature_seeds: _FeatureSeeds = None,
    gain: _Gain = None,
    work: o.Work = None,
    metric: o.MetricOverride = None,
    tokenize: o.TokenizeOverride = None,
    lowercase: o.Lowercase = False,
    no_punct: o.NoPunct = False,
    time_limit: _TimeLimit = None,
    memory_limit: _MemoryLimit = None,
    no_isolate: _NoIsolate = False,
    expand: _Expand = False,
    expand_count: _ExpandCount = None,
    reading: ReadOptions,
) -> "Experiment":
    for flag, limit in (("--time-limit", time_limit), ("--memory-limit", memory_limit)):
        if limit is not None and not limit > 0:
            raise RerankError(f"{flag} must be above 0, not {limit:g}")
    if gain is not None and not 0 < gain < math.inf:
        raise RerankError(f"--gain must be a number above 0, not {gain:g}")
    loaded = load_experiment(path, work, metric, tokenize, lowercase, references, source, reading)
    if no_punct:
        from rerank.plugins.metric_specs import ignoring_punctuation

        loaded = loaded.overriding("metric", name=ignoring_punctuation(loaded.metric.name))
    if expand_count is not None or (expand and loaded.lists.expand is False):
        loaded = loaded.overriding("lists", expand=True if expand_count is None else expand_count)
    return loaded.with_ranker(optimizer).overriding(
        "bakeoff",
        columns=columns or None,
        feature_seeds=feature_seeds,
        gain=gain,
        time_limit=time_limit,
        memory_limit=memory_limit,
        isolate=False if no_isolate else None,
    )


def load_experiment(
    path: Path,
    work: Path | None,
    metric: str | None,
    tokenize: str | None,
    lowercase: bool,
    references: list[str] | None = None,
    source: str | None = None,
    reading: ReadOptions | None = None,
) -> "Experiment":
    """With `references`, or a metric that needs none, `path` is a list and no experiment file."""
    from rerank.experiments.config.experiment import Experiment
    from rerank.plugins.metric_specs import absolute_spec, reads_labels

    is_file = path.suffix == ".toml" or (path / "experiment.toml").exists()
    metric = o.metric_for(metric, reading)
    is_list = bool(references) or (not is_file and reads_labels(metric))
    of_one_set = {"source": source} | {
        key: getattr(reading, key, None) for key in ("scores", "ids", "groups")
    }
    if (references and is_file) or (not is_list and any(of_one_set.values())):
        key = next((key for key, value in of_one_set.items() if value), "references")
        cause = f"an experiment file names its own texts, with '{key}' under [dev] and [test]"
        raise RerankError(f"{cause}; a list in its place takes -r", path)
    try:
        experiment = (
            Experiment.of_lists(path, references or (), source, reading)
            if is_list
            else Experiment.load(path, metric and absolute_spec(metric))
        )
    except RerankError as error:
        if is_list or is_file or not path.is_file():
            raise
        cause = f"{error.cause}; if this is a list, give its references with -r"
        raise RerankError(cause, error.file, error.line) from None
    if reading and not is_list:
        experiment = experiment.reading_with(reading)
    experiment = experiment.overriding(
        "metric",
        name=metric and absolute_spec(metric),
        tokenize=tokenize,
        lowercase=lowercase or None,
    )
    return experiment.model_copy(update={"work": work}) if work else experiment
