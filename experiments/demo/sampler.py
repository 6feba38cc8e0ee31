"""Draws meanings in which every verb and adjective has the kind of noun it selects."""

from collections.abc import Callable
from functools import cache

from rerank.experiments.demo import lexicon
from rerank.experiments.demo.chance import Chance, Urn, zipf
from rerank.experiments.demo.lexicon import Gloss, Noun, Verb, members
from rerank.experiments.demo.meaning import Clause, Entity, Link, Meaning, Modal, Tense

_VERBS = Urn(lexicon.VERBS)
_MOTIVATED = Urn((v, weight) for v, weight in lexicon.VERBS if v.feeling or v.because)
_ACTIVITIES = Urn(
    (v, weight)
    for v, weight in lexicon.VERBS
    if not v.flags & {"state", "once"} and members("PERSON") <= set(v.subjects.items)
)
_PEOPLE = lexicon.select("PERSON")
_OWNERS = lexicon.select("GROWNUP")
_DESCRIBED = lexicon.select("GOODS TEXT IDEA MEAL BAKED BAG PART PROBLEM SIGHT HOME PET CHILD")
_TENSES: Urn[Tense] = Urn([("past", 9), ("present", 6), ("future", 3), ("habit", 2)])
_MODALS: Urn[Modal] = Urn([("want", 4), ("must", 4), ("can", 2), ("should", 1)])
_SEQUENCES: tuple[Link, ...] = ("while", "before", "after", "and")
_QUANTIFIERS = Urn(zipf(("two", "some", "three", "many", "four", "five"), 2))
_UNGRADABLE = ("kaputt", "leer", "riesig", "lecker", "rot", "blau", "grün", "weiß", "schwarz")
_RECURRING = ("müde", "hungrig", "durstig", "schmutzig")
_DEGREES = (Gloss("sehr", ("very", "really")), Gloss("ziemlich", ("quite", "rather", "fairly")))


class _RepeatedError(Exception):
    """The same word was drawn twice, which would read as "the man helps the man"."""


def sample_meaning(chance: Chance) -> Meaning:
    """The meaning of one sentence."""
    while True:
        try:
            return chance.draw(_PATTERNS)(_Sampler(chance))
        except _RepeatedError:
            continue


@cache
def _prior_verbs(noun: Noun) -> Urn[Verb]:
    return Urn(
        (v, weight) for v, weight in lexicon.VERBS if "prior" in v.flags and noun in v.objects.items
    )


@cache
def _takes_people(nouns: Urn[Noun]) -> bool:
    """Whether any adult will do, and so also a name or a pronoun."""
    return members("GROWNUP") <= set(nouns.items)


def _pronoun(entity: Entity) -> Entity:
    return Entity(entity.noun, entity.plural, pronoun=True)


def _possessive(owner: Entity) -> str:
    if owner.noun is None:
        return "our" if owner.plural else "my"
    if owner.plural:
        return "their"
    return {"Masc": "his", "Fem": "her"}.get(owner.noun.gender, "the")


class _Sampler:
    """The draws for one sentence."""

    def __init__(self, chance: Chance) -> None:
        self.chance = chance
        self.used: set[str] = set()

    def statement(self) -> Meaning:
        return Meaning(self.full_clause(self.chance.draw(_VERBS)))

    def question(self) -> Meaning:
        clause = self.full_clause(self.chance.draw(_VERBS))
        return Meaning(clause, question="why" if clause.negated else "whether")

    def description(self) -> Meaning:
        subject = self.thing(self.chance.draw(_DESCRIBED), known=True)
        assert subject.noun is not None
        subject.adjective = None
        self.add_relative(subject)
        quality = self.chance.draw(lexicon.adjectives(subject.noun))
        state = self.state(subject, quality, "past" if self.chance.flip(0.4) else "present")
        state.negated = not state.degree and self.chance.flip(0.25)
        return Meaning(state)

    def report(self) -> Meaning:
        verb = self.chance.draw(lexicon.REPORTS)
        subject = self.participant(verb.subjects, known=True)
        content = self.full_clause(self.chance.draw(_VERBS))
        past = content.tense == "past" and self.chance.flip(0.4)
        main = Clause(subject, "past" if past else "present", verb)
        return Meaning(main, "whether" if verb.german == "fragen" else "that", content)

    def reason(self) -> Meaning:
        """An act and its motive, whose pronoun only the other clause can translate."""
        verb = self.chance.draw(_MOTIVATED)
        quality, tense = verb.because or verb.feeling, self.chance.draw(_TENSES)
        assert quality is not None
        if tense == "habit" and quality.german not in _RECURRING:
            tense = "past"
        main = self.clause(verb, tense, known=verb.because is not None)
        self.modify(main, negation=0.3)
        bearer = main.object if verb.because else main.subject
        assert bearer is not None
        bearer.adjective = None
        state = self.state(_pronoun(bearer), quality, "past" if main.tense == "past" else "present")
        if main.negated:
            main.modal = "want" if main.modal else None
            return Meaning(main, "although", state)
        return Meaning(main, "when" if main.tense == "habit" else "because", state)

    def sequence(self) -> Meaning:
        link = self.chance.pick(_SEQUENCES)
        tense: Tense = "past" if link == "after" or self.chance.flip(0.6) else "present"
        main = self.clause(self.chance.draw(_ACTIVITIES), tense, self.participant(_PEOPLE, True))
        subject = _pronoun(main.subject) if link in ("before", "after") else None
        tense = "pluperfect" if link == "after" else tense
        return Meaning(main, link, self.clause(self.chance.draw(_ACTIVITIES), tense, subject))

    def full_clause(self, verb: Verb) -> Clause:
        tense = self.chance.draw(_TENSES)
        if "state" in verb.flags:
            tense = "present" if "lasting" in verb.flags and tense != "past" else "past"
        clause = self.clause(verb, tense)
        self.modify(clause, negation=0.16)
        if verb.manners and not clause.negated and self.chance.flip(0.35):
            clause.manner = self.chance.pick(verb.manners)
        # After an object's relative clause, English would attach any further phrase to it.
        last = not (clause.oblique or clause.place or clause.time or clause.manner)
        if clause.object and last and not clause.recipient and self.chance.flip(0.6):
            self.add_relative(clause.object)
        elif self.chance.flip(0.25):
            self.add_relative(clause.subject)
        return clause

    def clause(
        self, verb: Verb, tense: Tense, subject: Entity | None = None, known: bool = False
    ) -> Clause:
        """`verb` with its arguments; `known` makes the object definite."""
        self.use(verb.german)
        if tense == "habit" and "once" in verb.flags:
            tense = "present"
        subject = subject or self.participant(verb.subjects, known=True)
        clause = Clause(subject, tense, verb)
        if verb.objects:
            known = known or "known" in verb.flags
            clause.object = self.participant(verb.objects, known, subject, "new" in verb.flags)
            if "prior" in verb.flags and clause.object.noun in members("OWNED"):
                # One does not buy, rent or write what is already someone's.
                clause.object.owner = None
                if clause.object.definite:
                    clause.object.determiner = "the"
        if verb.recipients:
            clause.recipient = self.participant(verb.recipients, True, subject)
        if verb.obliques and _takes_people(verb.obliques):
            clause.oblique = self.participant(verb.obliques, True, subject)
        elif verb.obliques:
            clause.oblique = self.place(verb.obliques)
        if verb.places and (not (verb.objects or verb.obliques) or self.chance.flip(0.4)):
            clause.place = self.place(verb.places)
        return clause

    def modify(self, clause: Clause, negation: float) -> None:
        """Perhaps add a time, a modal and negation."""
        assert clause.verb is not None
        flip, habit = self.chance.flip, clause.tense == "habit"
        if "state" not in clause.verb.flags:
            if habit or flip(0.7 if clause.tense == "future" else 0.4):
                clause.time = self.chance.draw(lexicon.TIMES[clause.tense])
            if clause.tense in ("present", "past") and flip(0.25):
                clause.modal = self.chance.draw(_MODALS)
        plain = not clause.object or clause.object.definite or clause.object.determiner == "a"
        if plain and not habit and flip(negation):
            clause.negated = True
            if clause.object and not clause.object.definite:
                clause.object.determiner = "no"

    def state(self, subject: Entity, quality: Gloss, tense: Tense) -> Clause:
        gradable = quality.german not in _UNGRADABLE
        degree = self.chance.prefer(_DEGREES) if gradable and self.chance.flip(0.4) else None
        return Clause(subject, tense, quality=quality, degree=degree)

    def add_relative(self, entity: Entity) -> None:
        noun = entity.noun
        if noun is None or entity.determiner != "the" or entity.owner:
            return
        if noun in members("PERSON") and self.chance.flip(0.75):
            entity.relative = self.clause(self.chance.draw(_ACTIVITIES), "past", entity)
        elif verbs := _prior_verbs(noun):
            verb = self.chance.draw(verbs)
            self.use(verb.german)
            # "die frau , die anna sah" would not say who saw whom.
            animate = noun in members("PERSON ANIMAL")
            subject = self.speaker() if animate else self.participant(verb.subjects, known=True)
            entity.relative = Clause(subject, "past", verb, object=entity)
            if self.chance.flip(0.3):
                entity.relative.time = self.chance.draw(lexicon.TIMES["past"])

    def participant(
        self, nouns: Urn[Noun], known: bool, agent: Entity | None = None, new: bool = False
    ) -> Entity:
        """One of `nouns`, or a name or pronoun where people fit."""
        if not (_takes_people(nouns) and self.chance.flip(0.35)):
            return self.thing(self.chance.draw(nouns), known, agent, new)
        if self.chance.flip(0.3):
            return self.speaker()
        name = self.chance.draw(lexicon.NAMES)
        if self.chance.flip(0.4):
            self.use(name.german)
            return Entity(name)
        self.use("he, she or they")
        # As an object, "sie" has no verb ending to tell "her" from "them".
        return Entity(name, plural=agent is None and self.chance.flip(0.3), pronoun=True)

    def speaker(self) -> Entity:
        self.use("i or we")
        return Entity(None, plural=self.chance.flip(0.4), pronoun=True)

    def thing(
        self, noun: Noun, known: bool, agent: Entity | None = None, new: bool = False
    ) -> Entity:
        flip = self.chance.flip
        entity = self.described(noun, 0.3)
        entity.plural = bool(noun.plural) and noun not in members("SINGULAR") and flip(0.22)
        if noun in members("KIN PARENT"):
            # A child has no daughter or colleague, and a dog no aunt: those are the speaker's.
            grown = agent and agent.noun not in members("CHILD ANIMAL")
            entity.determiner = _possessive(agent if agent and grown else self.speaker())
        elif noun in members("DEFINITE"):
            pass
        elif new or (not known and flip(0.45)):
            counted = entity.plural and flip(0.7)
            entity.determiner = self.chance.draw(_QUANTIFIERS) if counted else "a"
        elif noun in members("OWNED") and agent and flip(0.3):
            entity.determiner = _possessive(agent)
        elif noun in members("OWNED") and flip(0.25):
            entity.owner = self.thing(self.chance.draw(_OWNERS), True, agent)
            entity.owner.plural = False
        elif flip(0.1):
            entity.determiner = "this"
        return entity

    def place(self, nouns: Urn[Noun]) -> Entity:
        return self.described(self.chance.draw(nouns), 0.15)

    def described(self, noun: Noun, probability: float) -> Entity:
        self.use(noun.german)
        entity = Entity(noun, determiner="the")
        if (adjectives := lexicon.adjectives(noun)) and self.chance.flip(probability):
            entity.adjective = self.chance.draw(adjectives)
            self.use(entity.adjective.german)
        return entity

    def use(self, word: str) -> None:
        if word in self.used:
            raise _RepeatedError
        self.used.add(word)


_PATTERNS: Urn[Callable[[_Sampler], Meaning]] = Urn(
    [
        (_Sampler.statement, 44),
        (_Sampler.report, 16),
        (_Sampler.reason, 14),
        (_Sampler.sequence, 14),
        (_Sampler.question, 7),
        (_Sampler.description, 5),
    ]
)
