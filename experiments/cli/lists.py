"""The commands that work on list files alone: inspect, oracle, tune, apply, eval."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rerank.errors import RerankError, counted, some
from rerank.experiments.cli import options as o


def inspect(
    path: o.ListFile,
    allow_missing: o.AllowMissing = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
) -> None:
    """Show what is read from a list."""
    from rerank import read_lists

    lists = read_lists(path, allow_missing=allow_missing, jobs=jobs)
    extras = [
        n
        for n in ("scores", "source", "alignments", "derivations")
        if getattr(lists, n) is not None
    ]
    data: dict[str, Any] = {
        "format": lists.format,
        "sentences": len(lists),
        "hypotheses": len(lists.hypotheses),
        "shortest": int(lists.sizes.min()),
        "longest": int(lists.sizes.max()),
        "empty": int((lists.hypotheses.lengths == 0).sum()),
        "features": list(lists.names),
        "holds": extras,
    }
    lines = {
        "format": lists.format,
        "sentences": f"{len(lists):,}",
        "hypotheses": "{hypotheses:,} ({shortest:,} to {longest:,} a list, {empty:,} empty)".format(
            **data
        ),
        "features": some(lists.names, 40) or "none",
        "also holds": ", ".join(extras) or "nothing",
        "first": lists.texts([0])[0],
    }
    o.report(as_json, data, "\n".join(f"{key:<11} {value}" for key, value in lines.items()))


def oracle(
    path: o.ListFile,
    references: o.ReferenceFiles,
    sizes: Annotated[
        str | None,
        typer.Option(metavar="N,N", help="List sizes; by default 1,4,16,... and the longest."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="Write the chosen sentences here."),
    ] = None,
    metric: o.MetricName = "bleu",
    tokenize: o.Tokenize = "13a",
    lowercase: o.Lowercase = False,
    allow_missing: o.AllowMissing = False,
    jobs: o.Jobs = None,
    seed: Annotated[int, typer.Option(help="Has no effect: the search is not random.")] = 0,
    as_json: o.Json = False,
) -> None:
    """Show the most that reranking a list could score."""
    from rerank import References, read_lists
    from rerank.experiments.tables import oracle_text
    from rerank.metrics import get_metric
    from rerank.oracles import oracle_table

    if sizes is not None and not all(size.strip().isdecimal() for size in sizes.split(",")):
        raise RerankError(f"--sizes takes whole numbers such as 1,4,16, not '{sizes}'")
    scorer = get_metric(metric, tokenize, lowercase)
    lists = read_lists(path, allow_missing=allow_missing, jobs=jobs)
    gold = References.for_lists(references, len(lists), path)
    ns = None if sizes is None else map(int, sizes.split(","))
    table = oracle_table(lists, gold, scorer, ns, jobs=jobs)
    if out:
        table.write_sentences(lists, out)
    rows = [{k: v for k, v in vars(row).items() if k != "choices"} for row in table.rows]
    data = {"rows": rows, "human": table.human, "signature": table.signature}
    o.report(as_json, data, oracle_text(table))


def tune(
    path: o.ListFile,
    references: o.ReferenceFiles,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="WEIGHTS", help="Write the weights here."),
    ] = None,
    optimizer: Annotated[str, typer.Option(help="The tuner.")] = "mert",
    restarts: Annotated[int, typer.Option(min=1, metavar="N", help="Starting points.")] = 20,
    average: Annotated[
        int, typer.Option(min=1, metavar="N", help="Average the weights of the N best starts.")
    ] = 1,
    initial: Annotated[
        str | None,
        typer.Option("--init", metavar="WEIGHTS", help="By default, those behind the totals."),
    ] = None,
    freeze: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep this weight; repeatable.")
    ] = None,
    metric: o.MetricName = "bleu",
    tokenize: o.Tokenize = "13a",
    lowercase: o.Lowercase = False,
    allow_missing: o.AllowMissing = False,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Find weights for a list's features."""
    from rerank import References, read_lists, tuning
    from rerank.experiments.tables import table
    from rerank.metrics import get_metric
    from rerank.weights import matched_weights, read_weights, write_weights

    o.check_output(output, as_json, path, *references)
    scorer, tuner = (
        get_metric(metric, tokenize, lowercase),
        tuning.get_tuner(optimizer)(restarts, average),
    )
    start = None if initial is None else read_weights(initial)
    lists = read_lists(path, allow_missing=allow_missing, jobs=jobs)
    if start is not None:
        start = matched_weights(lists, start, initial)
    gold = References.for_lists(references, len(lists), path)
    tuned = tuning.tune(
        lists, gold, scorer, tuner, initial=start, freeze=freeze or (), seed=seed, jobs=jobs
    )
    if output:
        write_weights(tuned.weights, output)
    rows = [
        [name, f"{weight:.5f}", "constant" if name in tuned.constant else ""]
        for name, weight in tuned.weights.items()
    ]
    summary = f"{scorer.name.upper()} {tuned.before:.2f} -> {tuned.after:.2f} on the tuning data"
    if output != "-":
        text = f"{table(['feature', 'weight', ''], [rows])}\n\n{summary}\n{tuned.signature}"
        o.report(as_json, vars(tuned), text)


def apply(
    path: o.ListFile,
    weights: Annotated[
        str,
        typer.Option(
            "--weights", "-w", metavar="WEIGHTS", help="A weights file, or a saved combination."
        ),
    ],
    source: Annotated[
        str | None,
        typer.Option("--source", "-s", metavar="FILE", help="For features that read the source."),
    ] = None,
    parses: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Your own parses of the hypotheses; repeatable."),
    ] = None,
    source_parses: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Likewise of the source.")
    ] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="In place of stdout.")
    ] = None,
    allow_missing: o.AllowMissing = False,
    jobs: o.Jobs = None,
    as_json: o.Json = False,
) -> None:
    """Rerank a list, and print each sentence's new best."""
    from rerank import Sentences, read_lists
    from rerank.experiments.reranker import Reranker
    from rerank.files import read_for_list, write_lines
    from rerank.parallel import default_jobs

    o.check_output(output, as_json, path, weights, source, *parses or (), *source_parses or ())
    reranker = Reranker.load(weights).with_parses(parses or (), source_parses or ())
    lists = read_lists(path, allow_missing=allow_missing, jobs=jobs)
    if source is not None:
        lists = lists.with_source(Sentences.from_lines(read_for_list(source, len(lists), path)))
    with default_jobs(jobs):
        rows = reranker.choose(lists)
    if output or not as_json:
        write_lines(output or "-", lists.texts(rows))
    if as_json:
        ranks = (rows - lists.offsets[:-1]).tolist()
        o.report(True, {"translations": lists.texts(rows), "ranks": ranks}, "")


def eval_(
    path: Annotated[str, typer.Argument(metavar="HYP", help="One translation a line; - is stdin.")],
    references: o.ReferenceFiles,
    against: Annotated[
        str | None, typer.Option(metavar="OTHER", help="Test the difference from these.")
    ] = None,
    samples: Annotated[
        int, typer.Option(min=100, max=10**7, metavar="N", help="Bootstrap samples.")
    ] = 10_000,
    metric: o.MetricName = "bleu",
    tokenize: o.Tokenize = "13a",
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Score translations, with an interval and a paired test."""
    from rerank import References, evaluate
    from rerank.experiments.tables import interval, p_value
    from rerank.files import read_parallel
    from rerank.metrics import get_metric

    scorer = get_metric(metric, tokenize, lowercase)
    lines, *rest = read_parallel([path, *references, *([against] if against else [])])
    other = rest.pop() if against else None
    result = evaluate(lines, References(rest), scorer, against=other, samples=samples, seed=seed)
    low, high = result.interval
    data = {"score": result.score, "signature": result.signature, "ci": result.interval}
    data |= {"delta": None, "delta_ci": None, "p": None}
    text = [
        f"{scorer.name.upper()} {result.score:.2f}, 95% interval [{low:.2f}, {high:.2f}], "
        f"on {counted(len(lines), 'sentence')}"
    ]
    if test := result.against:
        data |= {"delta": test.delta, "delta_ci": test.interval, "p": test.p}
        text += [
            f"{test.delta:+z.2f} {interval(*test.interval)} against {against}, p {p_value(test.p)}"
        ]
    o.report(as_json, {scorer.name: data}, "\n".join([*text, result.signature]))
