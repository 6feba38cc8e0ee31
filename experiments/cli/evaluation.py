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
    paths: Annotated[list[str], argument("HYP...")],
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
    each system is compared with another by a paired test. Several systems get one table.

    Args:
        paths: A system's translations, one for each sentence, in any format. Give `-` to read
            standard input.
        against: Another system's translations. Each system's difference from it gets a paired
            significance test.
        test: The paired test: bootstrap or randomization.
        samples: The number of random samples that the test draws.
    """
    from rerank import NBestLists, evaluate_systems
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
    texts, gold, sources = read_translations(
        [*paths, *filter(None, [against])], references, source, reading
    )
    ours, systems = texts[0], [text.lines for text in texts[: len(paths)]]
    if not ours.lines:
        raise RerankError("there are no translations to score", paths[0])
    lists = replace(
        NBestLists.from_texts([line] for line in ours.lines), source=sources, ids=ours.ids
    )
    options: dict[str, Any] = {"samples": samples, "seed": seed, "test": test}
    options |= {
        "against": texts[-1].lines if against else None,
        "source": sources and sources.exact_lines(),
        "groups": ours.groups,
    }
    data: list[dict[str, Any]] = [{} for _ in paths]
    text = []
    with warnings_once():
        for spec, scorer in scorers.items():
            scorer = scorer.suited_to(gold)
            name = spec if scorer.name in data[0] else scorer.name
            if given := scorer.labels:
                gold = labelled(gold, lists, read_labels(given, lists), given.file)
            results = evaluate_systems(systems, gold, scorer, **options)
            count = getattr(scorer, "edit_counts", None) if as_json or len(paths) == 1 else None
            for own, result, lines in zip(data, results, systems, strict=True):
                edits = count and count(lines, gold)
                own[name] = _figures(result) | (edits._asdict() if edits else {})
            if len(paths) == 1:
                text.append(_block(name, results[0], edits, len(lists), against))
            else:
                rows = [own[name] for own in data]
                # The other system is often among those that a pattern names.
                tested = [row for path, row in zip(paths, rows, strict=True) if path != against]
                _mark_significant(tested if against else [])
                text.append(_table(name, paths, rows, against))
    several = {"systems": [{"file": path, **own} for path, own in zip(paths, data, strict=True)]}
    o.report(as_json, data[0] if len(paths) == 1 else several, "\n\n".join(text))


def _mark_significant(rows: list[dict[str, Any]]) -> None:
    from rerank.metrics.significance import holm

    for row, adjusted in zip(rows, holm([row["p"] for row in rows]), strict=True):
        row["significant"] = adjusted < 0.05


def _table(name: str, paths: list[str], rows: list[dict[str, Any]], against: str | None) -> str:
    from rerank.runtime.sheets import Column, Sheet, change, p_value

    columns = [Column.text("file", "system"), Column.number("score", metric_title(name))]
    columns.append(Column("95% interval", lambda row: "[{:.2f}, {:.2f}]".format(*row["ci"])))
    notes = [rows[0]["signature"]]
    if against:
        columns += [
            Column.number("delta", pattern="+z.2f"),
            Column("95% interval", lambda row: change(*row["delta_ci"])),
            Column("p", lambda row: p_value(row["p"]) + " *"[row.get("significant", False)]),
        ]
        tests = (
            f"Holm's correction for {counted(sum('significant' in row for row in rows), 'test')}"
        )
        notes.insert(0, f"Each delta is against {against}. A * is significant with {tests}.")
    records = [{"file": path, **row} for path, row in zip(paths, rows, strict=True)]
    return Sheet(columns, records, notes).text()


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
