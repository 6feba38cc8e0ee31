"""One sentence's syntax as objects: its words, and the phrase tree and chunks that they spell out.

A headed phrase tree is held word by word. Each word has a spine, the phrases that it heads, and
the top of its spine hangs from one phrase on the spine of another word, its anchor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

ROOT = -1
"""The head, and the anchor, of a sentence's top word."""

_BRACKETS = str.maketrans({"(": "-LRB-", ")": "-RRB-", " ": "_"})


class Word(NamedTuple):
    """Positions count from 0."""

    form: str
    tag: str
    head: int = ROOT
    relation: str = "_"
    anchor: int = ROOT
    """The head in the phrase tree, which unlike the dependency tree has no crossing branches."""
    spine: str = ""
    """The labels of the phrases that it heads, smallest first, with spaces between."""
    level: int = 0
    """The place in its anchor's spine that it hangs from."""
    argument: bool = False
    """Whether it is a complement of its anchor, and not an adjunct."""


class Chunk(NamedTuple):
    label: str
    start: int
    stop: int


@dataclass(frozen=True, slots=True)
class Phrase:
    """A node over words `start` to `stop`. A leaf has a `word`, and that word's tag as `label`."""

    label: str
    start: int
    stop: int
    head: int
    """The position of its head word."""
    children: tuple["Phrase", ...] = ()
    word: str | None = None

    def __iter__(self) -> Iterator["Phrase"]:
        """This node and all below it, parents first."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(reversed(node.children))

    def __str__(self) -> str:
        """Penn brackets, on one line."""
        parts, unclosed = [], []
        for node in self:
            parts.append(f" ({node.label.translate(_BRACKETS)}")
            unclosed.append(node.stop)
            if node.word is not None:
                parts.append(f" {node.word.translate(_BRACKETS)}")
                while unclosed and unclosed[-1] == node.stop:
                    parts.append(")")
                    unclosed.pop()
        return "".join(parts)[1:]


def phrase_tree(words: Sequence[Word]) -> Phrase | None:
    """None for an empty sentence."""
    hanging: dict[int, list[int]] = {}
    for position, word in enumerate(words):
        hanging.setdefault(word.anchor, []).append(position)
    top_down = list(hanging.get(ROOT, ()))
    for position in top_down:
        top_down.extend(hanging.get(position, ()))
    tops: dict[int, Phrase] = {}
    for head in reversed(top_down):
        node = Phrase(words[head].tag, head, head + 1, head, word=words[head].form)
        for level, label in enumerate(words[head].spine.split()):
            sisters = [tops[d] for d in hanging.get(head, ()) if words[d].level == level]
            children = tuple(sorted([node, *sisters], key=lambda child: child.start))
            node = Phrase(label, children[0].start, children[-1].stop, head, children)
        tops[head] = node
    return tops[top_down[0]] if top_down else None


def chunks(words: Sequence[Word]) -> list[Chunk]:
    """Runs of words that hang directly from one phrase, under its label.

    Punctuation at a run's edge is in no chunk, nor is a run beside a phrase of its own label, such
    as the `and` of `(NP (NP cats) and (NP dogs))`.
    """

    def parent(position: int) -> tuple[int, int]:
        word = words[position]
        return (position, 0) if word.spine else (word.anchor, word.level)

    found = []
    for (head, level), run in groupby(range(len(words)), parent):
        labels = words[head].spine.split()
        inside = [position for position in run if any(map(str.isalnum, words[position].form))]
        if inside and not (level and labels[level] == labels[level - 1]):
            found.append(Chunk(labels[level], inside[0], inside[-1] + 1))
    return found
