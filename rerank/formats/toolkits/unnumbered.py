"""N lines for each source sentence, and no ids: plain (as mbrs writes), OpenNMT-py, CTranslate2."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rerank.data.lists import NBestLists
from rerank.formats.common.candidates import Candidates, numbered_runs
from rerank.formats.common.numbers import finite_number, with_decimal_points
from rerank.formats.common.options import ReadOptions
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log

SCORED = {
    "opennmt": re.compile(r"(?P<text>.*)\t(?P<score>[^\t]+)", re.DOTALL),
    "ctranslate2": re.compile(r"\s*(?P<score>\S+)(?: \|\|\|(?: |$)|\t)(?P<text>.*)", re.DOTALL),
}
_SHAPES = {"opennmt": "a hypothesis, a tab and a score", "ctranslate2": "'score ||| hypothesis'"}


def read_unnumbered(
    lines: Iterable[str], file: str, format: str, reading: ReadOptions, sentences: range | None
) -> Candidates:
    """`sentences` has the numbers of sentences that the references or the source allow."""
    texts, written = list(lines), []
    filled = len(texts) - next((i for i, text in enumerate(reversed(texts)) if text.strip()), 0)
    if format in SCORED:
        del texts[filled:]
        for row, text in enumerate(texts):
            if not (match := SCORED[format].fullmatch(text)):
                raise RerankError(f"expected {_SHAPES[format]}", file, row + 1)
            texts[row] = match["text"]
            written.append(match["score"])
    numbers = range(1, len(written) + 1)
    pointed = with_decimal_points({"": written}, numbers, file, expected=False)[""]
    scores = [
        finite_number(t, file, n, or_infinite=True) for t, n in zip(pointed, numbers, strict=True)
    ]
    size = reading.per_sentence
    if size is None and not sentences and (size := _size_from_scores(scores)):
        log.warning("%s: taking %d candidates a sentence, as the scores suggest", file, size)
    count, size = _shape(range(filled, len(texts) + 1), size, sentences, file)
    if reading.per_sentence is None and sentences:
        log.info("%s: %s for each of %s", file, counted(size, "line"), counted(count, "sentence"))
    rows = count * size
    found = Candidates(file, format, ids=numbered_runs([size] * count), texts=texts[:rows])
    found.lines = list(range(1, rows + 1))
    if scores:
        found.features, found.total = {"score": scores}, "score"
    return found


def unnumbered_lines(lists: NBestLists, format: str) -> Iterator[str]:
    if lists.sizes.min() != lists.sizes.max():
        log.warning(
            "the lists have %d to %d candidates, and '%s' does not say where each ends",
            *(lists.sizes.min(), lists.sizes.max(), format),
        )
    pattern = {"lines": "{0}", "opennmt": "{0}\t{1!r}", "ctranslate2": "{1!r} ||| {0}"}[format]
    return map(pattern.format, lists.hypotheses.lines(), (lists.totals() + 0.0).tolist())


def _shape(rows: range, size: int | None, sentences: range | None, file: str) -> tuple[int, int]:
    """(sentences, candidates of each). Blank lines at the end leave `rows` open."""
    have = f"the file has {counted(rows[-1], 'line')}"
    if sentences:
        for count in filter(None, sentences):
            each = size or -(-rows[0] // count)
            if count * each in rows:
                return count, each
        need = f"{size:,} for each" if size else "the same number for each"
        cause = f"{have}, which is not {need} of {counted(sentences[0], 'sentence')}"
        raise RerankError(cause, file, rows[-1])
    if size is None:
        cause = (
            "not an n-best list with sentence ids; if each sentence has N lines, give "
            "--per-sentence N, or the source or references"
        )
        raise RerankError(cause, file, 1)
    if (count := -(-rows[0] // size)) * size not in rows:
        raise RerankError(f"{have}, which is no multiple of {size:,}", file, rows[-1])
    if rows[-1] - count * size >= size:
        log.warning("%s: the blank lines after line %d are left out", file, count * size)
    return count, size


def _size_from_scores(scores: Sequence[float]) -> int | None:
    """A beam's scores fall down each list, so they rise only where one starts."""
    with np.errstate(invalid="ignore"):
        starts = np.flatnonzero(np.diff(scores) > 0) + 1
    size = int(np.gcd.reduce(np.append(starts, len(scores))))
    return size if size > 1 and len(starts) else None
