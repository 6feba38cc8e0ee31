"""The M2 format of the CoNLL-2014 and BEA-2019 shared tasks: sentences, each with its edits.

S She walk to school .
A 1 2|||SVA|||walks||walked|||REQUIRED|||-NONE-|||0
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from rerank.data.corrections import Correction, Edit
from rerank.formats.common.list_file import ListFile
from rerank.formats.common.text import Text
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike, iter_lines, lines_in

_EDIT = re.compile(r"A\s+(-?\d{1,9})\s+(-?\d{1,9})\s*\|\|\|(.*?)\|\|\|(.*)")
_LAYOUT = "A START END|||TYPE|||CORRECTION|||REQUIRED|||COMMENT|||ANNOTATOR"
# These mark an error that the annotator could not correct.
_UNCORRECTED = ("UNK", "Um")

_Typed = list[tuple[Edit, str]]


def is_m2(sample: Sequence[str], suffixes: set[str]) -> bool:
    """From lines that are not blank. A file with no edits is known only by its name."""
    is_named = ".m2" in suffixes and sample[0].startswith("S ")
    return is_named or any(_EDIT.match(line.strip()) for line in sample)


def default_metric(references: Sequence[PathLike]) -> str:
    """`m2` if all are M2 files, and else `bleu`. A pipe can be read only once, so it is not."""

    def has_edits(path: PathLike) -> bool:
        with suppress(RerankError):  # Reading the file will report it.
            lines = islice(iter_lines(path, "latin-1"), 1000) if Path(path).is_file() else ()
            sample = list(filter(str.strip, lines))
            return bool(sample) and is_m2(sample, {s.lower() for s in Path(path).suffixes})
        return False

    return "m2" if references and all(map(has_edits, references)) else "bleu"


def read_m2(file: ListFile) -> Text:
    """As references, each annotator's corrected sentences and edits. As a source, the S lines."""
    sentences = _sentences(file)
    if file.role == "source":
        sources = [source for source, _ in sentences]
        return Text(file.name, file.role, [sources], format="m2", notes=[file.reason])
    streams: list[list[str]] = []
    corrections: list[list[Correction | None]] = []
    for annotator in sorted({name for _, own in sentences for name in own}) or [0]:
        streams.append([])
        corrections.append([])
        for source, own in sentences:
            # With no A line at all, everyone has left the sentence as it is.
            is_absent = bool(own) and annotator not in own
            typed = sorted(own.get(annotator, []), key=lambda pair: (pair[0].start, pair[0].end))
            correction = Correction(source, tuple(edit for edit, _ in typed))
            streams[-1].append("" if is_absent else _corrected(source, typed))
            corrections[-1].append(None if is_absent else correction)
    notes = [file.reason, counted(len(streams), "annotator")]
    return Text(file.name, file.role, streams, format="m2", notes=notes, corrections=corrections)


def _sentences(file: ListFile) -> list[tuple[str, dict[int, _Typed]]]:
    """Each source, with the edits of each annotator who has a line under it."""
    sentences: list[tuple[str, dict[int, _Typed]]] = []
    length = None
    for number, line in enumerate(map(str.strip, lines_in(file.blocks)), 1):
        if not line:
            continue
        if line.split(None, 1)[0] == "S":
            sentences.append((line[1:].strip(), {}))
            length = len(line.split()) - 1
            continue
        # From the right, since a correction may itself end in a bar.
        rest = match[4].rsplit("|||", 3) if (match := _EDIT.match(line)) else []
        if not match or len(rest) < 4 or not re.fullmatch(r"\s*\d{1,9}", rest[3]):
            raise RerankError(f"a line of M2 is 'S SENTENCE' or '{_LAYOUT}'", file.name, number)
        if length is None:
            raise RerankError("this edit has no S line above it", file.name, number)
        start, end, kind = int(match[1]), int(match[2]), match[3].strip()
        edits = sentences[-1][1].setdefault(int(rest[3]), [])
        if kind == "noop" or start == end == -1:
            continue
        if not 0 <= start <= end <= length:
            cause = f"{start} {end} is no span of the sentence's {counted(length, 'token')}"
            raise RerankError(cause, file.name, number)
        texts = ("" if text == "-NONE-" else text for text in map(str.strip, rest[0].split("||")))
        edits.append((Edit(start, end, tuple(texts)), kind))
    return sentences


def _corrected(source: str, edits: _Typed) -> str:
    """With the first replacement of each edit. Of edits that overlap, the first is made."""
    tokens, made, done = source.split(), list[str](), 0
    for edit, kind in edits:
        if edit.start >= done and kind not in _UNCORRECTED:
            made += [*tokens[done : edit.start], *edit.replacements[0].split()]
            done = edit.end
    return " ".join(made + tokens[done:])
