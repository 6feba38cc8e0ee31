"""What the built-in annotator sees of a word, whatever conventions it was written in."""

import html
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from rerank.data.keys import word_keys
from rerank.runtime.arrays import Array, record

_PENN = {
    "-lrb-": "(",
    "-rrb-": ")",
    "-lsb-": "[",
    "-rsb-": "]",
    "-lcb-": "{",
    "-rcb-": "}",
    "``": '"',
    "''": '"',
    "@-@": "-",
}
_QUOTES = str.maketrans("‘’‚“”„«»", "'''" + '"' * 5)
_ESCAPE = re.compile(r"&(?:amp|apos|quot|lt|gt|#91|#93|#124);")
_DIGIT = re.compile(r"\d")
_REPEAT = re.compile(r"(.)\1+")

# Keys of the lower-cased form and its parts, in the order of `_parts`.
PARTS = ("word", "shape", "first1", "first2", "first3", "last1", "last2", "last3", "last4", "last5")
# `tags` is the key of the set of tags that the treebank gives the word.
FORM = record(**dict.fromkeys((*PARTS, "tags"), np.int64), has_capital=np.bool_)


def plain(form: str) -> str:
    """Without Moses' or the Penn Treebank's escapes, curly quotes or decomposed accents."""
    form = _PENN.get(form.lower()) or _ESCAPE.sub(lambda match: html.unescape(match[0]), form)
    return form if form.isascii() else unicodedata.normalize("NFKC", form).translate(_QUOTES)


def folded(form: str) -> str:
    return plain(form).lower()


def is_punctuation(form: str) -> bool:
    return all(unicodedata.category(character)[0] == "P" for character in plain(form))


def describe(words: Sequence[str]) -> Array:
    """A FORM record for each word, with `tags` left at 0."""
    forms, texts = np.zeros(len(words), FORM), list(map(plain, words))
    keys = word_keys(part for text in texts for part in _parts(text)).reshape(-1, len(PARTS))
    for column, name in enumerate(PARTS):
        forms[name] = keys[:, column]
    forms["has_capital"] = [text != text.lower() for text in texts]
    return forms


def _parts(text: str) -> tuple[str, ...]:
    word = _DIGIT.sub("0", text.lower())
    shape = _REPEAT.sub(r"\1", "".join(map(_kind, text[:40])))
    return word, shape, *(word[:n] for n in (1, 2, 3)), *(word[-n:] for n in (1, 2, 3, 4, 5))


def _kind(character: str) -> str:
    if character.isupper() or character.islower():
        return "X" if character.isupper() else "x"
    if character.isalpha():
        # The script, which in Japanese tells inflections from stems and from loan words.
        return unicodedata.name(character, "?")[0]
    return "0" if character.isdigit() else character
