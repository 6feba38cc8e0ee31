"""The command that scores translations: eval."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from rerank.experiments.cli import options as o
from rerank.experiments.cli.declaring import argument, option
from rerank.experiments.cli.read_options import ReadOptions, reads_translations
from rerank.metrics.titles import metric_title
from rerank.runtime.errors import RerankError, counted

if TYPE_CHECKING:
    from rerank.metrics.evaluation import Evaluation


@reads_translations
def eval_(
    path: Annotated[str, argument("HYP")],
    references: o.ReferenceFiles,
    against: Annotated[str | None, option("--against OTHER")] = None,
    test: Annotated[str, option("--test NAME")] = "bootstrap",
    samples: Annotated[int, option("--samples N", min=100, max=10**7)] = 10_000,
    metrics: Annotated[
        list[str] | None,
        option(
            "--metric NAME",
            f"The metric: {o.METRICS}. The default is bleu, or m2 for M2 references. Repeat the "
            "option for several metrics.",
        ),
    ] = None,
    source: o.Source = None,
    tokenize: o.Tokenize = None,
    lowercase: o.Lowercase = False,
    no_punct: o.NoPunct = False,
    jobs: o.Jobs = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Score translations against references.

    Each score comes with a 95% interval and a signature of the metric's settings. With --against,
    two systems are compared by a paired test.

    Args:
        path: The translations to score, one for each sentence, in any format. Give `-` to read
            standard input.
        against: Another system's translations. The difference between the two systems gets a paired
            significance test.
        test: The paired test: bootstrap or randomization.
        samples: The number of random samples that the test draws.
    """
    from rerank import NBestLists, evaluate
    from rerank.data.fields import ANSWER
    from rerank.formats.companions import read_translations
    from rerank.formats.labels import labelled, read_labels
    from rerank.formats.m2 import default_metric
    from rerank.metrics.accuracy import Accuracy
    from rerank.plugins.metric_specs import ignoring_punctuation, resolve_metric
    from rerank.runtime.progress import warnings_once

    # Commas separate names, unless they belong to a metric's options.
    metrics = metrics or [default_metric(references)]
    specs = [s for given in metrics for s in ([given] if ":" in given else given.split(","))]
    scorers = {
        spec: resolve_metric(ignoring_punctuation(spec, no_punct), tokenize, lowercase)
        for spec in specs
    }
    if ANSWER in reading.fields:
        raise RerankError("to score a column of answers, give it as --field hypothesis=COLUMN")
    if reading.answer:
        if "accuracy" not in scorers:
            raise RerankError("--answer is for --metric accuracy")
        scorers["accuracy"] = Accuracy(answer=reading.answer)
    (ours, *others), gold, sources = read_translations(
        [path, *filter(None, [against])], references, source, reading
    )
    if not ours.lines:
        raise RerankError("there are no translations to score", path)
    lists = replace(
        NBestLists.from_texts([line] for line in ours.lines), source=sources, ids=ours.ids
    )
    options: dict[str, Any] = {"samples": samples, "seed": seed, "test": test}
    options |= {
        "against": others[0].lines if others else None,
        "source": sources and sources.exact_lines(),
        "groups": ours.groups,
    }
    data: dict[str, Any] = {}
    text = []
    with warnings_once():
        for spec, scorer in scorers.items():
            scorer = scorer.suited_to(gold)
            name = spec if scorer.name in data else scorer.name
            if given := scorer.labels:
                gold = labelled(gold, lists, read_labels(given, lists), given.file)
            result = evaluate(ours.lines, gold, scorer, **options)
            edits = scorer.edit_counts(ours.lines, gold) if hasattr(scorer, "edit_counts") else None
            data[name] = _figures(result) | (edits._asdict() if edits else {})
            text.append(_block(name, result, edits, len(lists), against))
    o.report(as_json, data, "\n\n".join(text))


def _figures(result: "Evaluation") -> dict[str, Any]:
    data = {"score": result.score, "signature": result.signature, "ci": result.interval}
    if paired := result.against:
        return data | {"delta": paired.delta, "delta_ci": paired.interval, "p": paired.p}
    return data | {"delta": None, "delta_ci": None, "p": None}


def _block(name: str, result: "Evaluation", edits: object, count: int, against: str | None) -> str:
    from rerank.runtime.sheets import change, p_value

    low, high = result.interval
    lines = [
        f"{metric_title(name)} {result.score:.2f}, 95% interval [{low:.2f}, {high:.2f}], "
        f"on {counted(count, 'sentence')}"
    ]
    if edits:
        lines.append(str(edits))
    if paired := result.against:
        difference = f"{paired.delta:+z.2f} {change(*paired.interval)}"
        lines.append(f"{difference} against {against}, p {p_value(paired.p)}")
    return "\n".join([*lines, result.signature])
