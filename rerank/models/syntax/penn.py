"""Penn Treebank brackets, turned into headed trees by head rules."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from rerank.data.annotations import MAX_SPINE, MAX_WORDS
from rerank.data.words import Word
from rerank.models.syntax.entries import Entry
from rerank.models.syntax.head_rules import HeadRules, relation
from rerank.models.syntax.projection import ARGUMENTS
from rerank.runtime.errors import RerankError

_TOKEN = re.compile(r"[()]|[^() \t\r\f\v]+")
_FUNCTION = re.compile(r"(?<=.)[-=]")
_WRAPPERS = ("", "ROOT", "TOP", "S1", "VROOT")
_TRACE = "-NONE-"


class _Closed(NamedTuple):
    label: str
    functions: list[str]
    head: int


@dataclass
class _Open:
    line: int
    label: str = ""
    word: str | None = None
    children: list[_Closed] = field(default_factory=list)
    is_phrase: bool = False


def parse_penn(lines: Iterable[str], file: str, rules: HeadRules) -> Iterator[Entry]:
    """Trees in any layout. Traces, function tags and a bracket around the whole are dropped."""
    stack: list[_Open] = []
    words: list[Word] = []
    for number, line in enumerate(lines, 1):
        if not stack and is_comment(line):
            continue
        for token in _TOKEN.findall(line):
            try:
                whole = _take(token, number, stack, words, rules)
            except ValueError as error:
                raise RerankError(str(error), file, number) from None
            if whole and words:
                yield Entry(words, "phrases", {}, file, whole.line)
                words = []
    if stack:
        cause = "the tree that starts here is never closed; is the file truncated?"
        raise RerankError(cause, file, stack[0].line)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "*", ";", "%"))


def _take(
    token: str, line: int, stack: list[_Open], words: list[Word], rules: HeadRules
) -> _Open | None:
    """Read one token. Returns the outermost bracket once that is closed."""
    if token == "(":
        if stack and stack[-1].word is not None:
            raise ValueError(f"a bracket opens after the word '{stack[-1].word[:40]}'")
        if stack:
            stack[-1].is_phrase = True
        stack.append(_Open(line))
    elif not stack:
        raise ValueError(f"'{token[:40]}' stands outside any tree")
    elif token == ")":
        node = stack.pop()
        closed = _close(node, words, rules, outermost=not stack)
        if not stack:
            if closed:
                top = words[closed.head]
                words[closed.head] = top._replace(relation="root", spine=top.spine or "XP")
            return node
        stack[-1].children += [closed] if closed else []
    elif stack[-1].is_phrase or stack[-1].word is not None:
        raise ValueError(f"the word '{token[:40]}' has no tag; a word is written (TAG word)")
    elif stack[-1].label:
        stack[-1].word = token
    elif len(stack) > 1 and token in _WRAPPERS:
        raise ValueError(f"a new tree starts, but that of line {stack[0].line} is not closed")
    else:
        stack[-1].label = token
    return None


def _close(node: _Open, words: list[Word], rules: HeadRules, outermost: bool) -> _Closed | None:
    if node.word is not None:
        if node.label == _TRACE:
            return None
        if len(words) == MAX_WORDS:
            raise ValueError(f"the sentence has more than {MAX_WORDS:,} words")
        words.append(Word(node.word, node.label))
        return _Closed(node.label, [], len(words) - 1)
    if not node.is_phrase and node.label not in _WRAPPERS:
        hint = "; a bracket as a word is written -LRB- or -RRB-" if "RB-" in node.label else ""
        raise ValueError(f"({node.label[:40]}) has no word, or no tag{hint}")
    if not node.children:
        return None
    if outermost and node.label in _WRAPPERS and len(node.children) == 1:
        return node.children[0]
    if not node.label and not outermost:
        raise ValueError(f"the bracket from line {node.line} has no label; is a ')' missing?")
    label, *functions = _FUNCTION.split(node.label or "XP")
    labels = [child.label for child in node.children]
    head = node.children[rules.head(label, labels)].head
    level = len(words[head].spine.split())
    if level == MAX_SPINE:
        raise ValueError(f"'{words[head].form[:40]}' heads more than {MAX_SPINE} phrases")
    for child in node.children:
        if child.head != head:
            name = relation(label, child.label, child.functions, coordinated="CC" in labels)
            words[child.head] = words[child.head]._replace(
                head=head, anchor=head, level=level, relation=name, argument=name in ARGUMENTS
            )
    words[head] = words[head]._replace(spine=f"{words[head].spine} {label}".lstrip())
    return _Closed(label, functions, head)
