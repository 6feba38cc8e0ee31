"""Universal Dependencies' trees, with function words as heads.

Magerman's and Collins' head rules, which the papers on dependency translation use, make a
preposition the head of its noun and an auxiliary the head of its verb:

    she has slept in beds        slept(she, has, beds(in))   becomes   has(she, slept(in(beds)))
"""

from collections.abc import Sequence
from itertools import pairwise

from rerank.data.words import ROOT, Word

_VERBAL, _MARKERS = ("aux", "cop"), ("case", "mark")
_NEGATIONS = ("not", "n't")
_SUBJECTS = ("nsubj", "csubj", "expl")
# These belong to a whole clause, and not to its main verb.
_OF_CLAUSE = ("punct", "parataxis", "advcl", "discourse", "vocative", "dislocated")
# By a function word's relation, the one that it gives what it governs. These are Stanford's names.
_COMPLEMENT = {"aux": "xcomp", "cop": "xcomp", "case": "pobj", "mark": "ccomp"}


def with_function_heads(words: Sequence[Word]) -> list[Word]:
    """The same words in another tree."""
    relations = [word.relation.partition(":")[0] for word in words]
    below: list[list[int]] = [[] for _ in range(len(words) + 1)]  # The root's are last.
    for position, word in enumerate(words):
        below[word.head].append(position)
    order = list(below[ROOT])
    for position in order:
        order.extend(below[position])
    new, tops = list(words), list(range(len(words)))

    def attach(dependent: int, head: int, relation: str | None = None) -> None:
        new[dependent] = new[dependent]._replace(
            head=head, relation=relation or new[dependent].relation
        )

    def has(position: int, kinds: Sequence[str]) -> bool:
        return any(relations[dependent] in kinds for dependent in below[position])

    for content in reversed(order):
        own = below[content]
        functions = [d for d in own if relations[d] in _COMPLEMENT]
        functions.sort(key=lambda position: abs(position - content))
        # A name is headed by its last word, as any noun phrase is.
        core = max([content, *(d for d in own if relations[d] == "flat" and not below[d])])
        chain = [core, *(tops[function] for function in functions)]
        verbal = [n for n, f in enumerate(functions, 1) if _is_verbal(words[f], relations[f])]
        clause = max(verbal, default=0)
        for (lower, upper), function in zip(pairwise(chain), functions, strict=True):
            attach(lower, upper, _COMPLEMENT[relations[function]])
        if core != content:
            attach(content, core, "compound")
        for dependent in set(own) - {core, *functions}:
            kind, side = relations[dependent], sorted((dependent, content))
            level = max((n for n, f in enumerate(chain) if n and side[0] < f < side[1]), default=0)
            is_negation = words[dependent].form.lower() in _NEGATIONS
            if (level or is_negation) and level + 1 in verbal and chain[level + 1] < dependent:
                level += 1  # The `not` of `will not go` is the auxiliary's.
            if kind in _SUBJECTS or (kind in _OF_CLAUSE and verbal):
                level = max(level, clause)
            if kind == "conj" and has(dependent, _SUBJECTS + _VERBAL + _MARKERS):
                level = len(chain) - 1 if has(dependent, _MARKERS) else clause
            attach(tops[dependent], chain[level])
            # A conjunction hangs from the first conjunct, and not from the one after it.
            for conjunction in below[dependent] if kind == "conj" else ():
                if relations[conjunction] in ("cc", "punct") and conjunction < dependent:
                    attach(tops[conjunction], chain[level])
        tops[content], relation = chain[-1], words[content].relation
        is_prepositional = has(content, ["case"]) and relation != "nmod:poss"
        is_modifier = relations[content] in ("obl", "nmod")
        attach(chain[-1], ROOT, "prep" if is_prepositional and is_modifier else relation)
    return new


def _is_verbal(word: Word, relation: str) -> bool:
    """English `to` counts as an auxiliary."""
    return relation in _VERBAL or (relation == "mark" and word.form.lower() == "to")
