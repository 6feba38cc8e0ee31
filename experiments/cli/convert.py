"""The commands that make one list file from others: pool, expand, convert, score."""

from typing import Annotated

import typer

from rerank.expansion.defaults import COUNT, MOST_NEW
from rerank.experiments.cli import options as o
from rerank.experiments.cli.inspection import report_lists
from rerank.experiments.cli.read_options import ReadOptions, reads_lists, reads_outputs

_Output = Annotated[
    str, typer.Option("--output", "-o", metavar="LIST", help="Where it goes; - is stdout.")
]


@reads_outputs
def pool(
    paths: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Each system's translations.")
    ],
    output: _Output,
    names: Annotated[
        list[str] | None,
        typer.Option("--name", help="One for each file; by default, what sets its path apart."),
    ] = None,
    are_lists: Annotated[
        bool, typer.Option("--lists", help="The files are n-best lists, and not a line a sentence.")
    ] = False,
    source: o.Source = None,
    to: o.To = None,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Join several systems' outputs into one list, with the system as a feature."""
    from rerank import write_lists
    from rerank.formats.common.options import format_named
    from rerank.formats.pool import pool_files

    o.check_output(output, as_json, *paths, source)
    format_named(to)
    lists = pool_files(paths, names or (), source, reading, are_lists)
    written = write_lists(lists, output, to)
    if output != "-":
        report_lists(lists, as_json, written)


@reads_lists
def expand(
    path: o.ListFile,
    output: _Output,
    count: Annotated[
        int,
        typer.Option(
            "--count", "-n", min=0, max=MOST_NEW, metavar="N", help="The most for one sentence."
        ),
    ] = COUNT,
    lowercase: Annotated[
        bool, typer.Option("--lowercase", help="Count words that differ only in case as the same.")
    ] = False,
    to: o.To = None,
    source: o.Source = None,
    top: o.Top = None,
    jobs: o.Jobs = None,
    seed: Annotated[int, typer.Option(help="Has no effect: the result never varies.")] = 0,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Add new candidates to a list, made from the parts of those that it has."""
    from rerank import write_lists
    from rerank.expansion import Expander
    from rerank.formats.common.options import format_named
    from rerank.formats.companions import read_together
    from rerank.formats.writer import format_with_columns

    o.check_output(output, as_json, path, source, *reading.score_files, reading.ids)
    format_named(to)
    lists = read_together(path, reading, source=source)[0]
    lists = Expander(count, lowercase).expand(lists.top(top) if top else lists)
    written = write_lists(lists, output, to or format_with_columns(lists, output))
    if output != "-":
        report_lists(lists, as_json, written)


@reads_lists
def convert(
    path: o.ListFile,
    output: _Output,
    to: o.To = None,
    source: o.Source = None,
    top: o.Top = None,
    are_weights: Annotated[
        bool, typer.Option("--weights", help="The file holds weights: write cdec, moses or json.")
    ] = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Write a list, or weights, in another format."""
    from rerank import read_weights, write_weights

    if not are_weights:
        _rewrite(path, output, to, source, top, [], as_json, reading)
        return
    o.check_output(output, as_json, path)
    write_weights(weights := read_weights(path), output, to)
    if as_json:
        o.report(True, {"weights": weights}, "")


@reads_lists
def score(
    path: o.ListFile,
    features: Annotated[
        list[str], typer.Option("--feature", "-f", help="A feature's name or file; repeatable.")
    ],
    output: _Output,
    to: o.To = None,
    source: o.Source = None,
    top: o.Top = None,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Add features that need no training text to a list, as columns."""
    _rewrite(path, output, to, source, top, features, as_json, reading)


def _rewrite(
    path: str,
    output: str,
    to: str | None,
    source: str | None,
    top: int | None,
    features: list[str],
    as_json: bool,
    reading: ReadOptions,
) -> None:
    from rerank import write_lists
    from rerank.formats.common.options import format_named
    from rerank.formats.companions import read_together
    from rerank.plugins.fitting import with_features
    from rerank.plugins.registry import load

    o.check_output(output, as_json, path, source, *reading.score_files, reading.ids)
    format_named(to)
    plugins = [plugin for spec in features for plugin in load(spec)]
    lists = read_together(path, reading, source=source)[0]
    lists = with_features(lists.top(top) if top else lists, plugins)
    written = write_lists(lists, output, to)
    if output != "-":
        report_lists(lists, as_json, written)
