"""The commands that choose from lists: apply and export."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rerank.experiments.cli import options as o
from rerank.experiments.cli.declaring import option
from rerank.experiments.cli.read_options import ReadOptions, reads_lists
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log

if TYPE_CHECKING:
    from rerank import NBestLists
    from rerank.plugins.bundle import Bundle
    from rerank.reranking.pipeline import Pipeline

    _Chosen = tuple[list[NBestLists], list[str], dict[str, Any] | None]
    """What some lists add to each table and to the plain lines, and what --json shows of them."""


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
    whole: o.Whole = False,
    scheduler: o.Scheduler = None,
    *,
    reading: ReadOptions,
) -> None:
    """Rerank a list, and print each sentence's best candidate.

    The ranking comes from a weights file, or from a reranker that `rerank bakeoff` or Python
    saved. No references are needed. Any plugin files, commands and servers in a reranker are named
    before they are used, and `rerank inspect` lists them without using any.

    A long list is read in pieces, and from a pipe each sentence is answered when its list ends.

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
    from rerank import Reranker
    from rerank.experiments.lists import streaming
    from rerank.formats.common.options import format_named
    from rerank.formats.gathering import Given
    from rerank.formats.pieces import Pieces
    from rerank.formats.writer import ListWriter, names_a_table, takes_parts
    from rerank.reranking.explanation import SHOWN, explain_sentence
    from rerank.reranking.loading import load_pipeline
    from rerank.runtime.outputs import output_in_parts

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

    def loaded(saved: str | Path) -> "tuple[Pipeline, ReadOptions]":
        reranker = Reranker.of(load_pipeline(saved, (), settings or ()))
        return reranker.with_parses(parses or (), source_parses or ()).pipeline.for_reading(reading)

    pipeline, asked = loaded(weights)
    given = Given(path, references and list(map(Path, references)), source=source and Path(source))
    if why is not None:
        is_judged |= "label" in asked.fields
        judge = (
            o.metric_of(metric, tokenize, lowercase, False, asked, references)
            if is_judged
            else None
        )
        found = explain_sentence(pipeline, given, asked, why, judge)
        o.report(as_json, found.to_dict(), found.text(top or SHOWN))
        return
    is_wanted = bool(output) or not (as_json or nbest == "-")
    # The file, the format and the size of each output that holds lists.
    tables = [(nbest, to, top)] if nbest else []
    tables += [(output or "-", format, 1)] * (is_wanted and is_table)

    def choose(pipeline: "Pipeline", lists: "NBestLists") -> "_Chosen":
        ranking = pipeline.rank(lists := pipeline.expanded(lists))
        rows, lines, data = ranking.best(), [], None
        if is_wanted and not is_table:
            lines = _lines(lists.take(rows), with_ids, format)
        if as_json:
            ranks, ids = (rows - lists.offsets[:-1]).tolist(), lists.sentence_ids()
            data = {"translations": lists.texts(rows), "ranks": ranks, "ids": ids}
            data |= {"confidences": pipeline.confidences(ranking), "far": list(ranking.far)}
        return [ranking.sorted(lists, size)[0] for *_, size in tables], lines, data

    def elsewhere(_: "NBestLists") -> "streaming.SetUp[_Chosen]":
        saved = _bundled(weights)
        return lambda files: partial(choose, loaded(files.enter_context(saved.opened()))[0])

    def write(results: "Iterable[_Chosen]", is_held: bool) -> None:
        shown = None
        with ExitStack() as stack:
            if is_wanted and not is_table:
                add_lines = stack.enter_context(output_in_parts(output or "-", is_held))
            writers = [stack.enter_context(ListWriter(file, is_held)) for file, *_ in tables]
            for parts, lines, data in results:
                for writer, part, (_, kind, _) in zip(writers, parts, tables, strict=True):
                    writer.add(part, kind)
                if lines:
                    add_lines(["\n".join([*lines, ""]).encode()])
                shown = data
        if shown:
            o.report(True, shown, "")

    features = [item.feature for item in pipeline.features]
    job = streaming.Job(features, lambda _: partial(choose, pipeline), elsewhere, write)
    whole |= as_json or not all(takes_parts(file, kind) for file, kind, _ in tables)
    streaming.run(job, Pieces(path, given.source, *pipeline.reading(asked)), whole, scheduler)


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


def _bundled(path: str) -> "Bundle":
    """A weights file, or all the files of a saved reranker."""
    from rerank.plugins.bundle import Bundle
    from rerank.reranking.saved_index import index_of

    main = (index_of(path) or Path(path)).absolute()
    parts = main.parent.glob("parts-*/**/*") if index_of(path) else ()
    return Bundle.of(main, [main, *filter(Path.is_file, parts)], math.inf)


def _lines(best: "NBestLists", with_ids: bool, format: str | None) -> list[str]:
    from rerank.formats.common.holding import LINE_BREAK, as_held

    ids, lines = best.sentence_ids(), best.texts()
    broken = list(compress(ids, map(LINE_BREAK.search, lines)))
    if broken and format != "lines":
        cause = (
            f"the best candidate of sentence {broken[0][:60]} has a line break ({len(broken):,} in "
            "all), which plain lines cannot hold; write a table with -o FILE.jsonl, or join each "
            "into one line with --to lines"
        )
        raise RerankError(cause)
    held = as_held(replace(best, fields={}, source=None), "lines")
    lines = lines if held.hypotheses is best.hypotheses else held.texts()
    if not with_ids:
        return lines
    return [f"{'_'.join(id.split())} {line}" for id, line in zip(ids, lines, strict=True)]
