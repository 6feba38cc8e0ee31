"""Telling whether lines with no header have ids, scores or columns beside their text."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import NamedTuple

from rerank.data.scripts import unspaced_tokenizer
from rerank.formats.common.numbers import looks_numeric, undressed
from rerank.formats.tables.header import fields_of

TRN = re.compile(r"(.*)\(([^\s()]+)(?: (-?[0-9.]+))?\)\s*", re.DOTALL)
"""sclite's `text (id)`. Sphinx puts a score after the id."""
ICEFALL = re.compile(r"(\S+):\t(ref|hyp)=(.*)")
ID_AND_SPACE = "its lines start with an id"

_ID = re.compile(
    r"(?a:(?=.*[0-9_/])[\w/.#@<\[][\w/\\.:+#@%=~?&<>\[\]-]*)|[\w.-]*[^\W\d][-_][0-9]{2}[\w.:-]*"
)
_COUNT = re.compile(r"\[?([0-9]{1,9})[.:)\]]?")
_SCORE = re.compile(r"-[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?|[0-9]+\.[0-9]+(?:e[-+]?[0-9]+)?")
# What no word of a sentence looks like, so that a line or two are enough to tell.
_SURELY_AN_ID = re.compile(
    r"(?i:utt|spk|sent|seg|id)[-_]?[0-9].*|[^@#:]*[^\W_]_.*[0-9].*|"
    r"(?>.*?[0-9]{3})(?>.*?-){2}.*[0-9]{3}|.*\.(?:wav|flac|mp3)|.*(?:[a-z]++[0-9]++){3}.*"
)
_ROW = re.compile(r'^"?-?[0-9.]+"? ?[,;](?![0-9]{3}\b| )|[,;]"?-?[0-9]+[.,][0-9]+"?$|^"[^"]*"[,;]"')
# An entity, a special token or an amount, whose marks divide no fields.
_INSIDE_A_WORD = re.compile(r"&#?\w+;|<\|[^|]*\|>|(?<= )[$\u00a3\u20ac]?[0-9]{1,3}(?:,[0-9]{3})+ ")
_ITS_SIGN = re.compile("[&<0-9]")
_DELIMITER = re.compile(r" (?:[#=>*:~^$&/+_|\u00a7]{2,}|-+>|\[SEP\]|<sep>) ")
_FEW, _MANY, _SAMPLE = 5, 20, 500
_NEARLY_ALL = 0.9
_MOST_SYSTEMS = 50


class Shape(NamedTuple):
    format: str
    reason: str
    separator: str | None = None
    """None if spaces alone set the ids and scores apart from the text."""
    before: int = 0
    after: int = 0
    """With no separator, how many words at each end of a line are not text."""


def shape_of(lines: Sequence[str], file: str) -> Shape | None:
    """From a file's first lines and its name. None for prose."""
    filled = [line for line in lines if line.strip()]
    filled = [line for line in filled if not line.startswith(";;")] or filled  # sclite's comments.
    # The first lines of a long list may all be one sentence's.
    is_varied = len({line.split(None, 1)[0] for line in filled[:_SAMPLE]}) >= _FEW
    sample, is_csv = (
        filled[: _SAMPLE if is_varied else 40 * _SAMPLE],
        ".csv" in PurePath(file.lower()).suffixes,
    )
    trn = [match[2] for match in map(TRN.fullmatch, sample) if match]
    if _nearly_all(len(trn), sample) and are_ids(trn, is_apart=True):
        return Shape("trn", "its lines end with an id in parentheses")
    if separator := _separator(sample, is_csv):
        rows = [line.split("\t") for line in sample]
        is_keyed = separator == "\t" and 2 * sum(len(row) > 2 for row in rows) < len(rows)
        if is_keyed and are_ids([row[0].strip() for row in rows], is_apart=True):
            return Shape("kaldi", "its lines start with an id and a tab", "\t")
        name = "tabs" if separator == "\t" else f"'{separator.strip()}'"
        return Shape("columns", f"its lines are divided by {name}, with no header", separator)
    rows = [line.split() for line in sample]
    before = after = 0
    if _are_ids_beside_words([row[0] for row in rows], [row[1:] for row in rows]):
        before = 1
    elif _are_ids_beside_words([row[-1] for row in rows], [row[:-1] for row in rows]):
        after = 1
    has_ids = before or after
    if before and len(rows) > 2:
        before += are_ranks([row[0] for row in rows], ["".join(row[1:2]) for row in rows])
    while _are_scores([row[before] for row in rows if len(row) > before + after], sample):
        before += 1
    while _are_scores([row[-after - 1] for row in rows if len(row) > before + after], sample):
        after += 1
    if has_ids and (before, after) == (1, 0):
        return Shape("kaldi", ID_AND_SPACE, None, 1)
    if before or after:
        return Shape("columns", "its lines start or end with ids or scores", None, before, after)
    return None


def is_id(word: str) -> bool:
    return bool(
        _COUNT.fullmatch(word)
        or (len(word) < 300 and _ID.fullmatch(word) and not _SCORE.fullmatch(word))
    )


def bare_id(word: str) -> str:
    """Without the marks of `3.`, `[3]` and `utt3:`."""
    return match[1] if (match := _COUNT.fullmatch(word)) else word.removesuffix(":")


def are_ids(words: Sequence[str], is_apart: bool) -> bool:
    """Whether a word from each line names the line. `is_apart` is set where more than a space
    divides it from the text."""
    ids = [bare_id(word) for word in words if is_id(word)]
    distinct = list(dict.fromkeys(ids))
    if not _nearly_all(len(ids), words):
        return False
    if all(map(str.isdigit, distinct)):
        return (is_apart or len(ids) == len(words)) and _count_lines(ids, is_apart)
    if is_apart or all(map(_SURELY_AN_ID.fullmatch, distinct)):
        return True
    if len(distinct) >= _FEW:
        return (
            not _nearly_all(sum(map(looks_numeric, ids)), ids) or len(distinct) == len(ids) >= _MANY
        )
    # The same letters around other digits.
    stems = {re.sub("[0-9]+", "0", id) for id in distinct}
    return (
        len(distinct) > 1
        and len(stems) == 1
        and bool(re.fullmatch(r"(?:[^\W\d]|0[a-z]+0).*0", min(stems)))
    )


def are_keys(cells: Sequence[str], others: Sequence[str]) -> bool:
    """Whether a column of single words, as in a lexicon, names the longer texts beside it."""
    is_words = not any(" " in cell for cell in cells) and unspaced_tokenizer(cells) is None
    return is_words and most_of(texts := list(filter(None, others)), (" " in t for t in texts))


def are_surely_ids(keys: Sequence[str]) -> bool:
    """Whether the keys of an object cannot be the names of systems or of fields."""
    are_ids = all(
        _SURELY_AN_ID.fullmatch(key) or re.search("^[0-9]+$|[0-9]{4}$| .* .* ", key) for key in keys
    )
    return are_ids or len(keys) > _MOST_SYSTEMS


def are_ranks(ids: Sequence[str], words: Sequence[str]) -> bool:
    """Whether `words` count the rows of each id, from 0 or from 1."""
    seen, firsts = Counter[str](), set()
    for id, word in zip(ids, words, strict=True):
        firsts.add(int(word[:9]) - seen[id] if word.isdecimal() else -1)
        seen[id] += 1
    return firsts in ({0}, {1})


def _count_lines(ids: list[str], is_apart: bool) -> bool:
    """Sentences may all start with a number, but hardly with these."""
    numbers = [int(id[:18]) for id in ids]
    distinct = set(numbers)
    is_padded = len(set(map(len, ids))) == 1 and any(id[0] == "0" and len(id) > 2 for id in ids)
    is_count = min(distinct) <= 1 and max(distinct) - min(distinct) < len(distinct)
    if len(distinct) < len(numbers):
        is_mostly_new = len(distinct) >= max(_NEARLY_ALL * len(numbers), _MANY)
        return (
            is_padded
            or is_mostly_new
            or (
                is_count
                and (len(distinct) > 1 or len(numbers) >= _MANY)
                and numbers == sorted(numbers)
            )
        )
    return is_padded or is_apart or len(distinct) >= _MANY or (is_count and len(distinct) > 2)


def _are_ids_beside_words(words: list[str], others: list[list[str]]) -> bool:
    """Not if the rest of the text is such words too, as in `w3 w17 w5`."""
    if not any(others) or not are_ids(words, is_apart=False):
        return False
    stems = {re.sub("[0-9]+", "0", word.lower()) for word in words}
    rest = [
        re.sub("[0-9]+", "0", word.lower())
        for row in others[:: len(others) // 100 + 1]
        for word in row
    ]
    return sum(word in stems for word in rest) <= 0.2 * len(rest)


def _are_scores(words: list[str], sample: Sequence[str]) -> bool:
    scores = [word for word in map(undressed, words) if _SCORE.fullmatch(word)]
    is_clear = len(scores) > 2 or (len(scores) > 1 and all(word[0] == "-" for word in scores))
    return is_clear and _nearly_all(len(scores), sample)


def _separator(sample: Sequence[str], is_csv: bool) -> str | None:
    for separator in ("\t", "|||"):
        if most_of(sample, (separator in line.strip() for line in sample)):
            return separator
    sample = [_INSIDE_A_WORD.sub("x", s) if _ITS_SIGN.search(s) else s for s in sample]
    for separator in (*_DELIMITER.findall(sample[0])[:1], "|", ";", ","):
        is_common = most_of(sample, (separator in line.strip("| ") for line in sample))
        if is_common and _divides(separator, sample, is_csv):
            return separator
    # In a CSV file of one column, only the quotes around some lines show that it is one.
    is_quoted = is_csv and any(line.startswith('"') for line in sample)
    return "," if is_quoted and all(len(fields_of(line, ",")) == 1 for line in sample) else None


def _divides(separator: str, sample: Sequence[str], is_csv: bool) -> bool:
    """Whether a mark that prose may have too divides these lines into fields."""
    is_in_all = all(separator in word for line in sample for word in line.split())
    if is_in_all and sum(len(line.split()) for line in sample) > len(sample):
        return False  # Moses' factors, as in word|TAG.
    is_bar = separator not in ",;"
    rows = [line.split(separator) if is_bar else fields_of(line, separator) for line in sample]
    width, times = Counter(map(len, rows)).most_common(1)[0]
    # Prose has a space after a comma or a semicolon.
    is_tight = is_bar or not any(f"{separator} " in line for line in sample)
    if width > 1 and _nearly_all(times, sample) and (is_csv or (is_tight and len(sample) > 2)):
        return True
    starts = [line.partition(separator) for line in sample]
    firsts = [first.strip('" ') for first, _, rest in starts if is_bar or not rest.startswith(" ")]
    if _nearly_all(len(firsts), sample) and are_ids(firsts, is_apart=False):
        return True
    return most_of(sample, (separator in line and _ROW.search(line) for line in sample))


def most_of(sample: Sequence[object], found: Iterable[object]) -> bool:
    return 2 * sum(map(bool, found)) > len(sample)


def _nearly_all(count: int, sample: Sequence[object]) -> bool:
    return count >= _NEARLY_ALL * len(sample) and count > 0
