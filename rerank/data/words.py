"""One sentence's syntax as objects: its words, and the phrase tree and chunks that they spell out.

A headed phrase tree is held word by word. Each word has a spine, the phrases that it heads, and
the top of its spine hangs from one phrase on the spine of another word, its anchor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from rerank.runtime.arguments import checked

ROOT = -1
"""The head, and the anchor, of a sentence's top word."""

_BRACKETS = str.maketrans({"(": "-LRB-", ")": "-RRB-", " ": "_"})


class Word(NamedTuple):
    """One word with its syntax. Positions count from 0.

    Example:
        >>> from rerank.models.syntax import Word, phrase_tree
        >>> cats = Word("cats", "NOUN", head=1, relation="nsubj", anchor=1, spine="NP", level=1)
        >>> print(phrase_tree([cats, Word("purr", "VERB", spine="VP S")]))
        (S (NP (NOUN cats)) (VP (VERB purr)))
    """

    form: str
    """The token."""
    tag: str
    """Its part-of-speech tag."""
    head: int = ROOT
    """The position of its head in the dependency tree, or -1 for the root."""
    relation: str = "_"
    """Its dependency relation to that head."""
    anchor: int = ROOT
    """The head in the phrase tree, which unlike the dependency tree has no crossing branches."""
    spine: str = ""
    """The labels of the phrases that it heads, smallest first, with spaces between."""
    level: int = 0
    """The place in its anchor's spine that it hangs from."""
    argument: bool = False
    """Whether it is a complement of its anchor, and not an adjunct."""


class Chunk(NamedTuple):
    """A flat phrase, as `chunks` returns it."""

    label: str
    """The phrase's label, such as `NP`."""
    start: int
    """The position of its first word."""
    stop: int
    """The position after its last word."""


@dataclass(frozen=True, slots=True)
class Phrase:
    """A node of a phrase tree.

    Iterating gives the node and all below it, parents first. Printing gives Penn brackets.
    """

    label: str
    """The phrase's label, or for a leaf its word's tag."""
    start: int
    """The position of its first word."""
    stop: int
    """The position after its last word."""
    head: int
    """The position of its head word."""
    children: tuple["Phrase", ...] = ()
    """Its children from left to right. A leaf has none."""
    word: str | None = None
    """The token, for a leaf."""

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


@checked
def phrase_tree(words: Sequence[Word]) -> Phrase | None:
    """Build the headed phrase tree of a sentence.

    Args:
        words: The sentence, as `Annotations.sentence` gives it.

    Returns:
        The root of the tree, or None for an empty sentence.

    Example:
        >>> from pathlib import Path
        >>> from rerank.models.syntax import phrase_tree, read_treebank
        >>> _ = Path("trees.mrg").write_text("(S (NP (DT the) (NN cat)) (VP (VBD sat)))")
        >>> text, syntax = read_treebank("trees.mrg")
        >>> tree = phrase_tree(syntax.sentence(0, text[0]))
        >>> [(node.label, text[0][node.head]) for node in tree if node.children]
        [('S', 'sat'), ('NP', 'cat'), ('VP', 'sat')]
    """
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


@checked
def chunks(words: Sequence[Word]) -> list[Chunk]:
    """Find the runs of words that hang directly from one phrase, under that phrase's label.

    Punctuation at a run's edge is in no chunk, nor is a run beside a phrase of its own label, such
    as the `and` of `(NP (NP cats) and (NP dogs))`.

    Args:
        words: The sentence, as `Annotations.sentence` gives it.

    Example:
        >>> from pathlib import Path
        >>> from rerank.models.syntax import chunks, read_treebank
        >>> _ = Path("trees.mrg").write_text("(S (NP (DT the) (NN cat)) (VP (VBD sat)))")
        >>> text, syntax = read_treebank("trees.mrg")
        >>> chunks(syntax.sentence(0, text[0]))
        [Chunk(label='NP', start=0, stop=2), Chunk(label='VP', start=2, stop=3)]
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
