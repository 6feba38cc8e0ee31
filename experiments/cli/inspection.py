"""The command that shows what is read: inspect."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rerank.experiments.cli import options as o
from rerank.experiments.cli.read_options import ReadOptions, reads_lists
from rerank.runtime.errors import some

if TYPE_CHECKING:
    from rerank import NBestLists, References

Lines = list[tuple[str, str]]

_CANDIDATES_SHOWN = 3


@reads_lists
def inspect(
    path: o.ListFile,
    references: o.OptionalReferences = None,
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
    """Show how a list is read, and check it for mistakes.

    The output gives the detected format and the reason for it, the feature columns and the first
    sentence. With -r, it also reports any mismatch between the candidates and the references, such
    as different tokenisation.

    Given the folder of a saved reranker, it lists the features, and the plugin files and commands
    that `rerank apply` would run, and the servers that it would send texts and keys to. It runs
    none of them.
    """
    from rerank.reranking.saved_index import index_of

    if (index := index_of(path)) and index.exists():
        _report_reranker(index, as_json)
        return
    from rerank.formats.companions import read_together
    from rerank.formats.pairing import keyed_like
    from rerank.metrics.mismatch import remedy

    read, gold, companions = read_together(path, reading, references or (), source)
    lists = read.lists
    data, lines = _summary(lists, lists.format)
    lines[1:1] = [
        ("because", read.notes[0]),
        *[("roles", "; ".join(read.notes[1:]))] * (len(read.notes) > 1),
    ]
    data |= {"detected": read.notes, "counts": read.counts, "files": []}
    if read.counts:
        lines.append(("counted", ", ".join(f"{kind} {n:,}" for kind, n in read.counts.items())))
    for text in (keyed_like(text, lists.ids) for text in companions.texts):
        data["files"].append(
            {"file": text.file, "role": text.role, "format": text.format, "detected": text.notes}
        )
        lines.append((text.role, f"{text.file} is read as {text.format}: {'; '.join(text.notes)}"))
    data["first"], shown = _first_sentence(lists, gold)
    sections = [lines, shown]
    if references:
        scorer = o.metric_of(metric, tokenize, lowercase, no_punct, reading, references)
        findings = scorer.suited_to(gold).findings(lists, gold)
        data |= {
            "findings": [finding._asdict() for finding in findings],
            "remedy": remedy(findings),
        }
        found = [("finding", finding.message) for finding in findings]
        found += [("remedy", data["remedy"])] if data["remedy"] else []
        sections.append(
            found or [("findings", "none: the two sides are written alike, and in step")]
        )
    o.report(as_json, data, "\n\n".join(map(_text, sections)))


def _report_reranker(index: Path, as_json: bool) -> None:
    from rerank.reranking.saved_index import Contents

    found = Contents.of(index)
    lines = [("format", f"a saved reranker, version {found.version}")]
    lines += [("feature", label) for label in found.features]
    lines += [("runs file", file) for file in found.files]
    lines += [("runs shell", command) for command in found.commands]
    lines += [("sends to", endpoint) for endpoint in found.endpoints]
    lines += [("runs", "no plugin file and no command")] * (not found.files and not found.commands)
    o.report(as_json, {"format": "reranker", **vars(found)}, _text(lines))


def write_and_report(lists: "NBestLists", output: str, to: str | None, as_json: bool) -> None:
    from rerank import write_lists

    written = write_lists(lists, output, to)
    if output != "-":
        report_lists(lists, as_json, written)


def report_lists(
    lists: "NBestLists", as_json: bool, format: str, counts: dict[str, Any] | None = None
) -> None:
    """For a list that has just been written; or for its first part, with the `counts` of all."""
    data, lines = _summary(lists, format, counts)
    o.report(as_json, data, _text([*lines, ("first", lists.texts([0])[0])]))


def counts_of(lists: "NBestLists", before: dict[str, Any] | None = None) -> dict[str, Any]:
    """Together with those of the lists `before`."""
    old = (before or {}).get
    return {
        "sentences": old("sentences", 0) + len(lists),
        "hypotheses": old("hypotheses", 0) + len(lists.hypotheses),
        "shortest": int(lists.sizes.min(initial=old("shortest", len(lists.hypotheses)))),
        "longest": int(lists.sizes.max(initial=old("longest", 0))),
        "empty": old("empty", 0) + int((lists.hypotheses.lengths == 0).sum()),
        "features": old("features", {}) | dict.fromkeys(lists.all_names),
    }


def _summary(
    lists: "NBestLists", format: str, counts: dict[str, Any] | None = None
) -> tuple[dict[str, Any], Lines]:
    counts = counts or counts_of(lists)
    holdings = ("scores", "source", "alignments", "phrases", "derivations", "ids", "groups")
    extras = [name for name in holdings if getattr(lists, name) is not None]
    data: dict[str, Any] = {
        "format": format,
        **counts,
        "features": list(counts["features"]),
        "sparse": len(counts["features"]) - len(lists.names) if lists.sparse else 0,
        "fields": [name.removeprefix("@") for name in lists.fields],
        "holds": extras,
    }
    sizes = " to ".join(f"{size:,}" for size in sorted({data["shortest"], data["longest"]}))
    lines = {
        "format": format,
        "sentences": f"{data['sentences']:,}",
        "hypotheses": f"{data['hypotheses']:,} ({sizes} in a list, {data['empty']:,} empty)",
        "features": some(lists.names, 40) or "none",
        **({"sparse": some(lists.sparse.names)} if lists.sparse else {}),
        **({"fields": some(data["fields"], 40)} if lists.fields else {}),
        "also holds": ", ".join(extras) or "nothing",
    }
    return data, list(lines.items())


def _first_sentence(lists: "NBestLists", gold: "References") -> tuple[dict[str, Any], Lines]:
    first = lists.slice(0, 1).top(_CANDIDATES_SHOWN)
    data: dict[str, Any] = {
        "id": first.sentence_ids()[0],
        "source": first.source.exact_line(0) if first.source else None,
        "hypotheses": first.exact_texts(),
        "scores": None if first.scores is None else first.scores.tolist(),
        "references": gold.by_sentence()[0],
    }
    lines = [("first id", data["id"]), *([("source", data["source"])] if first.source else [])]
    for place, text in enumerate(data["hypotheses"]):
        score = f"  ({data['scores'][place]:g})" if data["scores"] else ""
        lines.append((f"rank {place + 1}", text + score))
    return data, lines + [("reference", text) for text in data["references"]]


def _text(lines: Lines) -> str:
    from rerank.runtime.sheets import printable

    return "\n".join(f"{key:<11} {printable(value)}" for key, value in lines)
