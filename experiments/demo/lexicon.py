"""The tables of `nouns` and `verbs`, read into entries that can be drawn by frequency."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from rerank.experiments.demo import nouns, verbs
from rerank.experiments.demo.chance import Urn, zipf
from rerank.experiments.demo.trees import Word

_GENDERS = {"der": "Masc", "die": "Fem", "das": "Neut"}
# A noun selected singly is about as likely as the second of a class.
_SINGLE_WEIGHT = 0.6


class Gloss(NamedTuple):
    """A German word or phrase in one sense, and the ways to say it in English."""

    german: str
    english: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Noun:
    """One sense of a noun. `plural` is empty for a mass noun or a name."""

    german: str
    english: tuple[str, ...]
    gender: str
    plural: str
    kind: str


class Preposition(NamedTuple):
    """A German preposition with the case it governs, and its English translations."""

    german: str
    case: str
    english: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Verb:
    """One sense of a verb with what it selects; `verbs` describes the fields."""

    german: str
    particle: str
    english: tuple[str, ...]
    subjects: Urn[Noun]
    objects: Urn[Noun]
    object_case: str
    recipients: Urn[Noun]
    shifts: bool
    preposition: Preposition | None
    obliques: Urn[Noun]
    places: Urn[Noun]
    manners: tuple[Gloss, ...]
    feeling: Gloss | None
    because: Gloss | None
    flags: frozenset[str]


def _gloss(entry: str) -> Gloss:
    german, english = " ".join(entry.split()).split(": ")
    return Gloss(german, tuple(english.split(", ")))


def _glosses(table: str) -> list[Gloss]:
    return [_gloss(entry) for entry in table.split(";")]


def _read_nouns(kind: str, table: str) -> Iterator[Noun]:
    for german, english in _glosses(table):
        article, singular, *rest = german.split()
        plural = rest[0].replace("-", singular) if rest else ""
        yield Noun(singular, english, _GENDERS[article], plural, kind)


_CLASSES = {kind: list(_read_nouns(kind, table)) for kind, table in nouns.NOUNS.items()}


@cache
def _select(selectors: str) -> tuple[tuple[Noun, float], ...]:
    weighted: list[tuple[Noun, float]] = []
    for name in selectors.split():
        if name in nouns.GROUPS:
            weighted += _select(nouns.GROUPS[name])
        elif name in _CLASSES:
            weighted += zipf(_CLASSES[name])
        else:
            found = [n for kind in _CLASSES.values() for n in kind if n.english[0] == name]
            if not found:
                raise LookupError(f"no class, group or noun is called {name!r}")
            weighted += [(noun, _SINGLE_WEIGHT / len(found)) for noun in found]
    return tuple(weighted)


def select(selectors: str) -> Urn[Noun]:
    """The nouns of these classes and groups, and those with these first English words."""
    return Urn(_select(selectors))


@cache
def members(selectors: str) -> frozenset[Noun]:
    """The nouns of `select`, for tests of membership only: a set has no fixed order."""
    return frozenset(select(selectors).items)


_ADJECTIVES = [
    (_gloss(entry), members(selectors))
    for entry, selectors in (line.rsplit(":", 1) for line in nouns.ADJECTIVES.strip().splitlines())
]
_STATES = {adjective.english[0]: adjective for adjective, _ in _ADJECTIVES}
_MANNERS = {manner.german: manner for manner in _glosses(verbs.MANNERS)}


def _read_verb(line: str) -> Verb:
    entry, *rest = line.split(";")
    german, english = _gloss(entry)
    particle, _, stem = german.rpartition("|")
    fields = dict(field.split(maxsplit=1) for field in rest)
    preposition, obliques = None, ""
    if "prep" in fields:
        word, case, translation, obliques = fields["prep"].split(maxsplit=3)
        preposition = Preposition(word, case.title(), (translation,))
    return Verb(
        german=stem,
        particle=particle,
        english=english,
        subjects=select(fields.get("by", "PERSON")),
        objects=select(fields.get("acc", fields.get("dat", ""))),
        object_case="Dat" if "dat" in fields else "Acc",
        recipients=select(fields.get("give", fields.get("tell", ""))),
        shifts="give" in fields,
        preposition=preposition,
        obliques=select(obliques),
        places=select(fields.get("at", "")),
        manners=tuple(_MANNERS[word] for word in fields.get("how", "").split()),
        feeling=_STATES[fields["feeling"]] if "feeling" in fields else None,
        because=_STATES[fields["because"]] if "because" in fields else None,
        flags=frozenset(fields.get("is", "").split()),
    )


VERBS = zipf(map(_read_verb, re.split(r"\n {4}(?! )", verbs.VERBS.strip())), offset=12)
REPORTS = Urn(zipf((_read_verb(f"{line}; is state") for line in verbs.REPORTS.split(";")), 2))
TIMES = {when: Urn(zipf(_glosses(table), 2)) for when, table in verbs.TIMES.items()}
NAMES = Urn(
    zipf(
        Noun(name, (name,), _GENDERS[article], "", "NAME")
        for article, name in map(str.split, nouns.NAMES.split(";"))
    )
)
LOCATIONS = {
    noun: Preposition(german, "Dat", english)
    for german, english, places in nouns.LOCATIONS
    for noun in select(places).items
}
WEAK_NOUNS = frozenset(nouns.WEAK_NOUNS.split())


@cache
def adjectives(noun: Noun) -> Urn[Gloss]:
    """The adjectives that can describe `noun`."""
    return Urn((gloss, weight) for (gloss, fits), weight in zipf(_ADJECTIVES, 10) if noun in fits)


def time_phrase(text: str) -> Word:
    """The tree of a phrase of `TIMES`, in either language."""
    forms = text.split()
    if len(forms) == 1:
        return Word(text, "ADV", "advmod")
    head = Word("", "NOUN", "obl")
    for form in forms:
        if form in verbs.TIME_MODIFIERS:
            lemma, upos, deprel = verbs.TIME_MODIFIERS[form]
            (head.right if head.form else head.left).append(Word(form, upos, deprel, lemma))
        else:
            head.form = head.lemma = form
    return head
