"""The command that scores translations: eval."""

from typing import Annotated, Any

import typer

from rerank.experiments.cli import options as o
from rerank.runtime.errors import RerankError, counted


def eval_(
    path: Annotated[str, typer.Argument(metavar="HYP", help="One translation a line; - is stdin.")],
    references: o.ReferenceFiles,
    against: Annotated[
        str | None, typer.Option(metavar="OTHER", help="Test the difference from these.")
    ] = None,
    test: Annotated[str, typer.Option(help="bootstrap or randomization.")] = "bootstrap",
    samples: Annotated[
        int, typer.Option(min=100, max=10**7, metavar="N", help="Samples for the test.")
    ] = 10_000,
    metrics: Annotated[
        list[str] | None,
        typer.Option("--metric", metavar="NAME", help=f"{o.METRICS}; repeatable."),
    ] = None,
    source: o.Source = None,
    remove: o.Remove = None,
    tokenize: o.Tokenize = "13a",
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    groups: o.Groups = None,
) -> None:
    """Score translations, with an interval and a paired test."""
    from rerank import NBestLists, References, evaluate
    from rerank.data.subwords import check_marks, unmarked_lines
    from rerank.metrics.mean import for_lists
    from rerank.plugins.metric_specs import resolve_metric
    from rerank.runtime.files import possible_counts, read_parallel
    from rerank.runtime.sheets import interval, p_value

    # Commas separate names, unless they belong to a metric's options.
    specs = [
        s for given in metrics or ["bleu"] for s in ([given] if ":" in given else given.split(","))
    ]
    scorers = {spec: resolve_metric(spec, tokenize, lowercase) for spec in specs}
    marks = check_marks(remove or ())
    paths = [path, *references, *filter(None, [against, source])]
    texts = read_parallel(paths)
    count = possible_counts(texts).start
    lines, *rest = (unmarked_lines(text[:count], marks) for text in texts)
    if not lines:
        raise RerankError("there are no translations to score", path)
    sources, other = rest.pop() if source else None, rest.pop() if against else None
    lists = NBestLists.from_texts(([line] for line in lines), source=sources)
    options: dict[str, Any] = {"against": other, "samples": samples, "seed": seed, "test": test}
    if groups:
        from rerank.formats.groups import read_groups

        options["groups"] = read_groups(groups, len(lines))
    data: dict[str, Any] = {}
    text = []
    for spec, scorer in scorers.items():
        name, scorer = spec if scorer.name in data else scorer.name, for_lists(scorer, lists)
        result = evaluate(lines, References(rest), scorer, **options)
        low, high = result.interval
        data[name] = {"score": result.score, "signature": result.signature, "ci": result.interval}
        data[name] |= {"delta": None, "delta_ci": None, "p": None}
        block = [
            f"{name.upper()} {result.score:.2f}, 95% interval [{low:.2f}, {high:.2f}], "
            f"on {counted(len(lines), 'sentence')}"
        ]
        if paired := result.against:
            data[name] |= {"delta": paired.delta, "delta_ci": paired.interval, "p": paired.p}
            difference = f"{paired.delta:+z.2f} {interval(*paired.interval)}"
            block.append(f"{difference} against {against}, p {p_value(paired.p)}")
        text.append("\n".join([*block, result.signature]))
    o.report(as_json, data, "\n\n".join(text))
