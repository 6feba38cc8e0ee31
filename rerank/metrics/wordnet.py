"""The synsets of English words, from WordNet's own files, where those are installed."""

import os
import sys
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from rerank.runtime.errors import RerankError

# For each part of speech, the endings that WordNet's morphology replaces.
_ENDINGS = {
    "noun": "s: ses:s xes:x zes:z ches:ch shes:sh men:man ies:y",
    "verb": "s: ies:y es:e es: ed:e ed: ing:e ing:",
    "adj": "er: est: er:e est:e",
    "adv": "",
}
_RULES = {part: [rule.split(":") for rule in rules.split()] for part, rules in _ENDINGS.items()}


def find_wordnet() -> str | None:
    """WNSEARCHDIR, WNHOME, a system package, or NLTK's data. Nothing is downloaded."""
    nltk = [
        *os.environ.get("NLTK_DATA", "").split(os.pathsep),
        "~/nltk_data",
        f"{sys.prefix}/nltk_data",
        f"{sys.prefix}/share/nltk_data",
        "/usr/share/nltk_data",
        "/usr/local/share/nltk_data",
    ]
    places = [os.environ.get("WNSEARCHDIR"), (home := os.environ.get("WNHOME")) and f"{home}/dict"]
    places += ["/usr/share/wordnet", "/usr/local/WordNet-3.0/dict"]
    places += [f"{data}/corpora/wordnet{end}" for data in nltk if data for end in ("", ".zip")]
    paths = (os.path.expanduser(place) for place in places if place)  # noqa: PTH111
    return next(
        (p for p in paths if os.access(p if p.endswith(".zip") else f"{p}/index.noun", os.R_OK)),
        None,
    )


class WordNet:
    def __init__(self, place: str) -> None:
        self._senses: dict[tuple[str, str], list[int]] = {}
        self._irregular: dict[tuple[str, str], list[str]] = {}
        try:
            for number, part in enumerate(_ENDINGS):
                for lemma, _, count, *rest in _rows(place, f"index.{part}"):
                    offsets = rest[-int(count) :]
                    self._senses[part, lemma] = [len(_ENDINGS) * int(o) + number for o in offsets]
                for form, *lemmas in _rows(place, f"{part}.exc"):
                    self._irregular.setdefault((part, form), []).extend(lemmas)
        except (OSError, LookupError, ValueError, zipfile.BadZipFile) as error:
            cause = f"cannot read WordNet ({error}); meteor:no-synonyms does without it"
            raise RerankError(cause, place) from None

    def synsets(self, word: str) -> list[int]:
        """Of the word, and of whatever it could be an inflection of."""
        found: set[int] = set()
        for part, rules in _RULES.items():
            regular = [word.removesuffix(old) + new for old, new in rules if word.endswith(old)]
            for lemma in (word, *self._irregular.get((part, word), regular)):
                found.update(self._senses.get((part, lemma), ()))
        return sorted(found)


load_wordnet = cache(WordNet)


def _rows(place: str, name: str) -> Iterator[list[str]]:
    file = zipfile.Path(place, f"wordnet/{name}") if place.endswith(".zip") else Path(place, name)
    # The licence at the top of a file is indented.
    return (line.split() for line in file.read_text("utf-8").splitlines() if line[:1].strip())
