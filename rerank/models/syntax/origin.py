"""Where one language's syntax comes from, as an experiment file or a command line says it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rerank.models.syntax.head_rules import HeadRules

if TYPE_CHECKING:
    from rerank.data.text import Sentences
    from rerank.models.syntax.annotator import Annotator


@dataclass(frozen=True)
class Origin:
    """At most one parser: a treebank to train on, a trained model, or Stanza. Parses come first."""

    treebank: Sequence[Path] = ()
    model: Path | None = None
    stanza: str | None = None
    parses: Sequence[Path] = ()
    head_rules: Path | None = None
    function_heads: bool | None = None
    specific_tags: bool | None = None
    """These two are for a treebank. None is false, unless a recipe needs them."""

    def __bool__(self) -> bool:
        return bool(self.parsers() or self.parses)

    def parsers(self) -> list[str]:
        return [key for key in ("treebank", "model", "stanza") if getattr(self, key)]

    def parser(
        self,
        like: "Sentences | None" = None,
    ) -> "Annotator | None":
        """Each is imported only if it is chosen."""
        HeadRules.read(self.head_rules)
        if self.treebank:
            from rerank.models.syntax.training import train_annotator

            return train_annotator(
                self.treebank,
                like,
                head_rules=self.head_rules,
                function_heads=bool(self.function_heads),
                specific_tags=bool(self.specific_tags),
            )
        if self.model:
            from rerank.models.syntax.builtin import BuiltinAnnotator

            return BuiltinAnnotator.load(self.model)
        if self.stanza:
            from rerank.models.syntax.stanza_annotator import StanzaAnnotator

            rules = str(self.head_rules.resolve()) if self.head_rules else None
            stanza = StanzaAnnotator(self.stanza, rules)
            stanza.check()
            return stanza
        return None
