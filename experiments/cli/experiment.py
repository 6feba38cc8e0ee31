"""The commands that run an experiment: demo, bakeoff, try, diagnose, recipe, features."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rerank.errors import RerankError
from rerank.experiments.cli import options as o
from rerank.experiments.cli.reading import Reading, reads_lists

if TYPE_CHECKING:
    from rerank.experiments.config import Experiment

_Features = Annotated[
    list[str],
    typer.Argument(
        metavar="PLUGIN_OR_NAME...",
        help="A plugin file, a folder, or a name; settings follow as in ngram-lm:order=4.",
    ),
]
_Experiment = Annotated[
    Path,
    typer.Option("--experiment", "-e", metavar="EXP", help="An experiment file; with -r, a list."),
]
_ExperimentOrList = Annotated[
    Path, typer.Argument(metavar="EXP", help="An experiment file; with -r, a list.")
]
_Optimizer = Annotated[
    str | None, typer.Option(metavar="NAME", help="In place of the experiment's tuner.")
]
_Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="METRIC", help="Also show ter, bleu:cased...; repeatable."),
]


def load_experiment(
    path: Path,
    work: Path | None,
    metric: str | None,
    tokenize: str | None,
    lowercase: bool,
    references: list[str] | None = None,
    source: str | None = None,
    reading: Reading | None = None,
) -> "Experiment":
    """With `references`, `path` is a list and no experiment file."""
    from rerank.experiments.config import Experiment
    from rerank.plugins.metrics import absolute_spec

    is_file = path.suffix == ".toml" or path.is_dir()
    has_options = source or (reading and reading != type(reading)())
    if (references and is_file) or (has_options and not references):
        cause = "an experiment file names its own texts; a list in its place takes -r"
        raise RerankError(cause, path)
    try:
        experiment = (
            Experiment.of_lists(path, references, source, reading)
            if references
            else Experiment.load(path)
        )
    except RerankError as error:
        if references or is_file or not path.is_file():
            raise
        cause = f"{error.cause}; if this is a list, give its references with -r"
        raise RerankError(cause, error.file, error.line) from None
    experiment = experiment.overriding(
        "metric",
        name=metric and absolute_spec(metric),
        tokenize=tokenize,
        lowercase=lowercase or None,
    )
    return experiment.model_copy(update={"work": work}) if work else experiment


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where it goes.")] = Path("rerank-demo"),
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Run the whole job on generated text.

    It leaves an experiment and a plugin to copy.
    """
    from rerank.experiments import run_demo

    results = run_demo(out, seed=seed, jobs=jobs)
    o.report(as_json, results.to_dict(), str(results))
    plugin, experiment = (
        shlex.quote(str(out / n)) for n in ("plugins/ratio.py", "experiment.toml")
    )
    print(
        "\nThe demo's text is generated: its scores say nothing about translation quality.\n"
        f"Next, edit the plugin and run:\n  rerank try {plugin} -e {experiment}",
        file=sys.stderr,
    )


@reads_lists
def bakeoff(
    experiment: _ExperimentOrList,
    features: Annotated[
        list[str] | None,
        typer.Option("--feature", "-f", help="In place of the experiment's features; repeatable."),
    ] = None,
    references: o.OptionalReferences = None,
    source: o.Source = None,
    columns: _Columns = None,
    optimizer: _Optimizer = None,
    work: o.Work = None,
    refresh: o.Refresh = False,
    metric: o.MetricOverride = None,
    tokenize: o.TokenizeOverride = None,
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    *,
    reading: Reading,
) -> None:
    """Try each feature, then combine the best and save them."""
    from rerank.experiments import run_bakeoff

    loaded = load_experiment(
        experiment, work, metric, tokenize, lowercase, references, source, reading
    )
    results = run_bakeoff(
        loaded.overriding("bakeoff", columns=columns or None).overriding(
            "tuning", optimizer=optimizer
        ),
        features or None,
        seed=seed,
        jobs=jobs,
        refresh=refresh,
    )
    o.report(as_json, results.to_dict(), str(results))


@reads_lists
def try_(
    features: _Features,
    experiment: _Experiment = Path("experiment.toml"),
    references: o.OptionalReferences = None,
    source: o.Source = None,
    columns: _Columns = None,
    optimizer: _Optimizer = None,
    work: o.Work = None,
    refresh: o.Refresh = False,
    metric: o.MetricOverride = None,
    tokenize: o.TokenizeOverride = None,
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    *,
    reading: Reading,
) -> None:
    """Measure a feature's delta against the retuned baseline."""
    from rerank.experiments import try_features

    loaded = load_experiment(
        experiment, work, metric, tokenize, lowercase, references, source, reading
    )
    results = try_features(
        loaded.overriding("bakeoff", columns=columns or None).overriding(
            "tuning", optimizer=optimizer
        ),
        features,
        seed=seed,
        jobs=jobs,
        refresh=refresh,
    )
    o.report(as_json, results.to_dict(), str(results))


def diagnose(
    features: _Features,
    experiment: _Experiment = Path("experiment.toml"),
    split: Annotated[str, typer.Option(metavar="dev|test", help="The lists to look at.")] = "dev",
    work: o.Work = None,
    metric: o.MetricOverride = None,
    tokenize: o.TokenizeOverride = None,
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
) -> None:
    """Compare a feature's values on 1-best, oracle and reference translations.

    Nothing is tuned.
    """
    from rerank.experiments import diagnose_features

    loaded = load_experiment(experiment, work, metric, tokenize, lowercase)
    diagnosis = diagnose_features(loaded, features, split, jobs=jobs)
    o.report(as_json, diagnosis.to_dict(), str(diagnosis))


def recipe(
    name: Annotated[str, typer.Argument(metavar="NAME", help="shen2008, shen2009 or he2008.")],
    experiment: o.ExperimentFile,
    seeds: Annotated[
        int, typer.Option(min=1, metavar="N", help="How often each system is tuned.")
    ] = 1,
    work: o.Work = None,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
) -> None:
    """Make a paper's tables on an experiment's data, beside the paper's own figures."""
    from rerank.experiments.recipes import run_recipe

    tables = run_recipe(
        name, load_experiment(experiment, work, None, None, False), seeds=seeds, jobs=jobs
    )
    o.report(as_json, tables.to_dict(), str(tables))


def features(
    specs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PLUGIN]...", help="Plugin files or folders to list instead."),
    ] = None,
    as_json: o.Json = False,
) -> None:
    """List the installed features, with their needs and settings."""
    from rerank.plugins.registry import describe_features

    entries = describe_features(specs or None)
    lines = []
    for entry in entries:
        lines.append(f"{entry['name']}: {entry['purpose']}".removesuffix(": "))
        settings = (f"{k}={'' if v is None else v}" for k, v in entry["settings"].items())
        for title, items in (("needs:   ", entry["needs"]), ("settings:", list(settings))):
            lines += [f"    {title} {', '.join(items)}"] if items else []
    o.report(as_json, {"features": entries}, "\n".join(lines))
