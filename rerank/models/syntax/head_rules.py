"""Which child heads a phrase, and which of the others are its complements.

The built-in rules follow Collins (1999) for the Penn Treebank's labels, with the universal tags
added so that projected trees can be read back.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, display_name, read_lines
from rerank.runtime.storage import storable

_NOUNS = "NN|NNP|NNPS|NNS|NX|POS|JJR|NOUN|PROPN|PRON"
_PENN = f"""
ADJP left NNS QP NN $ ADVP JJ|ADJ VBN VBG ADJP JJR NP JJS DT FW RBR RBS SBAR RB
ADVP right RB|ADV RBR RBS FW ADVP TO CD JJR JJ IN NP JJS NN
CONJP right CC RB IN
FRAG right
LST right LS :
NAC left NN NNS NNP NNPS NP NAC EX $ CD QP PRP VBG JJ JJS JJR ADJP FW
NP,NX,NML right {_NOUNS}
NP,NX,NML left NP|NML
NP,NX,NML right $|ADJP|PRN CD|NUM JJ|JJS|RB|QP
PP right IN|ADP TO VBG VBN RP FW
PP left PP
PRT right RP
QP left $ IN NNS NN JJ RB DT CD NCD QP JJR JJS
RRC right VP NP ADVP ADJP PP
S left TO IN VP S SBAR ADJP UCP NP
SBAR left WHNP WHPP WHADVP WHADJP IN|SCONJ DT S SQ SINV SBAR FRAG
SBARQ left SQ S SINV SBARQ FRAG
SINV left VBZ VBD VBP VB MD VP S SINV ADJP NP
SQ left VBZ VBD VBP VB MD VP SQ
UCP right
VP left TO VBD VBN MD VBZ VB VBG VBP VERB AUX VP ADJP NN NNS NP
WHADJP left CC WRB JJ ADJP
WHADVP right CC WRB
WHNP left WDT WP WP$ WHADJP WHPP WHNP
WHPP right IN TO FW
"""
_PUNCTUATION = frozenset([",", ".", ":", "``", "''", "-LRB-", "-RRB-", "HYPH", "PUNCT", "PU"])
_ADVERBIAL = frozenset(["ADV", "VOC", "BNF", "DIR", "EXT", "LOC", "MNR", "TMP", "CLR", "PRP"])
_CLAUSES = ("S", "SQ", "SINV")
# (parent, child): the relation of a complement.
_COMPLEMENTS = {
    **{(clause, "NP"): "nsubj" for clause in _CLAUSES},
    ("S", "S"): "csubj",
    ("S", "SBAR"): "csubj",
    ("VP", "NP"): "obj",
    ("VP", "S"): "ccomp",
    ("VP", "SBAR"): "ccomp",
    ("VP", "VP"): "xcomp",
    ("SBAR", "S"): "ccomp",
    ("PP", "NP"): "obj",
    ("PP", "S"): "ccomp",
    ("PP", "SBAR"): "ccomp",
}


class _Search(NamedTuple):
    from_left: bool
    wanted: list[frozenset[str]]


@storable("head-rules")
@dataclass(frozen=True)
class HeadRules:
    """A line `PARENT left A B|C` takes the leftmost A, or failing that the leftmost B or C.

    A parent's lines are tried in order, and `*` stands for any other parent. If none matches, the
    head is the first child from the last line's side that is not punctuation.
    """

    lines: list[str]

    @classmethod
    def read(cls, path: "PathLike | HeadRules | None" = None) -> "HeadRules":
        """The rules in a file; by default, those for the Penn Treebank."""
        if isinstance(path, HeadRules):
            return path
        rules = cls(_PENN.split("\n") if path is None else read_lines(path))
        try:
            if not rules.searches:
                raise RerankError("there are no head rules in it")
        except RerankError as error:
            raise RerankError(error.cause, path and display_name(path), error.line) from None
        return rules

    @cached_property
    def searches(self) -> Mapping[str, Sequence[_Search]]:
        searches: dict[str, list[_Search]] = {}
        for number, line in enumerate(self.lines, 1):
            if not (fields := line.split()) or fields[0].startswith("#"):
                continue
            if fields[1:2] not in (["left"], ["right"]):
                cause = "a head rule is a label, then left or right, then the labels to look for"
                raise RerankError(cause, None, number)
            wanted = [frozenset(field.split("|")) for field in fields[2:]]
            for parent in fields[0].split(","):
                searches.setdefault(parent, []).append(_Search(fields[1] == "left", wanted))
        return searches

    def head(self, parent: str, children: Sequence[str]) -> int:
        order = range(len(children))
        for search in self.searches.get(parent) or self.searches.get("*", ()):
            order = range(len(children))[:: 1 if search.from_left else -1]
            for labels in search.wanted:
                for child in order:
                    if children[child] in labels:
                        return child
        return next((child for child in order if children[child] not in _PUNCTUATION), order[0])


def relation(parent: str, child: str, functions: Iterable[str], coordinated: bool) -> str:
    """A coarse name for the arc to a child that is not the head. `functions` are as in `NP-TMP`."""
    if child in _PUNCTUATION:
        return "punct"
    if "SBJ" in functions:
        return "nsubj"
    if coordinated and child == parent:
        return "conj"
    return _COMPLEMENTS.get((parent, child), "dep") if _ADVERBIAL.isdisjoint(functions) else "dep"
