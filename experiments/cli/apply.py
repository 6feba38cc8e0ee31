"""The commands that choose from lists: apply and export."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rerank.experiments.cli import options as o
from rerank.experiments.cli.declaring import option
from rerank.experiments.cli.read_options import ReadOptions, reads_lists
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log

if TYPE_CHECKING:
    from rerank import NBestLists


@reads_lists
def apply(
    path: o.ListFile,
    weights: Annotated[str, option("--weights -w WEIGHTS")],
    source: o.Source = None,
    parses: Annotated[list[Path] | None, option("--parses FILE")] = None,
    source_parses: Annotated[list[Path] | None, option("--source-parses FILE")] = None,
    output: Annotated[str | None, option("--output -o FILE")] = None,
    with_ids: Annotated[bool, option("--with-ids")] = False,
    nbest: Annotated[str | None, option("--nbest LIST")] = None,
    to: Annotated[str | None, option("--to FORMAT")] = None,
    top: o.Top = None,
    settings: Annotated[list[str] | None, option("--set NAME:KEY=VALUE")] = None,
    why: Annotated[str | None, option("--why ID")] = None,
    references: o.OptionalReferences = None,
    metric: o.MetricName = None,
    tokenize: o.Tokenize = None,
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Rerank a list, and print each sentence's best candidate.

    The ranking comes from a weights file, or from a reranker that `rerank bakeoff` or Python
    saved. No references are needed. Any plugin files, commands and servers in a reranker are named
    before they are used, and `rerank inspect` lists them without using any.

    Args:
        weights: A weights file, or a saved reranker's folder, such as a bake-off's combination.
        parses: A file with your own parses of the candidates, for a combination that reads syntax.
            Repeat the option for several files.
        source_parses: A file with your own parses of the source sentences. Repeat the option for
            several files.
        output: Write the best candidates to this file instead of standard output. A name that ends
            in .jsonl, .csv, .tsv, .parquet or .npz gets a record for each, with its fields. Any
            other gets plain lines.
        with_ids: Start each output line with the sentence's id, as Kaldi does.
        nbest: Also write the whole reranked list to this file. The options --to and --top apply to
            it.
        to: The format of the --nbest file, or without one, of the best candidates. With `lines`, a
            candidate that has line breaks is joined into one line.
        settings: Change a setting of a feature in the saved combination, such as the path of a
            model that has moved. Repeat the option for several settings.
        why: Explain the choice for the sentence with this id, or this number from 0 if there are no
            ids. It shows the best candidates (five, or --top) and each feature's share of the
            winner's margins. With references or labels, it shows the oracle's choice too.
    """
    from rerank import Reranker, write_lists
    from rerank.formats.common.options import format_named
    from rerank.formats.gathering import Given
    from rerank.formats.writer import names_a_table
    from rerank.reranking.explanation import SHOWN, explain_sentence
    from rerank.reranking.loading import load_pipeline
    from rerank.runtime.outputs import write_lines

    is_judged = bool(references or metric or tokenize or lowercase)
    if why is None and is_judged:
        raise RerankError("references and a metric go with --why")
    if why is not None and (output or with_ids or nbest or to):
        raise RerankError(
            "--why prints an explanation, so it takes no -o, --with-ids, --nbest or --to"
        )
    if top and not nbest and why is None:
        raise RerankError("--top goes with --nbest or --why")
    format = None if nbest else format_named(to)
    is_table = format != "lines" and bool(format or names_a_table(output or "-"))
    if with_ids and is_table:
        raise RerankError("--with-ids is for plain lines, and other formats have the ids already")
    _announce(weights, settings or [])
    reranker = Reranker.of(load_pipeline(weights, (), settings or ()))
    reranker = reranker.with_parses(parses or (), source_parses or ())
    pipeline, reading = reranker.pipeline.for_reading(reading)
    given = Given(path, references and list(map(Path, references)), source=source and Path(source))
    if why is not None:
        is_judged |= "label" in reading.fields
        judge = (
            o.metric_of(metric, tokenize, lowercase, False, reading, references)
            if is_judged
            else None
        )
        found = explain_sentence(pipeline, given, reading, why, judge)
        o.report(as_json, found.to_dict(), found.text(top or SHOWN))
        return
    lists = pipeline.read(given, reading)
    ranking = pipeline.rank(lists)
    rows, is_wanted = ranking.best(), bool(output) or not (as_json or nbest == "-")
    lines = _lines(lists.take(rows), with_ids, format) if is_wanted and not is_table else None
    if nbest:
        write_lists(ranking.sorted(lists, top)[0], nbest, to)
    if lines is not None:
        write_lines(output or "-", lines)
    elif is_wanted:
        write_lists(ranking.sorted(lists, 1)[0], output or "-", format)
    if as_json:
        ranks, ids = (rows - lists.offsets[:-1]).tolist(), lists.sentence_ids()
        data = {"translations": lists.texts(rows), "ranks": ranks, "ids": ids}
        o.report(
            True, data | {"confidences": pipeline.confidences(ranking), "far": ranking.far}, ""
        )


@reads_lists
def export(
    path: o.ListFile,
    references: o.OptionalReferences = None,
    weights: Annotated[str | None, option("--weights -w WEIGHTS")] = None,
    output: Annotated[str, option("--output -o FILE")] = "-",
    pairs: Annotated[bool, option("--pairs")] = False,
    margin: Annotated[float, option("--margin X")] = 0.0,
    chat: Annotated[bool, option("--chat")] = False,
    source: o.Source = None,
    metric: o.MetricName = None,
    tokenize: o.Tokenize = None,
    lowercase: o.Lowercase = False,
    no_punct: o.NoPunct = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Write the best candidates, or pairs, as training data.

    The records are JSON lines in the layouts that TRL reads, and the prompt is the source.
    Candidates are ordered by references and a metric, by labels, or by a saved reranker. A list
    whose candidates are all wrong gives nothing.

    Args:
        weights: Order the candidates by this saved reranker or weights file.
        output: Write the JSON lines to this file instead of standard output.
        pairs: Write each list's best and worst candidates as `chosen` and `rejected`, instead of
            its best as `completion`.
        margin: Keep only the pairs whose labels or scores differ by at least this much.
        chat: Write the prompt and the candidates as messages, in TRL's conversational format.
    """
    from rerank.experiments import training_data
    from rerank.formats.common.json_lines import json_line
    from rerank.runtime.outputs import write_lines

    if Path(output).suffix in (".csv", ".tsv", ".parquet", ".npz"):
        raise RerankError("training data is written as JSON lines; name it FILE.jsonl", output)
    if weights:
        _announce(weights, [])
    is_named = metric or tokenize or lowercase or no_punct
    data = training_data(
        path,
        [Path(file) for file in references] if references else None,
        metric=o.metric_of(metric, tokenize, lowercase, no_punct, reading, references)
        if is_named
        else None,
        reranker=weights,
        source=source and Path(source),
        pairs=pairs,
        margin=margin,
        chat=chat,
        **vars(reading),
    )
    reasons = ", ".join(f"{count:,} had {why}" for why, count in data.skipped.items())
    if not data.records:
        raise RerankError(f"no list gave anything to export: {reasons}")
    write_lines(output, map(json_line, data.records))
    written, skipped = len(data.records), sum(data.skipped.values())
    text = f"Wrote {counted(written, 'pair' if pairs else 'completion')}."
    text += f" {counted(skipped, 'list')} gave nothing: {reasons}." if skipped else ""
    if output == "-":
        log.info("%s", text)
    else:
        o.report(as_json, {"records": written, "skipped": data.skipped}, text)


def _announce(path: str, settings: list[str]) -> None:
    """Whoever was sent a reranker learns what it runs. A command from --set is their own."""
    from rerank.reranking.saved_index import Contents, index_of
    from rerank.runtime.sheets import printable

    if index := index_of(path):
        contents = Contents.of(index)
        for file in contents.files:
            log.info("Running the plugin file %s", printable(file))
        for command in contents.commands:
            note = " (unless --set changes it)" * any("command=" in spec for spec in settings)
            log.info("Running the command%s: %s", note, printable(command))
        for endpoint in contents.endpoints:
            is_set = any("endpoint=" in spec or "key_variable=" in spec for spec in settings)
            note = " (unless --set changes it)" * is_set
            log.warning("sending the candidates and sources%s to %s", note, printable(endpoint))


def _lines(best: "NBestLists", with_ids: bool, format: str | None) -> list[str]:
    from rerank.formats.common.holding import LINE_BREAK, as_held

    ids = best.sentence_ids()
    broken = [id for id, text in zip(ids, best.texts(), strict=True) if LINE_BREAK.search(text)]
    if broken and format != "lines":
        cause = (
            f"the best candidate of sentence {broken[0][:60]} has a line break ({len(broken):,} in "
            "all), which plain lines cannot hold; write a table with -o FILE.jsonl, or join each "
            "into one line with --to lines"
        )
        raise RerankError(cause)
    lines = as_held(replace(best, fields={}), "lines").texts()
    if not with_ids:
        return lines
    return [f"{'_'.join(id.split())} {line}" for id, line in zip(ids, lines, strict=True)]
