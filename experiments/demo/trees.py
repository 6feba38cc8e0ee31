"""Dependency trees in the style of Universal Dependencies, and their CoNLL-U form.

A word holds its left and right dependents in order and the sentence is read off the tree, so every
tree is projective and has one root by construction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Word:
    """A word and the phrase it heads; `deprel` is its relation to the word it is attached to."""

    __slots__ = ("deprel", "feats", "form", "left", "lemma", "position", "right", "upos")

    def __init__(self, form: str, upos: str, deprel: str, lemma: str = "", feats: str = "_"):
        self.form = form
        self.upos = upos
        self.deprel = deprel
        self.lemma = lemma or form
        self.feats = feats
        self.left: list[Word] = []
        self.right: list[Word] = []
        self.position = 0


class Token(NamedTuple):
    """A word of a finished sentence. `head` counts from 1, and is 0 for the root."""

    form: str
    lemma: str
    upos: str
    feats: str
    head: int
    deprel: str


@dataclass(frozen=True)
class Sentence:
    """Lower-cased, tokenised text with its tree."""

    tokens: tuple[Token, ...]

    @property
    def text(self) -> str:
        """The tokens, separated by spaces."""
        return " ".join([token.form for token in self.tokens])

    def conllu(self, name: str) -> Iterator[str]:
        """The lines of this sentence in a CoNLL-U file, with the blank one that ends it."""
        yield f"# sent_id = {name}"
        yield f"# text = {self.text}"
        for number, (form, lemma, upos, feats, head, deprel) in enumerate(self.tokens, 1):
            yield f"{number}\t{form}\t{lemma}\t{upos}\t_\t{feats}\t{head}\t{deprel}\t_\t_"
        yield ""


def comma() -> Word:
    """A comma, ready to be attached."""
    return Word(",", "PUNCT", "punct")


def finish(root: Word, stop: str) -> Sentence:
    """The sentence that `root` heads, ended with the punctuation mark `stop`."""
    root.right.append(Word(stop, "PUNCT", "punct"))
    order: list[tuple[Word, Word | None]] = []
    _read_off(root, None, order)
    return Sentence(
        tuple(
            [
                Token(w.form, w.lemma, w.upos, w.feats, head.position if head else 0, w.deprel)
                for w, head in order
            ]
        )
    )


def _read_off(word: Word, head: Word | None, order: list[tuple[Word, Word | None]]) -> None:
    for dependent in word.left:
        _read_off(dependent, word, order)
    # A clause brings its own commas, and one is dropped where it meets another mark.
    if word.upos == "PUNCT" and order[-1][0].form == ",":
        order.pop()
    order.append((word, head))
    word.position = len(order)
    for dependent in word.right:
        _read_off(dependent, word, order)
