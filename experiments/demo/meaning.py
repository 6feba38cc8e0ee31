"""What a sentence says, apart from how either language says it."""

from dataclasses import dataclass
from typing import Literal

from rerank.experiments.demo.lexicon import Gloss, Noun, Verb

Tense = Literal["present", "habit", "past", "pluperfect", "future"]
Modal = Literal["want", "must", "can", "should"]
Link = Literal["because", "although", "when", "while", "before", "after", "that", "whether", "and"]


@dataclass(slots=True)
class Entity:
    """Someone or something. With no `noun` it is the speaker.

    `determiner` is an English one ("the", "a", "this", "no", "my", "her", "many", "two", ...) that
    stands for its sense: "a" is any indefinite, also a plural or a mass.
    """

    noun: Noun | None
    plural: bool = False
    pronoun: bool = False
    determiner: str = ""
    adjective: Gloss | None = None
    owner: "Entity | None" = None
    relative: "Clause | None" = None

    @property
    def definite(self) -> bool:
        """Whether the hearer knows which is meant, which decides word order and negation."""
        return self.determiner in ("", "the", "this", "my", "our", "his", "her", "their")


@dataclass(slots=True)
class Clause:
    """An event, or with `quality` in place of a verb, a state of the subject.

    In a relative clause, the subject or the object is the very entity that the clause describes.
    """

    subject: Entity
    tense: Tense
    verb: Verb | None = None
    quality: Gloss | None = None
    degree: Gloss | None = None
    modal: Modal | None = None
    negated: bool = False
    object: Entity | None = None
    recipient: Entity | None = None
    oblique: Entity | None = None
    place: Entity | None = None
    time: Gloss | None = None
    manner: Gloss | None = None


@dataclass(slots=True)
class Meaning:
    """A statement or question: one clause, or two with the `link` between them."""

    main: Clause
    link: Link | None = None
    second: Clause | None = None
    question: Literal["whether", "why"] | None = None
