"""Differences in preprocessing that give a wrong score with no error."""

import re
from collections.abc import Iterator, Sequence

_MARKS = {
    "BPE marks (@@)": re.compile(r"@@(?: |$)"),
    "SentencePiece marks (\u2581)": re.compile("\u2581"),
    "Moses escapes (such as &apos;)": re.compile(r"&(?:apos|quot|#91|#93|#124);"),
    "decomposed accents (Unicode NFD)": re.compile("[A-Za-z][\u0300-\u036f]"),
}
_REMOVED_BY = dict(zip(_MARKS, ("bpe", "sentencepiece", "escapes"), strict=False))
_UNSPACED = re.compile("[\u3040-\u30ff\u4e00-\u9fff]{8}")
# A mark counts if one side has it in this share of its lines, and the other never.
_SHARE = 0.02


def mismatches(texts: Sequence[str], references: Sequence[str], tokenize: str) -> Iterator[str]:
    """A warning for each one found."""
    sides = {"translations": texts, "references": references}
    for name, mark in _MARKS.items():
        shares = {side: _share(mark, lines) for side, lines in sides.items()}
        if min(shares.values()) == 0 and max(shares.values()) >= _SHARE:
            side = max(shares, key=shares.__getitem__)
            hint = f"; --remove {_REMOVED_BY[name]} undoes them" if name in _REMOVED_BY else ""
            yield f"only the {side} have {name}, so scores are too low{hint}"
    if tokenize in ("13a", "none", "intl") and _share(_UNSPACED, references) > 0.25:
        yield (
            f"the references look like unsegmented Chinese or Japanese, which the tokeniser "
            f"'{tokenize}' does not split; use zh, ja-mecab or char"
        )


def _share(pattern: re.Pattern[str], lines: Sequence[str]) -> float:
    return sum(map(bool, map(pattern.search, lines))) / max(len(lines), 1)
