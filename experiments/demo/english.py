"""Says a meaning in English, making afresh each time the choices a translator would make."""

from rerank.experiments.demo import english_forms as forms
from rerank.experiments.demo.chance import Chance
from rerank.experiments.demo.lexicon import LOCATIONS, Gloss, members, time_phrase
from rerank.experiments.demo.meaning import Clause, Entity, Meaning
from rerank.experiments.demo.trees import Sentence, Word, comma, finish

_CONJUNCTIONS = {
    "because": ("because", "since", "as"),
    "although": ("although", "though"),
    "when": ("when", "if"),
    "whether": ("whether", "if"),
}
_OBJECT_FORMS = {"i": "me", "we": "us", "he": "him", "she": "her", "they": "them"}
_POSSESSIVES = ("my", "our", "his", "her", "their")
_NUMBERS = ("two", "three", "four", "five")
# By modal and whether it is past. A verb that is no auxiliary takes an infinitive with "to".
_MODALS = {
    ("want", False): ("want", "want", "wish"),
    ("want", True): ("want", "want", "wish"),
    ("must", False): ("have", "need", "must"),
    ("must", True): ("have", "need"),
    ("can", False): ("can", "can", "able"),
    ("can", True): ("could", "able"),
    ("should", False): ("should", "supposed"),
    ("should", True): ("supposed",),
}


def say_in_english(meaning: Meaning, chance: Chance) -> Sentence:
    """One of the English sentences for `meaning`."""
    return _English(chance).sentence(meaning)


def _is_person(entity: Entity) -> bool:
    return entity.noun is None or entity.noun.kind == "NAME" or entity.noun in members("PERSON")


def _pronoun(entity: Entity) -> str:
    if entity.noun is None:
        return "we" if entity.plural else "i"
    if entity.plural:
        return "they"
    if not _is_person(entity):
        return "it"
    return "he" if entity.noun.gender == "Masc" else "she"


class _English:
    def __init__(self, chance: Chance) -> None:
        self.chance = chance

    def sentence(self, meaning: Meaning) -> Sentence:
        link, chance = meaning.link, self.chance
        if meaning.question:
            root = self.clause(meaning.main, "question")
            if meaning.question == "why":
                root.left.insert(0, Word("why", "ADV", "advmod"))
            return finish(root, "?")
        if link is None or meaning.second is None:
            return finish(self.clause(meaning.main, "alone"), ".")
        root = self.clause(meaning.main, "linked")
        role = link if link in ("while", "that") else "linked"
        second = self.clause(meaning.second, role)
        second.deprel = {"and": "conj", "that": "ccomp", "whether": "ccomp"}.get(link, "advcl")
        if link == "and":
            second.left.insert(0, Word("and", "CCONJ", "cc"))
        elif link != "that" or chance.flip(0.65):
            conjunction = chance.prefer(_CONJUNCTIONS.get(link, (link,)))
            second.left.insert(0, Word(conjunction, "SCONJ", "mark"))
        if second.deprel == "advcl" and chance.flip(0.35):
            second.right.append(comma())
            root.left.insert(0, second)
        else:
            root.right.append(second)
        return finish(root, ".")

    def clause(self, clause: Clause, role: str, gap: Entity | None = None) -> Word:
        """`role` is "alone", "question", "relative", "that", "while" or otherwise "linked"."""
        chance, subject, theme = self.chance, clause.subject, clause.object
        negated = clause.negated
        # "kein" is either "no" or "not ... a". Under a modal or in a question only the second fits.
        if theme and theme.determiner == "no" and role != "question" and not clause.modal:
            negated = chance.flip(0.75)
        words = clause.verb or clause.quality
        assert words is not None
        phrase, _, particle = chance.prefer(words.english).partition("+")
        lemma, _, preposition = phrase.partition(" ")
        content = Word(lemma, "VERB" if clause.verb else "ADJ", "root")
        head, auxiliaries = self.verb_group(clause, content, role, negated)
        if clause.degree:
            content.left.append(self.adverb(clause.degree))
        if theme and theme is not gap:
            content.right = self.objects(clause, theme, preposition, negated)
        if particle:
            # A pronoun must come before the particle, and a short object may.
            short = theme and not (theme.relative or theme.owner)
            late = theme and (theme.pronoun or (short and chance.flip(0.3)))
            content.right.insert(1 if late else 0, Word(particle, "ADP", "compound:prt"))
        self.add_adjuncts(clause, content)

        front: list[Word] = []
        before_verb = [Word("not", "PART", "advmod")] if negated else []
        if clause.time:
            time = time_phrase(chance.prefer(clause.time.english))
            if clause.tense == "habit" and time.upos == "ADV":
                before_verb.append(time)
            elif role == "alone" and chance.flip(0.4):
                front.append(time)
            else:
                content.right.append(time)
        nominal = [] if subject is gap else [self.nominal(subject, "nsubj")]
        first, others = auxiliaries[:1], auxiliaries[1:]
        start = first + nominal if role == "question" else nominal + first
        head.left = front + start + before_verb + others + head.left
        return head

    def verb_group(
        self, clause: Clause, content: Word, role: str, negated: bool
    ) -> tuple[Word, list[Word]]:
        """The head of the clause, which is `content` or governs it, and its auxiliaries."""
        head, lemmas = content, []
        past = clause.tense in ("past", "pluperfect")
        if clause.modal:
            modal = self.chance.prefer(_MODALS[clause.modal, past])
            # "muss nicht" lifts a duty, where "must not" would impose one.
            modal = "have" if modal == "must" and negated else modal
            if modal in forms.MODALS:
                lemmas = [modal]
            else:
                head = Word(modal, "ADJ" if modal in ("able", "supposed") else "VERB", "root")
        elif clause.tense == "future" and self.chance.flip(0.3):
            head, lemmas = Word("go", "VERB", "root"), ["be"]
        else:
            lemmas = self.tense_auxiliaries(clause, role)
        if head is not content:
            content.deprel = "xcomp"
            content.left.append(Word("to", "PART", "mark"))
            head.right.append(content)
        if head.upos == "ADJ":
            auxiliaries = [Word("be", "AUX", "cop")]
            chain = auxiliaries
        else:
            if not lemmas and (negated or role == "question"):
                lemmas = ["do"]
            auxiliaries = [Word(lemma, "AUX", "aux") for lemma in lemmas]
            chain = [*auxiliaries, head]
        subject = clause.subject
        chain[0].form = forms.finite(chain[0].lemma, past, subject.noun is None, subject.plural)
        if len(chain) > 1:
            chain[1].form = forms.form_after(chain[0].lemma, chain[1].lemma)
        if clause.tense == "past" and lemmas == ["have"]:
            chain[0].form = forms.finite("have", False, subject.noun is None, subject.plural)
        return head, auxiliaries

    def tense_auxiliaries(self, clause: Clause, role: str) -> list[str]:
        flip = self.chance.flip
        if clause.tense == "future":
            return ["will"]
        if clause.verb is None or "state" in clause.verb.flags:
            return []
        if clause.tense == "pluperfect":
            return ["have"] if flip(0.65) else []
        if role == "while":
            return ["be"] if flip(0.6) else []
        if clause.tense == "present":
            return ["be"] if clause.time or (role != "linked" and flip(0.6)) else []
        # The present perfect cannot go with a time that is over.
        undated = clause.tense == "past" and not clause.time and role in ("alone", "question")
        return ["have"] if undated and flip(0.3) else []

    def objects(self, clause: Clause, theme: Entity, preposition: str, negated: bool) -> list[Word]:
        word = self.nominal(theme, "obl" if preposition else "obj", negated)
        if preposition:
            word.left.insert(0, Word(preposition, "ADP", "case"))
        recipient = clause.recipient
        if recipient is None or clause.verb is None:
            return [word]
        if clause.verb.shifts and self.chance.flip(0.8 if recipient.pronoun else 0.5):
            return [self.nominal(recipient, "iobj"), word]
        return [word, self.prepositional(recipient, ("to",))]

    def add_adjuncts(self, clause: Clause, verb: Word) -> None:
        if clause.oblique and clause.verb and clause.verb.preposition:
            verb.right.append(self.prepositional(clause.oblique, clause.verb.preposition.english))
        if clause.manner:
            manner = self.adverb(clause.manner)
            # The place before the verb may be taken, by "to" or by a word such as "often".
            free = not verb.left and clause.tense != "habit"
            early = free and manner.form.endswith("ly") and self.chance.flip(0.5)
            (verb.left if early else verb.right).append(manner)
        if clause.place and clause.place.noun:
            prepositions = LOCATIONS[clause.place.noun].english
            verb.right.append(self.prepositional(clause.place, prepositions))

    def adverb(self, gloss: Gloss) -> Word:
        return Word(self.chance.prefer(gloss.english), "ADV", "advmod")

    def prepositional(self, entity: Entity, prepositions: tuple[str, ...]) -> Word:
        head = self.nominal(entity, "obl")
        head.left.insert(0, Word(self.chance.prefer(prepositions), "ADP", "case"))
        return head

    def nominal(self, entity: Entity, deprel: str, after_not: bool = False) -> Word:
        noun, chance = entity.noun, self.chance
        feats = "Number=Plur" if entity.plural else "Number=Sing"
        if noun is None or entity.pronoun:
            lemma = _pronoun(entity)
            form = lemma if deprel == "nsubj" else _OBJECT_FORMS.get(lemma, lemma)
            return Word(form, "PRON", deprel, lemma, feats)
        if noun.kind == "NAME":
            return Word(noun.german, "PROPN", deprel, feats=feats)
        modifier, _, lemma = chance.prefer(noun.english).rpartition(" ")
        head = Word(
            forms.plural_of(lemma) if entity.plural else lemma, "NOUN", deprel, lemma, feats
        )
        if entity.adjective:
            head.left.append(Word(chance.prefer(entity.adjective.english), "ADJ", "amod"))
        if modifier:
            head.left.append(Word(modifier, "NOUN", "compound"))
        if entity.owner and chance.flip(0.75):
            owner = self.nominal(entity.owner, "nmod:poss")
            owner.right.append(Word("'s", "PART", "case"))
            head.left.insert(0, owner)
            return head
        following = head.left[0] if head.left else head
        head.left[:0] = self.determiner(entity, following.form, after_not)
        if entity.owner:
            head.right.append(self.prepositional(entity.owner, ("of",)))
            head.right[-1].deprel = "nmod"
        if entity.relative:
            head.right.append(self.relative(entity, entity.relative))
        return head

    def determiner(self, entity: Entity, following: str, after_not: bool) -> list[Word]:
        sense = entity.determiner
        single = bool(entity.noun and entity.noun.plural) and not entity.plural
        if sense == "no" and after_not:
            sense = "a" if single else "any"
        if sense == "a":
            return [Word(forms.indefinite_article(following), "DET", "det", "a")] if single else []
        if sense in _POSSESSIVES:
            return [Word(sense, "PRON", "nmod:poss")]
        if sense in _NUMBERS:
            return [Word(sense, "NUM", "nummod")]
        if sense == "many" or (sense == "some" and self.chance.flip(0.4)):
            return [Word("many" if sense == "many" else "several", "ADJ", "amod")]
        return [Word("these" if sense == "this" and entity.plural else sense, "DET", "det", sense)]

    def relative(self, entity: Entity, clause: Clause) -> Word:
        head = self.clause(clause, "relative", entity)
        head.deprel = "acl:relcl"
        pronouns = ("who", "who", "that") if _is_person(entity) else ("that", "which")
        role = "nsubj" if clause.subject is entity else "obj"
        if role == "nsubj" or self.chance.flip(0.7):
            head.left.insert(0, Word(self.chance.prefer(pronouns), "PRON", role))
        return head
