"""The commands that evaluate features on an experiment, and `features`."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from rerank.experiments.cli import options as o
from rerank.experiments.cli.experiment_options import (
    EXPANSION,
    TUNING,
    Load,
    load_experiment,
    loads_experiment,
)
from rerank.experiments.cli.groups import option_group
from rerank.runtime.errors import RerankError, unknown

if TYPE_CHECKING:
    from rerank.experiments.compare.results import Results

_Features = Annotated[
    list[str],
    typer.Argument(
        metavar="PLUGIN_OR_NAME...",
        help="A plugin file, a folder, or a name; settings follow as in ngram-lm:order=4.",
    ),
]
_OtherFeatures = Annotated[
    list[str] | None,
    typer.Option("--feature", "-f", help="In place of the experiment's features; repeatable."),
]
_Grid = Annotated[
    list[str] | None,
    typer.Option("--grid", metavar="KEY=A,B", help="Try each value of a setting; repeatable."),
]
_Author = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="For the record; by default $RERANK_AUTHOR, or your login."),
]


def _comparison_options(
    *,
    grid: _Grid = None,
    refresh: o.Refresh = False,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    scheduler: o.Scheduler = None,
    author: _Author = None,
) -> dict[str, Any]:
    """The keyword arguments that the functions behind these commands share."""
    options = {"grid": _parsed(grid), "refresh": refresh, "seed": seed, "scheduler": scheduler}
    return options | ({"author": author} if author else {})


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where it goes.")] = Path("rerank-demo"),
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    scheduler: o.Scheduler = None,
) -> None:
    """Run the whole job on generated text.

    It leaves an experiment and a plugin to copy.
    """
    from rerank.experiments import run_demo

    _show(lambda: run_demo(out, seed=seed, scheduler=scheduler), as_json, None)
    names = ("plugins/ratio.py", "experiment.toml", "full.toml")
    plugin, experiment, full = (shlex.quote(str(out / name)) for name in names)
    print(
        "\nThe demo's text is generated: its scores say nothing about translation quality.\n"
        f"Next, edit the plugin and run:\n  rerank try {plugin} -e {experiment}\n"
        f"For longer lists and more features, in a few minutes:\n  rerank bakeoff {full}",
        file=sys.stderr,
    )


@loads_experiment()
@option_group("options", _comparison_options)
def bakeoff(
    experiment: o.ExperimentOrList,
    features: _OtherFeatures = None,
    select_columns: Annotated[
        bool, typer.Option("--select-columns", help="Combine single columns, not whole features.")
    ] = False,
    selection: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="How to combine: screened (default), greedy or all."),
    ] = None,
    cascade: Annotated[
        list[str] | None,
        typer.Option(metavar="FEATURE", help="A costly feature, for each list's best; repeatable."),
    ] = None,
    top: Annotated[
        str | None,
        typer.Option(metavar="K,K", help="How many of each list the cascade keeps; 2,4,8."),
    ] = None,
    table: o.Table = None,
    as_json: o.Json = False,
    *,
    options: dict[str, Any],
    load: Load,
) -> None:
    """Try each feature, combine the best, and save them with a report."""
    from rerank.experiments import run_bakeoff
    from rerank.experiments.config.sections import Selection

    if selection not in (None, *get_args(Selection)):
        raise RerankError(unknown("selection", str(selection), get_args(Selection)))
    if top is not None and not all(k.strip().isdecimal() and int(k) > 1 for k in top.split(",")):
        raise RerankError(f"--top takes whole numbers from 2, such as 2,4,8, not '{top}'")

    def run() -> "Results":
        select = "columns" if select_columns else None
        loaded = load(experiment).overriding("bakeoff", select=select, selection=selection)
        if top is not None:
            if not (cascade or loaded.cascade.features):
                raise RerankError("--top is for a cascade; name its features with --cascade")
            loaded = loaded.overriding("cascade", top=list(map(int, top.split(","))))
        return run_bakeoff(
            loaded, features or None, **options, report=True, cascade=cascade or None
        )

    _show(run, as_json, table)


@loads_experiment()
@option_group("options", _comparison_options)
def try_(
    features: _Features,
    experiment: o.ExperimentOption = Path("experiment.toml"),
    table: o.Table = None,
    as_json: o.Json = False,
    *,
    options: dict[str, Any],
    load: Load,
) -> None:
    """Measure a feature's delta against the retuned baseline."""
    from rerank.experiments import try_features

    _show(lambda: try_features(load(experiment), features, **options), as_json, table)


@loads_experiment(*EXPANSION)
@option_group("options", _comparison_options, without=["author"])
def ablate(
    experiment: o.ExperimentOrList,
    features: _OtherFeatures = None,
    table: o.Table = None,
    as_json: o.Json = False,
    *,
    options: dict[str, Any],
    load: Load,
) -> None:
    """Tune with all the features, and then without each in turn."""
    from rerank.experiments import ablate_features

    o.check_table(table, as_json)
    found = ablate_features(load(experiment), features or None, **options)
    o.report_table(as_json, table, found)


@loads_experiment(*TUNING, *EXPANSION)
def correlate(
    experiment: o.ExperimentOrList,
    features: _OtherFeatures = None,
    grid: _Grid = None,
    refresh: o.Refresh = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    table: o.Table = None,
    as_json: o.Json = False,
    *,
    load: Load,
) -> None:
    """Show how alike features are within dev's lists.

    --table and --json give the whole matrix.
    """
    from rerank.experiments import correlate_features

    o.check_table(table, as_json)
    found = correlate_features(
        load(experiment),
        features or None,
        refresh=refresh,
        grid=_parsed(grid),
        scheduler=scheduler,
    )
    o.report_table(as_json, table, found)


def diagnose(
    features: _Features,
    experiment: o.ExperimentOption = Path("experiment.toml"),
    split: Annotated[str, typer.Option(metavar="dev|test", help="The lists to look at.")] = "dev",
    work: o.Work = None,
    metric: o.MetricOverride = None,
    tokenize: o.TokenizeOverride = None,
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    table: o.Table = None,
) -> None:
    """Compare a feature's values on 1-best, oracle and reference translations.

    Nothing is tuned.
    """
    from rerank.experiments import diagnose_features

    o.check_table(table, as_json)
    loaded = load_experiment(experiment, work, metric, tokenize, lowercase)
    diagnosis = diagnose_features(loaded, features, split)
    o.report_table(as_json, table, diagnosis)


def recipe(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="och2004, gimpel2008, gimpel2008-domains, gimpel2008-german, shen2008, "
            "shen2009 or he2008.",
        ),
    ],
    experiment: o.ExperimentFile,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="How often each decoder is tuned; by default 4."),
    ] = None,
    other: Annotated[
        Path | None, typer.Option(metavar="EXP", help="For gimpel2008-domains, the second domain.")
    ] = None,
    work: o.Work = None,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    table: o.Table = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Make a paper's tables on an experiment's data, beside the paper's own figures."""
    from rerank.experiments.recipes import run_recipe

    o.check_table(table, as_json)
    loaded = load_experiment(experiment, work, None, None, False)
    tables = run_recipe(name, loaded, seeds=seeds, other=other, scheduler=scheduler)
    o.report_table(as_json, table, tables)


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


def _show(run: Callable[[], "Results"], as_json: bool, table: str | None) -> None:
    from rerank.experiments.bakeoff import NotSavedError

    o.check_table(table, as_json)
    try:
        o.report_table(as_json, table, run())
    except NotSavedError as error:
        o.report_table(as_json, table, error.results)
        raise


def _parsed(grid: list[str] | None) -> dict[str, list[str]]:
    parsed: dict[str, list[str]] = {}
    for option in grid or ():
        key, _, values = option.partition("=")
        if not key.strip() or not values.strip(", "):
            raise RerankError(
                f"--grid takes a setting and its values, as in order=3,4, not '{option}'"
            )
        parsed.setdefault(key.strip(), []).extend(filter(None, map(str.strip, values.split(","))))
    return parsed
