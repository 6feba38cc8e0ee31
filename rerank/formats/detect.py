"""Telling a text list's format from its first lines."""

import re
from collections.abc import Sequence

from rerank.formats.common.numbers import NUMBER, looks_numeric
from rerank.formats.common.options import ReadOptions
from rerank.formats.tables.delimited import find_header
from rerank.formats.toolkits import fairseq
from rerank.formats.toolkits.unnumbered import SCORED
from rerank.runtime.errors import RerankError

_SAMPLE = 500
_MOSES_STYLE = re.compile(r"\s*[0-9]+\s*\|\|\|")
_JSON = re.compile(r'\s*(?:\{\s*(?:"|$)|\[\s*(?:[\[{"]|\]?\s*$))')
_ROW = re.compile(r'^"?-?[0-9.]+"? ?[,;\t]|[,;]"?-?[0-9]+[.,][0-9]+"?$')


def detect_format(lines: Sequence[str], file: str, reading: ReadOptions) -> str:
    """`moses` stands for all with `|||`, `jsonl` for all JSON, and `csv` for TSV too."""
    filled = [(line, text) for line, text in enumerate(lines, 1) if text.strip()]
    sample = [text for _, text in filled[:_SAMPLE]]

    def most(found: Sequence[object]) -> bool:
        return 2 * sum(map(bool, found)) > len(sample)

    def scores(format: str) -> list[str]:
        matches = map(SCORED[format].fullmatch, sample)
        return [m["score"] for m in matches if m and looks_numeric(m["score"])]

    if _JSON.match(sample[0]) or most(list(map(_JSON.match, sample))):
        return "jsonl"
    # Logs can run long before the first sentence.
    if any(text.startswith("H-") and fairseq.LINE.match(text) for _, text in filled):
        return "fairseq"
    if most(list(map(_MOSES_STYLE.match, sample))):
        return "moses"
    if find_header(lines, reading):
        return "csv"
    is_scored = [NUMBER.fullmatch(score) and not score.isdigit() for score in scores("ctranslate2")]
    has_fields = most([text.count("|||") + text.count("\t") > 1 for text in sample])
    if most(scores("ctranslate2")) and any(is_scored) and not has_fields:
        return "ctranslate2"
    if _MOSES_STYLE.match(sample[0]):
        return "moses"
    if most(scores("opennmt")) and not most([text.count("\t") > 1 for text in sample]):
        return "opennmt"
    # Read as plain candidates, these would have their ids and scores for words.
    if most([_ROW.search(text) or "\t" in text.strip() for text in sample]):
        cause = (
            "this looks like a table, but no header names its columns (id, hypothesis, score...); "
            "add one, name yours with --field hypothesis=COLUMN, or give --format lines"
        )
        raise RerankError(cause, file, filled[0][0])
    if most(["|||" in text for text in sample]):
        return "moses"
    return "lines"
