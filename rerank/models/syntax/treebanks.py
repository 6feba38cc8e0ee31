"""Reading treebanks, whose format is told from their content."""

import os
from array import array
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.text import Sentences, Vocabulary
from rerank.data.words import Word
from rerank.models.syntax.conllu import parse_conllu
from rerank.models.syntax.entries import AS_GIVEN, Entry, Scheme
from rerank.models.syntax.head_rules import HeadRules
from rerank.models.syntax.penn import is_comment, parse_penn
from rerank.models.syntax.projection import KNOWN_RELATIONS, KNOWN_TAGS, project
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, some
from rerank.runtime.files import PathLike, display_name, iter_lines
from rerank.runtime.progress import log

Paths = PathLike | Iterable[PathLike]

_SAMPLE, _LEAST_LABELS = 200, 20
_HAS = {"tags": "tags alone", "dependencies": "dependencies", "phrases": "brackets"}


@checked
def read_treebank(
    paths: Paths, head_rules: PathLike | HeadRules | None = None
) -> tuple[Sentences, Annotations]:
    """Read the text and the syntax of a treebank.

    Args:
        paths: One or more CoNLL-U or Penn bracket files. The format is detected from the content.
        head_rules: A file of head rules, for brackets whose labels are not the Penn Treebank's.

    Example:
        >>> from pathlib import Path
        >>> from rerank.models.syntax import read_treebank
        >>> _ = Path("trees.mrg").write_text("(S (NP (DT the) (NN cat)) (VP (VBD sat)))")
        >>> text, syntax = read_treebank("trees.mrg")
        >>> text[0], syntax.tags[0], syntax.heads[0].tolist()
        (['the', 'cat', 'sat'], ['DT', 'NN', 'VBD'], [1, 2, -1])
    """
    return as_columns(read_entries(paths, head_rules))


def read_entries(
    paths: Paths, head_rules: PathLike | HeadRules | None = None, scheme: Scheme = AS_GIVEN
) -> Iterator[Entry]:
    """The sentences of one or more files, which must all be annotated to the same depth."""
    rules, first = HeadRules.read(head_rules), None
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        entries = _entries(path, rules, scheme)
        sample = list(islice(entries, _SAMPLE))
        if not sample:
            raise RerankError("there is no sentence in it", display_name(path))
        _check_labels(sample, rules, scheme)
        for entry in chain(sample, entries):
            first = first or entry
            if entry.depth != first.depth:
                cause = (
                    f"this sentence has {_HAS[entry.depth]}, but that at "
                    f"{first.file}:{first.line} has {_HAS[first.depth]}; they cannot be mixed"
                )
                raise RerankError(cause, entry.file, entry.line)
            yield entry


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


def _check_labels(sample: list[Entry], rules: HeadRules, scheme: Scheme) -> None:
    """A well-formed file can still be of no use, or of less than it seems."""
    words, file = [word for entry in sample for word in entry.words], sample[0].file
    if len(words) > 1 and all(word.form == "_" for word in words):
        raise RerankError("its words have been left out: every form is _", file, sample[0].line)
    if sum(entry.roots for entry in sample) == len(words) > len(sample) + 1:
        cause = "it has no trees: every head is 0; for tags alone, make every head _"
        raise RerankError(cause, file, sample[0].line)
    if sample[0].depth == "phrases" and "*" not in rules.searches:
        labels = [label for word in words for label in word.spine.split()]
        cause = "no head rule knows %s, so the first child is taken for the head; give head rules"
        _warn_if_most(file, cause, labels, rules.searches)
    elif sample[0].depth == "dependencies":
        cause = "%s are not among Universal Dependencies' %s, so the phrases projected are poor"
        tags = [] if scheme.specific_tags else [word.tag for word in words]
        _warn_if_most(file, cause % ("%s", "tags"), tags, KNOWN_TAGS)
        relations = [word.relation.partition(":")[0].lower() for word in words]
        _warn_if_most(file, cause % ("%s", "relations"), relations, KNOWN_RELATIONS)


def _warn_if_most(file: str, cause: str, labels: list[str], known: Container[str]) -> None:
    strange = Counter(label for label in labels if label not in known)
    if len(labels) >= _LEAST_LABELS and 2 * strange.total() > len(labels):
        log.warning("%s: %s", file, cause % some(label for label, _ in strange.most_common()))


def _entries(path: PathLike, rules: HeadRules, scheme: Scheme) -> Iterator[Entry]:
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
    return parse_conllu(chain(start, lines), display_name(path), scheme)
