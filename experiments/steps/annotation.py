"""An experiment's annotator for one language, trained once, with its results kept by sentence."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from rerank.data.annotations import Annotations
from rerank.data.text import Sentences
from rerank.experiments.config.inputs import Inputs
from rerank.models.syntax.annotator import Annotator
from rerank.models.syntax.given import GivenParses
from rerank.models.syntax.head_rules import HeadRules
from rerank.models.syntax.origin import Origin
from rerank.models.syntax.stanza_models import is_language_code
from rerank.models.syntax.store import Store
from rerank.plugins.needs import Side
from rerank.runtime.cache import Cache, file_key
from rerank.runtime.errors import RerankError


@dataclass
class CachedAnnotator:
    inputs: Inputs
    side: Side

    @cached_property
    def origin(self) -> Origin:
        experiment = self.inputs.experiment
        origin = experiment.syntax.origin(self.side)
        if origin.stanza and not is_language_code(origin.stanza):
            folder = experiment.path.parent / Path(origin.stanza).expanduser()
            return replace(origin, stanza=str(folder.resolve()))
        return origin

    @cached_property
    def key(self) -> str:
        """Names the annotator, without training or loading it."""
        parses = list(map(file_key, self.origin.parses))
        return Cache.key(self._parser_key, parses, code=[GivenParses])

    @cached_property
    def annotator(self) -> Annotator:
        if not self.origin.parses:
            assert self._parser is not None
            return self._parser
        return self.given.before(self._parser)

    @cached_property
    def given(self) -> GivenParses:
        origin = self.origin
        files = [str(path) for path in origin.parses]
        key = Cache.key(
            list(map(file_key, origin.parses)), file_key(origin.head_rules), code=[GivenParses]
        )
        read = self.inputs.cache.get(
            "parses", key, lambda: GivenParses.read(origin.parses, origin.head_rules), self.side
        )
        return replace(read, files=files)

    @cached_property
    def head_rules(self) -> HeadRules | None:
        return HeadRules.read(self.origin.head_rules) if self.origin.head_rules else None

    def annotate(self, text: Sentences, name: str) -> Annotations:
        folder = self.inputs.cache.folder
        store = Store(folder / "annotation" / self._parser_key) if folder else None
        annotator, label = self.annotator, f"the {name} {self.side} text"
        with self.inputs.cache.turn("annotation", f"{self._parser_key}-{name}", f"of {label}"):
            annotations = annotator.annotate(text, store=store, name=label)
        if store and store.added:
            self.inputs.cache.computed.append(f"annotation {name} {self.side}")
        return annotations

    @cached_property
    def _parser_key(self) -> str:
        origin = self.origin
        return Cache.key(
            list(map(file_key, [*origin.treebank, origin.model, origin.head_rules])),
            [self.side, self.inputs.train_key] if origin.treebank else None,
            [bool(origin.function_heads), bool(origin.specific_tags)],
            self._parser.fingerprint() if origin.stanza and self._parser else None,
            code=[Origin, Store],
        )

    @cached_property
    def _parser(self) -> Annotator | None:
        if self.origin.treebank:
            return self.inputs.cache.get("annotator", self._parser_key, self._train, self.side)
        try:
            return self.origin.parser()
        except RerankError as error:
            if error.file:
                raise
            raise self.inputs.experiment.error(
                error.cause, "syntax", f"{self.side}_stanza"
            ) from None

    def _train(self) -> Annotator | None:
        train = self.inputs.experiment.train
        like = getattr(self.inputs.bitext, self.side) if train else None
        return self.origin.parser(like)
