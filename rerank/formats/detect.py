"""Telling the format of a list, of references or of a source from the file's first lines.

Plain text is what a file is once every other format has been ruled out.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

from rerank.formats.common.literals import literal
from rerank.formats.common.numbers import NUMBER, looks_numeric, undressed
from rerank.formats.common.options import ReadOptions, Role, format_flag
from rerank.formats.foreign import are_numbers, foreign_kind
from rerank.formats.m2 import is_m2
from rerank.formats.moses.names import have_named_sentences
from rerank.formats.tables import roles
from rerank.formats.tables.header import find_header
from rerank.formats.tables.line_shapes import ICEFALL, most_of, shape_of
from rerank.formats.toolkits import fairseq
from rerank.formats.toolkits.unnumbered import ALIGNED, SCORED
from rerank.runtime.errors import RerankError

_SAMPLE = 500
_WHOLE = re.compile(r"\s*-?[0-9]+(?:,[0-9]{3})*\s*")
_MOSES_STYLE = re.compile(r"\s*[0-9]+\s*\|\|\|")
_OBJECT = r"""\{\s*(?:"[^"]*(?:"\s*:|"?$)|'[^']*'\s*:|$)"""
_FIRST_TEXT = r'"(?:[^"\\]|\\.)*+(?:"\s*(?:,|\]+\s*,?\s*$|$)|$)'
_JSON = re.compile(rf"\s*(?:{_OBJECT}|\[[\s\[]*(?:{_OBJECT}|\]?\s*$|{_FIRST_TEXT}))")
_INSIDE_JSON = re.compile(
    r"""\s*(?:["{}\[\]]|-?[0-9][0-9.eE+-]*,?\s*$|(?:true|false|null|NaN),?\s*$)"""
)
_SEGMENT = re.compile(r"<seg(?:\s+\w+\s*=[^<>]*)?>", re.IGNORECASE)
_MARKUP = re.compile(
    r"\s*<(?:\?xml|!doctype|html[ >]|(?:src|ref|tst)set\b|mteval|dataset\b)", re.IGNORECASE
)
_ELEMENT = re.compile(r"\s*<(?!/?s>|unk>)(?:(\w+)[^<>]*>.*</\1>|/?\w+(?:\s+\w+=[^<>]*)?/?>)\s*$")


class Detected(NamedTuple):
    format: str
    """`moses` stands for all with `|||`, `jsonl` for all JSON, and `csv` for TSV too."""
    reason: str


def detect_format(
    lines: Sequence[str], file: str, reading: ReadOptions, role: Role = "hypothesis"
) -> Detected:
    filled = [(line, text) for line, text in enumerate(lines, 1) if text.strip()]
    sample = [text for _, text in filled[:_SAMPLE]]
    suffixes = {suffix.lower() for suffix in PurePath(file).suffixes}

    most = partial(most_of, sample)

    def refusal(kind: str, is_sure: bool = False) -> RerankError:
        wanted = {"hypothesis": "hypotheses", "reference": "references"}.get(role, "source text")
        cause = f"it is {kind}, which is not read as {wanted}; write one sentence on each line"
        cause += "" if is_sure else f", or give {format_flag(role)} if these are the sentences"
        return RerankError(cause, file, filled[0][0])

    if is_m2(sample, suffixes):
        return Detected("m2", "it has sentences after S, and edits after A")
    if kind := foreign_kind(sample):
        raise refusal(kind, is_sure=True)
    if _is_json(sample, suffixes):
        return Detected("jsonl", "it is JSON")
    # Logs can run long before the first sentence.
    if any(text.startswith("H-") and _is_fairseq(text) for _, text in filled):
        return Detected("fairseq", "it has lines that start with H- and a number")
    if any("H\t" in text and fairseq.HUB_HYPOTHESIS.search(text) for text in sample):
        return Detected("fairseq", "it has lines that start with H, a tab and a score")
    if most(map(_MOSES_STYLE.match, sample)):
        return Detected("moses", "its lines start with a sentence number and |||")
    if have_named_sentences(sample):
        return Detected("moses", "its lines start with an id and |||, and have features")
    if _MARKUP.match(sample[0]) or 4 * sum(map(bool, map(_SEGMENT.search, sample))) > len(sample):
        return Detected("sgml", "it is SGML or XML")
    if all(map(ICEFALL.fullmatch, sample)):
        return Detected("icefall", "its lines have an id, and then ref= or hyp=")
    if header := find_header(lines, None, reading.fields):
        return Detected("csv", f"line {header.row + 1} names its columns")
    if not suffixes.isdisjoint((".csv", ".tsv")) and _names_a_text(sample[0]):
        return Detected("tsv" if ".tsv" in suffixes else "csv", "line 1 names its one column")
    if most(map(_ELEMENT.match, sample)) and len(sample) > 2:
        raise refusal("XML or HTML with no <seg> elements")
    if role == "reference" and are_numbers(sample) and most(map(_WHOLE.fullmatch, sample)):
        return Detected("lines", "each line is a right answer")
    if are_numbers(sample):
        raise refusal("columns of numbers")
    if format := _scored_format(sample):
        return Detected(format, "each line has a text with its score or alignment, and no id")
    if _MOSES_STYLE.match(sample[0]) and role == "hypothesis" and sample[0].count("|||") > 1:
        return Detected("moses", "its first line starts with a sentence number and |||")
    if shape := shape_of(lines, file):
        return Detected(shape.format, shape.reason)
    return Detected("lines", "it has no JSON, markup, header, ids, scores or columns")


def _is_json(sample: list[str], suffixes: set[str]) -> bool:
    most = partial(most_of, sample)
    if most(
        _JSON.match(text) or (text.startswith(("[", "(")) and _is_printed_list(text))
        for text in sample
    ):
        return True
    if _JSON.match(sample[0]) and most(map(_INSIDE_JSON.match, sample)):
        return True
    # Lines of dialogue may all be in quotes too, but they have no escapes.
    is_hinted = not suffixes.isdisjoint((".json", ".jsonl")) or any("\\" in text for text in sample)
    return is_hinted and all(text[0] == '"' and _is_json_text(text) for text in sample)


def _is_printed_list(text: str) -> bool:
    items = literal(text)
    return bool(items) and not all(isinstance(item, int | float) for item in items)


def _is_json_text(text: str) -> bool:
    with suppress(ValueError):
        return isinstance(json.loads(text), str)
    return False


def _is_fairseq(text: str) -> bool:
    """A sentence may start with `H-1 visas`."""
    match = fairseq.LINE.match(text)
    return bool(match and (match[3] or NUMBER.fullmatch(match[4].partition(" ")[0])))


def _names_a_text(line: str) -> bool:
    return any(
        roles.likely(role, [line.strip('" ')]) for role in ("hypothesis", "reference", "source")
    )


def _scored_format(sample: list[str]) -> str | None:
    most = partial(most_of, sample)
    matches = map(SCORED["ctranslate2"].fullmatch, sample)
    firsts = [undressed(m["score"]) for m in matches if m and looks_numeric(m["score"])]
    has_fields = most(text.count("|||") + text.count("\t") > 1 for text in sample)
    is_scored = any(NUMBER.fullmatch(score) and not score.isdigit() for score in firsts)
    if most(firsts) and is_scored and not has_fields:
        return "ctranslate2"
    if all(map(ALIGNED.search, sample)) and not _MOSES_STYLE.match(sample[0]):
        return "opennmt"
    scores = (
        m["score"].rstrip().split("\t") for m in map(SCORED["opennmt"].fullmatch, sample) if m
    )
    return "opennmt" if most(all(map(looks_numeric, cells)) for cells in scores) else None
