"""Reading treebanks, whose format is told from their content."""

import os
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from rerank.errors import RerankError
from rerank.files import PathLike, display_name, iter_lines
from rerank.syntax.annotations import Annotations
from rerank.syntax.conllu import parse_conllu
from rerank.syntax.entries import Entry
from rerank.syntax.head_rules import HeadRules
from rerank.syntax.penn import is_comment, parse_penn
from rerank.syntax.projection import project
from rerank.syntax.words import Word
from rerank.text import Sentences, Vocabulary

Paths = PathLike | Iterable[PathLike]

_HAS = {"tags": "tags alone", "dependencies": "dependencies", "phrases": "brackets"}


def read_treebank(
    paths: Paths, head_rules: PathLike | None = None
) -> tuple[Sentences, Annotations]:
    """The text and the syntax in CoNLL-U or Penn bracket files."""
    return as_columns(read_entries(paths, head_rules))


def read_entries(paths: Paths, head_rules: PathLike | None = None) -> Iterator[Entry]:
    """The sentences of one or more files, which must all be annotated to the same depth."""
    rules, first = HeadRules.read(head_rules), None
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        entry = None
        for entry in _entries(path, rules):
            first = first or entry
            if entry.depth != first.depth:
                cause = (
                    f"this sentence has {_HAS[entry.depth]}, but that at "
                    f"{first.file}:{first.line} has {_HAS[first.depth]}; they cannot be mixed"
                )
                raise RerankError(cause, entry.file, entry.line)
            yield entry
        if entry is None:
            raise RerankError("there is no sentence in it", display_name(path))


def as_columns(entries: Iterable[Entry]) -> tuple[Sentences, Annotations]:
    """Entries of one depth. Dependencies get phrases projected from them."""
    forms, ids, depths = Vocabulary(), array("i"), set()

    def sentences() -> Iterator[list[Word]]:
        for entry in entries:
            ids.extend(forms[word.form] for word in entry.words)
            depths.add(entry.depth)
            yield entry.words

    annotations = Annotations.from_words(sentences())
    text = Sentences(list(forms), annotations.words.with_values(np.array(ids, np.int32)))
    if "dependencies" in depths:
        return text, project(annotations)
    return text, replace(annotations, has_trees="tags" not in depths)


def _entries(path: PathLike, rules: HeadRules) -> Iterator[Entry]:
    lines, start = iter_lines(path), []
    for line in lines:
        start.append(line)
        if line.strip() and not is_comment(line):
            break
    if start and start[-1].lstrip().startswith("("):
        return parse_penn(chain(start, lines), display_name(path), rules)
    if start and not start[-1].lstrip()[:1].isdigit() and start[-1].strip()[:1] not in ("", "#"):
        cause = "neither CoNLL-U, whose lines start with a word's number, nor Penn brackets"
        raise RerankError(cause, display_name(path), len(start))
    return parse_conllu(chain(start, lines), display_name(path))
