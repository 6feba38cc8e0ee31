"""Stanza's neural tagger and parsers as an annotator, on our own tokens."""

import importlib.metadata
import importlib.util
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rerank.data.annotations import Annotations
from rerank.data.text import Sentences
from rerank.data.words import ROOT, Word
from rerank.models.syntax.annotator import Annotator
from rerank.models.syntax.forms import plain
from rerank.models.syntax.head_rules import HeadRules
from rerank.models.syntax.penn import parse_penn
from rerank.models.syntax.projection import project
from rerank.models.syntax.stanza_models import (
    Model,
    is_language_code,
    models_in_folder,
    models_of_language,
    read_model_file,
    summary,
)
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import file_hash
from rerank.runtime.parallel import takes_jobs, thread_count
from rerank.runtime.storage import storable

_INSTALL = "run pip install '.[stanza]' in rerank's source folder"
# Stanza pads each of a batch's thousands of words to the longest, so one URL can take gigabytes.
_MAX_CHARACTERS = 100
# The dependency parser scores all pairs of words, padding included. Its usual 5,000 words at once
# suit a GPU, and can take a CPU four times as long.
_CPU_PARSER_BATCH = 500
_NOT_IN_A_LABEL = re.compile(r"[()\s]|^-NONE-$")


@checked
@storable("stanza-annotator")
@dataclass(frozen=True)
class StanzaAnnotator(Annotator):
    """Stanza's neural models as an annotator. It needs the extra `stanza`.

    It gives universal tags, and trees from whichever parsers the model has. Dependencies come from
    the dependency parser and phrases from the constituency parser. With only one of the two, the
    other's part is derived: by projection, or by the head rules.

    Example:
        >>> from rerank import Sentences
        >>> from rerank.models.syntax import StanzaAnnotator
        >>> annotator = StanzaAnnotator("en")
        >>> syntax = annotator.annotate(Sentences.from_lines(["the cat sat"]))  # doctest: +SKIP
    """

    model: str
    """A language code, for Stanza's default models, or the path of a folder of models."""
    head_rules: str | None = None
    """A file of head rules, for a constituency parser whose labels are not the Penn Treebank's."""

    # A minute's work at 100 words a second, which allows for character models and both parsers.
    batch = 250

    def __post_init__(self) -> None:
        # A Path would work until the reranker is saved, hours later.
        object.__setattr__(self, "model", os.fspath(self.model))
        object.__setattr__(self, "head_rules", self.head_rules and os.fspath(self.head_rules))

    def check(self) -> None:
        """Raise now what can be told without importing Stanza, reading a model or downloading."""
        _require_stanza()
        HeadRules.read(self.head_rules)
        if not is_language_code(self.model):
            models_in_folder(Path(self.model).expanduser())

    @property
    def has_trees(self) -> bool:
        return "depparse" in self._models or "constituency" in self._models

    def relocated(self, move: Callable[[str], str]) -> "StanzaAnnotator":
        model = self.model if is_language_code(self.model) else move(self.model)
        return StanzaAnnotator(model, self.head_rules and move(self.head_rules))

    def fingerprint(self) -> object:
        """By content, so that moving the models keeps the cache and retraining them does not."""
        return self._fingerprint

    @takes_jobs
    def analyse(self, text: Sentences, jobs: int | None) -> Annotations:
        # A word with no characters would stop Stanza's character network.
        tokens = [[plain(word)[:_MAX_CHARACTERS] or "_" for word in words] for words in text]
        models = self._models
        with _quiet_stanza(), _torch_threads(thread_count()):
            first = [name for name in self._pipeline.processors if name != "constituency"]
            parsed = self._pipeline(tokens, processors=first).sentences if tokens else []
            if "constituency" in models and parsed:
                _add_brackets(self._pipeline, parsed)
        sentences = map(self._words, parsed)
        annotations = Annotations.from_words(sentences, self.has_trees)
        projected = "depparse" in models and "constituency" not in models and parsed
        return project(annotations) if projected else annotations

    def _words(self, sentence: Any) -> list[Word]:
        words = [Word(word.text, word.upos or "X") for word in sentence.words]
        if "constituency" in self._models:
            words = _with_phrases(words, sentence, self._rules)
        if "depparse" in self._models:
            words = _with_dependencies(words, sentence)
        return words

    @cached_property
    def _models(self) -> dict[str, Model]:
        _require_stanza()
        if not is_language_code(self.model):
            return models_in_folder(Path(self.model).expanduser())
        with _quiet_stanza():
            return models_of_language(self.model)

    @cached_property
    def _rules(self) -> HeadRules:
        return HeadRules.read(self.head_rules)

    @cached_property
    def _fingerprint(self) -> object:
        files = [(name, *file) for name, model in self._models.items() for file in model.files()]
        hashes = {path: file_hash(path) for path in {path for _, _, path in files}}
        return (
            importlib.metadata.version("stanza"),
            tuple((name, kind, hashes[path]) for name, kind, path in files),
            self.head_rules and file_hash(self.head_rules),
        )

    @cached_property
    def _pipeline(self) -> Any:
        with progress.task("Loading Stanza's models"):
            return _load_pipeline(self._models, self.model)


def _require_stanza() -> None:
    if importlib.util.find_spec("stanza") is None:
        raise RerankError(f"Stanza is not installed; {_INSTALL}")


@contextmanager
def _quiet_stanza() -> Iterator[None]:
    """Import Stanza and keep it off stdout, where results go. Its errors reach us as exceptions."""
    with redirect_stdout(sys.stderr):
        try:
            import stanza  # noqa: F401
        except (ImportError, OSError) as error:
            raise RerankError(
                f"Stanza cannot be imported ({summary(error)}); {_INSTALL}"
            ) from error
        log = logging.getLogger("stanza")
        level = log.level
        log.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            log.setLevel(level)


@contextmanager
def _torch_threads(count: int) -> Iterator[None]:
    """The setting is the whole process's, and a user's feature may have its own."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _load_pipeline(models: Mapping[str, Model], name: str) -> Any:
    """On a GPU if there is one, which is Stanza's default."""
    import stanza
    import torch

    files = {
        f"{processor}_{kind}_path": path
        for processor, model in models.items()
        for kind, path in model.chosen_files().items()
    }
    options: dict[str, object] = {option: str(path) for option, path in files.items()}
    if not torch.cuda.is_available():
        options["depparse_batch_size"] = _CPU_PARSER_BATCH
    processors = ["tokenize", *models]
    if "depparse" in models and "lemma" not in models:
        processors.append("lemma")
    # Stanza wants a resources.json even when it is given every path. In an empty one no language
    # is known, and only its tokenisers would ask which this is.
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "resources.json").write_text("{}")
        try:
            return stanza.Pipeline(
                "und",
                scratch,
                processors=processors,
                download_method=None,
                allow_unknown_language=True,
                tokenize_pretokenized=True,
                lemma_use_identity="lemma" not in models,
                **options,
            )
        except Exception as error:
            # Stanza's errors seldom say which file is at fault.
            for path in dict.fromkeys(files.values()):
                read_model_file(path)
            raise RerankError(
                f"Stanza cannot load the models of '{name}' ({summary(error)}); "
                "check that each file is what its name says, or download or train them again"
            ) from error


def _add_brackets(pipeline: Any, sentences: Sequence[Any]) -> None:
    """Set each sentence's `constituency`, except where the parser finds no tree."""
    import stanza

    document = stanza.Document([])
    document.sentences = list(sentences)
    try:
        pipeline(document, processors=["constituency"])
    except AssertionError:
        # The parser drops a sentence on which it gets stuck, and then fails the whole batch for
        # being one tree short.
        if half := len(sentences) // 2:
            _add_brackets(pipeline, sentences[:half])
            _add_brackets(pipeline, sentences[half:])


def _with_dependencies(words: Sequence[Word], sentence: Any) -> list[Word]:
    """Further roots hang from the first, as in `parse_conllu`."""
    arcs = [(int(word.head) - 1, word.deprel or "dep") for word in sentence.words]
    first, *others = (position for position, (head, _) in enumerate(arcs) if head == ROOT)
    for position in others:
        arcs[position] = first, "dep"
    return [
        word._replace(head=head, relation=relation)
        for word, (head, relation) in zip(words, arcs, strict=True)
    ]


def _with_phrases(words: Sequence[Word], sentence: Any, rules: HeadRules) -> list[Word]:
    """One garbled candidate with no tree, or too deep a one, must not end the run: it is flat."""

    def read(brackets: str) -> list[Word]:
        (entry,) = parse_penn([brackets], "", rules)
        return [
            headed._replace(form=word.form, tag=word.tag)
            for word, headed in zip(words, entry.words, strict=True)
        ]

    if sentence.constituency is not None:
        with suppress(RerankError):
            return read(_brackets(sentence.constituency, words))
    start = " ".join(word.form for word in words[:8])
    progress.log.warning(
        "Stanza gave no usable phrase tree for '%s ...'; it gets a flat one", start
    )
    return read(f"(XP {' '.join(_leaf(word.tag) for word in words)})")


def _brackets(tree: Any, words: Sequence[Word]) -> str:
    """With the parser's own tags, which head rules are written for, and not the words themselves.

    So no word can be taken for a bracket or a space.
    """
    parts, waiting, universal = [], [tree], (word.tag for word in words)
    while waiting:
        node = waiting.pop()
        if node is None:
            parts.append(")")
        elif node.is_preterminal():
            tag = next(universal)
            parts.append(_leaf(tag if node.label in (None, "", "_") else node.label))
        else:
            parts.append(f"({_NOT_IN_A_LABEL.sub('_', node.label)}")
            waiting += [None, *reversed(node.children)]
    return " ".join(parts)


def _leaf(tag: str) -> str:
    return f"({_NOT_IN_A_LABEL.sub('_', tag)} word)"
