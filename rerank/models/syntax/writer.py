"""Annotations as text."""

from collections.abc import Iterator, Sequence

from rerank.data.annotations import Annotations
from rerank.data.text import Sentences
from rerank.data.words import Word, chunks, phrase_tree
from rerank.models.syntax.conllu import format_conllu
from rerank.runtime.errors import RerankError, unknown

FORMATS = ("conllu", "penn", "tags", "chunks")


def format_annotations(text: Sentences, annotations: Annotations, format: str) -> Iterator[str]:
    """The lines of a file. All formats but CoNLL-U have one for each sentence."""
    if format not in FORMATS:
        raise RerankError(unknown("format", format, FORMATS))
    if format in ("penn", "chunks") and not annotations.has_trees:
        raise RerankError(f"the annotator gives tags alone, and {format} takes trees")
    for row, tokens in enumerate(text):
        words = annotations.sentence(row, tokens)
        if format == "conllu":
            yield from format_conllu(words, annotations.has_trees)
        elif format == "penn":
            yield f"(ROOT {phrase_tree(words) or '()'})"
        elif format == "tags":
            yield " ".join(f"{word.form}_{word.tag}" for word in words)
        else:
            yield _chunked(words)


def _chunked(words: Sequence[Word]) -> str:
    forms = [word.form for word in words]
    for label, start, stop in chunks(words):
        forms[start] = f"[{label} {forms[start]}"
        forms[stop - 1] += "]"
    return " ".join(forms)
