"""The commands that make one list file from others: pool, expand, convert, score."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rerank.expansion.defaults import COUNT, MOST_NEW
from rerank.experiments.cli import options as o
from rerank.experiments.cli.declaring import argument, option
from rerank.experiments.cli.inspection import counts_of, report_lists, write_and_report
from rerank.experiments.cli.partial import partial_folder
from rerank.experiments.cli.read_options import ReadOptions, reads_lists, reads_outputs

if TYPE_CHECKING:
    from rerank import NBestLists

_Output = Annotated[
    str,
    option("--output -o LIST", "Write the new list to this file. Give `-` for standard output."),
]


@reads_outputs
def pool(
    paths: Annotated[list[str], argument("FILE")],
    output: _Output,
    names: Annotated[list[str] | None, option("--name NAME")] = None,
    are_lists: Annotated[bool, option("--lists")] = False,
    source: o.Source = None,
    to: o.To = None,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Join the outputs of several systems into one n-best list.

    The list gets a feature for each system, which marks that system's candidates.

    Args:
        paths: One file for each system, with one output for each sentence.
        names: The name of a system. Give the option once for each file, in the same order. By
            default a system is named by the part of its path that differs from the other paths.
        are_lists: Read each file as an n-best list, instead of one output for each sentence.
    """
    from rerank.formats.common.options import format_named
    from rerank.formats.pool import pool_files

    format_named(to)
    lists = pool_files(paths, names or (), source, reading, are_lists)
    write_and_report(lists, output, to, as_json)


@reads_lists
def expand(
    path: o.ListFile,
    output: _Output,
    count: Annotated[int, option("--count -n N", min=0, max=MOST_NEW)] = COUNT,
    lowercase: Annotated[bool, option("--lowercase")] = False,
    to: o.To = None,
    source: o.Source = None,
    top: o.Top = None,
    jobs: o.Jobs = None,
    seed: Annotated[int, option("--seed N")] = 0,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Add new candidates by recombining those in a list.

    Each new candidate is made from parts of the candidates for the same sentence. If the input's
    format cannot hold feature columns, the new list is written as JSON lines.

    Args:
        count: The largest number of new candidates to add for one sentence.
        lowercase: Treat words that differ only in case as the same word.
        seed: This option has no effect, because expansion is not random.
    """
    from rerank.expansion import Expander
    from rerank.formats.common.options import format_named
    from rerank.formats.companions import read_together
    from rerank.formats.writer import format_with_columns

    format_named(to)
    lists = read_together(path, reading, source=source).read.lists
    lists = Expander(count, lowercase).expand(lists.top(top) if top else lists)
    write_and_report(lists, output, to or format_with_columns(lists, output), as_json)


@reads_lists
def convert(
    path: o.ListFile,
    output: _Output,
    to: o.To = None,
    source: o.Source = None,
    top: o.Top = None,
    are_weights: Annotated[bool, option("--weights")] = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Write a list or a weights file in another format.

    Args:
        are_weights: Convert a weights file instead of a list. The formats for --to are then cdec,
            moses and json.
    """
    from rerank import read_weights, write_weights
    from rerank.formats.common.options import format_named
    from rerank.formats.companions import read_together

    if not are_weights:
        format_named(to)
        lists = read_together(path, reading, source=source).read.labelled_lists()
        write_and_report(lists.top(top) if top else lists, output, to, as_json)
        return
    write_weights(weights := read_weights(path), output, to)
    if as_json:
        o.report(True, {"weights": weights}, "")


@reads_lists
def score(
    path: o.ListFile,
    features: Annotated[list[str], option("--feature -f FEATURE")],
    output: _Output,
    to: o.To = None,
    source: o.Source = None,
    top: o.Top = None,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    whole: o.Whole = False,
    scheduler: o.Scheduler = None,
    *,
    reading: ReadOptions,
) -> None:
    """Add the scores of features to a list as new columns.

    Only features that need no training text can be added this way. The command lets you run a slow
    feature once, or on another machine. Its finished scores are kept in the folder `LIST.partial`
    beside the output, so an interrupted command continues when you run it again.

    A long list is read in pieces, and from a pipe each list is written when it ends.

    Args:
        features: A feature to add: the name of an installed feature or a plugin file, with any
            settings as in `consensus:utility=chrf`. Repeat the option for several features.
    """
    from rerank.experiments.lists import streaming
    from rerank.formats.common.options import format_named
    from rerank.formats.pieces import Pieces
    from rerank.formats.writer import ListWriter, format_with_columns, takes_parts
    from rerank.plugins.fitting import feature_adder
    from rerank.plugins.outline import Outline
    from rerank.plugins.registry import load
    from rerank.plugins.segmentation import Segmentation

    format_named(to)
    plugins = [plugin for spec in features for plugin in load(spec)]

    def cut(lists: "NBestLists") -> "NBestLists":
        return lists.top(top) if top else lists

    def here(first: "NBestLists") -> "streaming.Work[NBestLists]":
        add = feature_adder(plugins, Segmentation.of(cut(first)), partial)
        return lambda lists: add(cut(lists))

    def elsewhere(first: "NBestLists") -> "streaming.SetUp[NBestLists]":
        sent, words = [Outline.of(p) if p.file else p for p in plugins], Segmentation.of(cut(first))

        def set_up(files: ExitStack) -> "streaming.Work[NBestLists]":
            add = feature_adder([files.enter_context(p.loaded()) for p in sent], words, None)
            return lambda lists: add(cut(lists))

        return set_up

    def write(parts: "Iterable[NBestLists]", is_held: bool) -> None:
        first, counts = None, None
        with ListWriter(output, is_held) as writer:
            for lists in parts:
                written = writer.add(lists, to or format_with_columns(lists, output))
                first, counts = first or lists, counts_of(lists, counts)
        if first and output != "-":
            report_lists(first, as_json, written, counts)

    job = streaming.Job([plugin.create() for plugin in plugins], here, elsewhere, write)
    pieces = Pieces(path, Path(source) if source else None, reading)
    with partial_folder(output) as partial:
        streaming.run(job, pieces, whole or not takes_parts(output, to), scheduler)
