"""The commands that work on list files alone: oracle, tune, apply."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rerank.experiments.cli import options as o
from rerank.experiments.cli.read_options import ReadOptions, reads_lists
from rerank.metrics.titles import metric_title
from rerank.runtime.errors import RerankError

if TYPE_CHECKING:
    from rerank import NBestLists, References
    from rerank.metrics import Metric

_MOST_WEIGHTS_SHOWN = 40


@reads_lists
def oracle(
    path: o.ListFile,
    references: o.OptionalReferences = None,
    sizes: Annotated[
        str | None,
        typer.Option(
            metavar="N,N",
            help="The list sizes to report, separated by commas. The default is 1, 4, 16 and so "
            "on, up to the longest list.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="DIR",
            help="Write the candidates that each oracle chose to files in this folder.",
        ),
    ] = None,
    metric: o.MetricName = "bleu",
    tokenize: o.Tokenize = None,
    lowercase: o.Lowercase = False,
    no_punct: o.NoPunct = False,
    source: o.Source = None,
    jobs: o.Jobs = None,
    seed: Annotated[
        int,
        typer.Option(
            metavar="N", help="This option has no effect, because the search is not random."
        ),
    ] = 0,
    as_json: o.Json = False,
    form: o.Table = None,
    *,
    reading: ReadOptions,
) -> None:
    """Show the best score that reranking a list could reach.

    The oracle uses the references to choose the best candidate for each sentence. The table gives
    its score for several list sizes.
    """
    from rerank.oracles import oracle_table
    from rerank.oracles.table import oracle_text
    from rerank.plugins.metric_specs import ignoring_punctuation, resolve_metric

    o.check_table(form, as_json)
    if sizes is not None and not all(size.strip().isdecimal() for size in sizes.split(",")):
        raise RerankError(f"--sizes takes whole numbers such as 1,4,16, not '{sizes}'")
    scorer = resolve_metric(ignoring_punctuation(metric, no_punct), tokenize, lowercase)
    lists, gold, scorer = _read(path, reading, references, source, scorer)
    ns = None if sizes is None else map(int, sizes.split(","))
    table = oracle_table(lists, gold, scorer, ns)
    if out:
        table.write_sentences(lists, out)
    rows = [{k: v for k, v in vars(row).items() if k != "choices"} for row in table.rows]
    data = {"rows": rows, "human": table.human, "metric": table.metric}
    data |= {"signature": table.signature}
    data |= {} if table.unexpanded is None else {"unexpanded": table.unexpanded}
    o.report(as_json, data, table.export(form) if form else oracle_text(table))


@reads_lists
def tune(
    path: o.ListFile,
    references: o.OptionalReferences = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="WEIGHTS", help="Write the tuned weights to this file."
        ),
    ] = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="FORMAT",
            help="The format of the weights file: cdec, moses or json. The default is moses for a "
            "`.ini` file, json for a `.json` file, and otherwise cdec.",
        ),
    ] = None,
    optimizer: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The tuner: mert, powell, pro, mira, expected-bleu, ridge or auto. The default is "
            "mert, or expected-bleu if the list has too many sparse features for mert.",
        ),
    ] = None,
    restarts: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="The number of starting points. The default is 20 for mert and powell, and 1 for "
            "the other tuners.",
        ),
    ] = None,
    average: Annotated[
        int,
        typer.Option(
            min=1, metavar="N", help="Average the weights that the N best starting points lead to."
        ),
    ] = 1,
    initial: Annotated[
        str | None,
        typer.Option(
            "--init",
            metavar="WEIGHTS",
            help="Start from the weights in this file. By default the system's own weights are "
            "recovered from the total scores in the list.",
        ),
    ] = None,
    freeze: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Keep the initial weight of this feature. Repeat the option for several features.",
        ),
    ] = None,
    metric: o.MetricName = "bleu",
    tokenize: o.Tokenize = None,
    lowercase: o.Lowercase = False,
    no_punct: o.NoPunct = False,
    source: o.Source = None,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Tune the weights of the features in a list.

    The tuner looks for the weights whose top candidates score best against the references. Use the
    weights with `rerank apply`.
    """
    from rerank import tuning
    from rerank.data.weights import matched_weights
    from rerank.formats.weights import for_moses, read_weights, weights_format, write_weights
    from rerank.plugins.metric_specs import ignoring_punctuation, resolve_metric
    from rerank.runtime.sheets import table

    o.check_output(output, as_json, path, source, *references or ())
    scorer, to = (
        resolve_metric(ignoring_punctuation(metric, no_punct), tokenize, lowercase),
        weights_format(output or "", to),
    )
    tuner = tuning.make_tuner(optimizer or "mert", tuning.Mert.restarts, restarts, average)
    start = None if initial is None else read_weights(initial)
    lists, gold, scorer = _read(path, reading, references, source, scorer)
    if start is not None:
        start = matched_weights(lists, start, initial)
    chosen = None if lists.sparse and not (optimizer or restarts or average > 1) else tuner
    tuned = tuning.tune(
        lists,
        gold,
        scorer,
        chosen,
        initial=start,
        freeze=freeze or (),
        seed=seed,
        keep=reading.trusted(lists.names),
    )
    if output:
        write_weights(
            for_moses(tuned.weights, lists) if to == "moses" else tuned.weights, output, to
        )
    sparse = sorted(
        tuned.weights.keys() - set(lists.names), key=lambda n: (-abs(tuned.weights[n]), n)
    )
    rows = [
        [name, f"{tuned.weights[name]:.5f}", "constant" if name in tuned.constant else ""]
        for name in (*lists.names, *sparse[:_MOST_WEIGHTS_SHOWN])
        if name not in tuned.dropped
    ]
    if more := len(sparse[_MOST_WEIGHTS_SHOWN:]):
        rows.append([f"and {more:,} smaller"])
    summary = (
        f"{metric_title(scorer.name)} {tuned.before:.2f} -> {tuned.after:.2f} on the tuning data"
    )
    if output != "-":
        text = f"{table(['feature', 'weight', ''], [rows])}\n\n{summary}\n{tuned.signature}"
        o.report(as_json, vars(tuned), text)


@reads_lists
def apply(
    path: o.ListFile,
    weights: Annotated[
        str,
        typer.Option(
            "--weights",
            "-w",
            metavar="WEIGHTS",
            help="A weights file, or the folder of a combination that a bake-off saved.",
        ),
    ],
    source: o.Source = None,
    parses: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A file with your own parses of the candidates, for a combination that reads "
            "syntax. Repeat the option for several files.",
        ),
    ] = None,
    source_parses: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A file with your own parses of the source sentences. Repeat the option for "
            "several files.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the best candidates to this file instead of standard output.",
        ),
    ] = None,
    with_ids: Annotated[
        bool,
        typer.Option(
            "--with-ids", help="Start each output line with the sentence's id, as Kaldi does."
        ),
    ] = False,
    nbest: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Also write the whole reranked list to this file. The options --to and --top "
            "apply to it.",
        ),
    ] = None,
    to: o.To = None,
    top: o.Top = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME:KEY=VALUE",
            help="Change a setting of a feature in the saved combination, such as the path of a "
            "model that has moved. Repeat the option for several settings.",
        ),
    ] = None,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Rerank a list, and print each sentence's best candidate.

    The ranking comes from a weights file, or from a combination that `rerank bakeoff` saved. No
    references are needed.
    """
    from rerank import write_lists
    from rerank.experiments.reranker import Reranker
    from rerank.formats.common.options import format_named
    from rerank.formats.companions import read_together
    from rerank.runtime.files import write_lines

    for file in (output, nbest):
        o.check_output(file, as_json, path, weights, source, *parses or (), *source_parses or ())
    if (nbest is None and (format_named(to) or top)) or (nbest and nbest == output):
        raise RerankError("--to and --top go with --nbest, and -o takes another file than it")
    reranker = Reranker.load(weights).with_parses(parses or (), source_parses or ())
    marked = replace(reading, remove=[*reranker.remove, *reading.remove])
    reranker = replace(reranker.with_settings(settings or ()), remove=())
    lists = reranker.prepared(read_together(path, marked, source=source)[0])
    reranker = replace(reranker, expander=None)
    if nbest:
        reranked, rows = reranker.reranked(lists, top)
        write_lists(reranked, nbest, to)
    rows = rows[reranked.offsets[:-1]] if nbest else reranker.choose(lists)
    if output or not (as_json or nbest == "-"):
        lines = lists.texts(rows)
        if with_ids:
            lines = [
                f"{'_'.join(id.split())} {line}"
                for id, line in zip(lists.sentence_ids(), lines, strict=True)
            ]
        write_lines(output or "-", lines)
    if as_json:
        ranks = (rows - lists.offsets[:-1]).tolist()
        texts = lists.take(rows).exact_texts()
        o.report(True, {"translations": texts, "ranks": ranks, "ids": lists.sentence_ids()}, "")


def _read(
    path: str,
    reading: ReadOptions,
    references: list[str] | None,
    source: str | None,
    metric: "Metric",
) -> tuple["NBestLists", "References", "Metric"]:
    from rerank.formats.companions import read_together
    from rerank.metrics.given import GivenScores
    from rerank.metrics.mean import MeanScore, for_lists

    if not references and not isinstance(metric, MeanScore):
        raise RerankError(f"{metric.name} needs references: give each file with -r")
    if isinstance(metric, GivenScores):
        reading = replace(reading, drop=[*reading.drop, *metric.column_in(path)])
    lists, gold = read_together(path, reading, references or (), source)
    return (
        lists,
        gold.only(0) if isinstance(metric, GivenScores) else gold,
        for_lists(metric, lists),
    )
