"""Says a meaning in German.

A contraction such as "im" is one word, an adposition, where Universal Dependencies would split it:
the trees must have the same tokens as the text.
"""

from rerank.experiments.demo import german_forms as forms
from rerank.experiments.demo.chance import Chance
from rerank.experiments.demo.lexicon import LOCATIONS, Preposition, members, time_phrase
from rerank.experiments.demo.meaning import Clause, Entity, Meaning
from rerank.experiments.demo.trees import Sentence, Word, comma, finish

_MODALS = {"want": "wollen", "must": "müssen", "can": "können", "should": "sollen"}
_CONJUNCTIONS = {
    "because": "weil",
    "although": "obwohl",
    "when": "wenn",
    "while": "während",
    "before": "bevor",
    "after": "nachdem",
    "that": "dass",
    "whether": "ob",
}


def say_in_german(meaning: Meaning, chance: Chance) -> Sentence:
    """One German sentence for `meaning`."""
    return _German(chance).sentence(meaning)


class _German:
    def __init__(self, chance: Chance) -> None:
        self.chance = chance
        # Chosen once, so that the clauses of a sentence tell the past in the same way.
        self.perfect = chance.flip(0.65)

    def sentence(self, meaning: Meaning) -> Sentence:
        if meaning.question:
            front = [Word("warum", "ADV", "advmod")] if meaning.question == "why" else []
            return finish(self.main_clause(meaning.main, front), "?")
        if meaning.link is None or meaning.second is None:
            return finish(self.main_clause(meaning.main), ".")
        if meaning.link == "and":
            root = self.main_clause(meaning.main)
            second = self.main_clause(meaning.second, fronting=0)
            second.deprel = "conj"
            second.left.insert(0, Word("und", "CCONJ", "cc"))
            root.right.append(second)
            return finish(root, ".")
        deprel = "ccomp" if meaning.link in ("that", "whether") else "advcl"
        conjunction = Word(_CONJUNCTIONS[meaning.link], "SCONJ", "mark")
        second = self.verb_final_clause(meaning.second, conjunction, deprel)
        if deprel == "advcl" and self.chance.flip(0.35):
            second.right.append(comma())
            return finish(self.main_clause(meaning.main, [second]), ".")
        root = self.main_clause(meaning.main)
        second.left.insert(0, comma())
        root.right.append(second)
        return finish(root, ".")

    def main_clause(
        self, clause: Clause, front: list[Word] | None = None, fronting: float = 0.4
    ) -> Word:
        """The finite verb after `front`, or after one phrase of the clause; other verbs last."""
        middle, topics = self.middle_field(clause)
        if front is None:
            fronted = topics and self.chance.flip(fronting)
            front = [self.chance.pick(topics) if fronted else middle[0]]
            middle.remove(front[0])
        head, auxiliary = self.predicate(clause, split=True)
        if auxiliary:
            head.left = [*front, auxiliary, *middle, *head.left]
        else:
            head.left, head.right = front, middle + head.right
        return head

    def verb_final_clause(
        self, clause: Clause, opener: Word, deprel: str, gap: Entity | None = None
    ) -> Word:
        middle, _ = self.middle_field(clause, gap)
        head, auxiliary = self.predicate(clause, split=False)
        head.deprel = deprel
        head.left = [opener, *middle, *head.left]
        if auxiliary:
            head.right.append(auxiliary)
        return head

    def predicate(self, clause: Clause, split: bool) -> tuple[Word, Word | None]:
        """The head of the clause, and the finite verb if that is another word."""
        subject, verb = clause.subject, clause.verb

        def finite(lemma: str, past: bool, deprel: str = "aux") -> Word:
            form = forms.finite(lemma, past, subject.noun is None, subject.plural)
            return Word(form, "VERB" if deprel == "root" else "AUX", deprel, lemma)

        past = clause.tense == "past"
        if verb is None:
            assert clause.quality is not None
            head = Word(clause.quality.german, "ADJ", "root")
            if clause.degree:
                head.left.append(Word(clause.degree.german, "ADV", "advmod"))
            return head, finite("sein", past, "cop")
        head = Word(verb.particle + verb.german, "VERB", "root")
        if clause.modal:
            return head, finite(_MODALS[clause.modal], past)
        # With a word such as "morgen", the present tense is enough for the future.
        if clause.tense == "future" and (not clause.time or self.chance.flip(0.5)):
            return head, finite("werden", False)
        if clause.tense == "pluperfect" or (past and self.perfect):
            head.form = verb.particle + forms.participle(verb.german)
            return head, finite("sein" if "motion" in verb.flags else "haben", not past)
        stem = finite(verb.german, past, "root")
        if split and verb.particle:
            stem.right.append(Word(verb.particle, "ADP", "compound:prt"))
            return stem, None
        head.form = verb.particle + stem.form
        return head, None

    def middle_field(
        self, clause: Clause, gap: Entity | None = None
    ) -> tuple[list[Word], list[Word]]:
        """All but the verbs, in neutral order; and those that could open a sentence instead."""
        verb, theme = clause.verb, None if clause.object is gap else clause.object
        pronouns: list[Word] = []
        early: list[Word] = []
        late: list[Word] = []
        topics: list[Word] = []
        if clause.time:
            early.append(time_phrase(clause.time.german))
            if clause.time.german not in ("immer", "selten"):
                topics.append(early[0])
        if clause.recipient:
            recipient = self.nominal(clause.recipient, "Dat", "iobj")
            (pronouns if clause.recipient.pronoun else early).append(recipient)
        if clause.manner:
            late.append(Word(clause.manner.german, "ADV", "advmod"))
        if clause.place and clause.place.noun:
            late.append(self.prepositional(clause.place, LOCATIONS[clause.place.noun]))
            if (theme or clause.oblique) and not clause.negated:
                topics.append(late[-1])
        if verb and theme:
            word = self.nominal(theme, verb.object_case, "obj")
            (pronouns if theme.pronoun else early if theme.definite else late).append(word)
            # A fronted person could be taken for the subject.
            thing = theme.determiner and theme.noun not in members("PERSON ANIMAL")
            if thing and theme.definite and self.chance.flip(0.5):
                topics.append(word)
        if clause.negated and not (theme and theme.determiner == "no"):
            early.append(Word("nicht", "PART", "advmod"))
        if verb and verb.preposition and clause.oblique:
            late.append(self.prepositional(clause.oblique, verb.preposition))
        subject = [] if clause.subject is gap else [self.nominal(clause.subject, "Nom", "nsubj")]
        return subject + pronouns + early + late, topics

    def prepositional(self, entity: Entity, preposition: Preposition) -> Word:
        head = self.nominal(entity, preposition.case, "obl")
        word = Word(preposition.german, "ADP", "case")
        if head.left and (fused := forms.CONTRACTIONS.get((word.form, head.left[0].form))):
            word.form = fused
            del head.left[0]
        head.left.insert(0, word)
        return head

    def nominal(self, entity: Entity, case: str, deprel: str) -> Word:
        noun, number = entity.noun, "Plur" if entity.plural else "Sing"
        if noun is None:
            form, lemma = (forms.FIRST_PERSON[c][entity.plural] for c in (case, "Nom"))
            return Word(form, "PRON", deprel, lemma, f"Case={case}|Number={number}")
        column = "Plur" if entity.plural else noun.gender
        feats = f"Case={case}|Gender={noun.gender}|Number={number}"
        if entity.pronoun:
            form, lemma = forms.THIRD_PERSON[case, column], forms.THIRD_PERSON["Nom", column]
            return Word(form, "PRON", deprel, lemma, feats)
        if noun.kind == "NAME":
            return Word(noun.german, "PROPN", deprel, feats=feats)
        head = Word(forms.noun_form(noun, case, entity.plural), "NOUN", deprel, noun.german, feats)
        sense = entity.determiner
        if sense == "a" and (entity.plural or not noun.plural):
            sense = ""
        if sense in forms.NUMBERS:
            head.left.append(Word(forms.NUMBERS[sense], "NUM", "nummod"))
        elif sense:
            form, lemma = forms.determiner_form(sense, case, column)
            head.left.append(Word(form, "DET", "det", lemma))
        if entity.adjective:
            lemma = entity.adjective.german
            form = forms.adjective_form(lemma, sense, case, column)
            head.left.append(Word(form, "ADJ", "amod", lemma))
        if entity.owner:
            head.right.append(self.nominal(entity.owner, "Gen", "nmod"))
        if entity.relative:
            own_case, role = (
                ("Nom", "nsubj") if entity.relative.subject is entity else ("Acc", "obj")
            )
            feats = f"Case={own_case}|Gender={noun.gender}|Number={number}"
            pronoun = Word(forms.ARTICLES[own_case, column], "PRON", role, "der", feats)
            relative = self.verb_final_clause(entity.relative, pronoun, "acl:relcl", entity)
            relative.left.insert(0, comma())
            relative.right.append(comma())
            head.right.append(relative)
        return head
