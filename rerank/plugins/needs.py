"""Meeting a feature's needs. Experiments and saved rerankers both do it through `Provider`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.derivations import Derivations
from rerank.data.lists import NEW, NBestLists
from rerank.data.text import Sentences
from rerank.plugins.api import UnmetNeedError
from rerank.plugins.segmentation import Segmentation
from rerank.runtime.cache import Cache
from rerank.runtime.files import PathLike
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

if TYPE_CHECKING:
    from rerank.models.alignment import AlignmentModel
    from rerank.models.syntax.annotator import Annotator
    from rerank.models.syntax.head_rules import HeadRules

Side = Literal["source", "target"]
SIDES: tuple[Side, Side] = ("source", "target")

TRAINING = ("train", "train_lists")

Keep = Callable[[str, Callable[[], Any]], Any]
"""Takes a field of the lists and the call that makes it, and gives the value, perhaps cached."""

# For each need of the lists, the field of `NBestLists` that meets it.
_FIELDS = {
    **{need: need for need in ("source", "groups", "alignments", "phrases", "derivations")},
    **dict.fromkeys(("tags", "trees"), "syntax"),
    **dict.fromkeys(("source_tags", "source_trees"), "source_syntax"),
}


def _phrases(lists: NBestLists) -> Ragged:
    from rerank.models.alignment.segmentation import cut_phrases

    return cut_phrases(lists.pairs())


def _derivations(lists: NBestLists) -> Derivations:
    from rerank.models.alignment.induction import induce_derivations

    return induce_derivations(lists.pairs())


FROM_LINKS: dict[str, Callable[[NBestLists], Any]] = {
    "phrases": _phrases,
    "derivations": _derivations,
}
"""The fields that are made up from word alignments, where a system did not give its own."""


class Provider(ABC):
    """Adds what a feature needs to lists that lack it. Subclasses say where the models are."""

    segmentation = Segmentation()

    @property
    @abstractmethod
    def can_align(self) -> bool: ...

    @abstractmethod
    def can_annotate(self, side: Side) -> bool: ...

    @abstractmethod
    def get_aligner(self) -> "AlignmentModel": ...

    @abstractmethod
    def get_annotator(self, side: Side) -> "Annotator": ...

    def plan(self, lists: NBestLists, needs: Collection[str]) -> list[str]:
        """The fields that `complete` would add, in order. No model is trained or loaded."""
        wanted = {part for need, part in _FIELDS.items() if need in needs}
        wanted = {part for part in wanted if getattr(lists, part) is None}
        if lists.alignments is None and not wanted.isdisjoint(FROM_LINKS):
            wanted.add("alignments")
        has_source = lists.source is not None
        has_links = has_source and (self.can_align or lists.alignments is not None)
        is_possible = {
            **dict.fromkeys(("alignments", *FROM_LINKS), has_links),
            "source_syntax": has_source and self.can_annotate("source"),
            "syntax": self.can_annotate("target"),
        }
        return [part for part in is_possible if part in wanted and is_possible[part]]

    def complete(
        self,
        lists: NBestLists,
        needs: Collection[str],
        name: str = "new",
        keep: Keep = lambda _, make: make(),
    ) -> NBestLists:
        """`lists` with all that `needs` asks of them, or UnmetNeedError.

        `name` says which lists they are, in messages.
        """
        lists, plan = self.segmentation.lists(lists), self.plan(lists, needs)
        check_needs(needs, lists, TRAINING, plan)
        for part in plan:
            if part == "alignments":
                made = keep(part, partial(self._align, lists))
            elif part in FROM_LINKS:
                made = keep(part, partial(FROM_LINKS[part], lists))
            elif part == "syntax":
                made = self.syntax(needs, "target", lists.hypotheses, name)
            else:
                made = self.syntax(needs, "source", lists.source, name)
            lists = replace(lists, **{part: made})
        return lists

    def syntax(
        self,
        needs: Collection[str],
        side: Side,
        text: Sentences | None,
        name: str,
        training: bool = False,
    ) -> Annotations | None:
        """The annotations of `text`, if `needs` asks for any."""
        if text is None or not (need := syntax_need(needs, side, training)):
            return None
        if need.endswith("trees") and not self.get_annotator(side).has_trees:
            raise UnmetNeedError(need, "its annotator gives tags alone")
        return self._annotate(side, text, name)

    def annotated(self, text: Bitext, needs: Collection[str], links: Ragged | None) -> Bitext:
        """Training text with these links, and the syntax that `needs` asks for."""
        source, target = (
            declared(
                self.syntax(needs, side, getattr(text, side), "train", True), needs, side, True
            )
            for side in SIDES
        )
        return Bitext(text.source, text.target, links, source, target)

    def check(self, needs: Collection[str], lists: NBestLists, training: Collection[str]) -> None:
        """Raise UnmetNeedError for what cannot be given, before any work is done."""
        self.check_syntax(needs)
        check_needs(needs, lists, training, self.plan(lists, needs))

    def check_syntax(self, needs: Collection[str]) -> None:
        """Raise UnmetNeedError for syntax that no annotator can give."""
        for side in SIDES:
            need = syntax_need(needs, side, training=True)
            if need and not self.can_annotate(side):
                raise UnmetNeedError(need, "see [syntax]")

    def _align(self, lists: NBestLists) -> Ragged:
        return self.get_aligner().align_lists(lists)

    def _annotate(self, side: Side, text: Sentences, name: str) -> Annotations:
        return self.get_annotator(side).annotate(text, name=f"the {name} {side} text")


class TrainingProvider(Provider):
    """A provider that may have training text too, and a cache for what is learnt from it."""

    cache: Cache

    @abstractmethod
    def training_text(self, needs: Collection[str]) -> Bitext | None:
        """With the alignments and syntax that `needs` asks for."""

    @abstractmethod
    def training_key(self, needs: Collection[str]) -> object:
        """Names `training_text` for the cache, without making it."""


@storable("supplies")
@dataclass(frozen=True)
class Supplies(Provider):
    """The aligner and annotators that are saved with a reranker."""

    aligner: "AlignmentModel | None" = None
    source: "Annotator | None" = None
    target: "Annotator | None" = None
    source_head_rules: "HeadRules | None" = None
    target_head_rules: "HeadRules | None" = None
    """For brackets that the user gives later."""
    segmentation: Segmentation = field(default_factory=Segmentation)

    @property
    def can_align(self) -> bool:
        return self.aligner is not None

    def can_annotate(self, side: Side) -> bool:
        return getattr(self, side) is not None

    def get_aligner(self) -> "AlignmentModel":
        assert self.aligner is not None
        return self.aligner

    def get_annotator(self, side: Side) -> "Annotator":
        annotator: Annotator = getattr(self, side)
        return annotator

    def with_parses(self, target: Sequence[PathLike], source: Sequence[PathLike]) -> "Supplies":
        """With the syntax of some sentences from these files."""
        if not (target or source):
            return self
        from rerank.models.syntax.given import GivenParses

        annotators: dict[str, Any] = {
            side: GivenParses.read(files, getattr(self, f"{side}_head_rules"), getattr(self, side))
            for side, files in (("target", target), ("source", source))
            if files
        }
        return replace(self, **annotators)

    def relocated(self, move: Callable[[str], str]) -> "Supplies":
        source, target = (side and side.relocated(move) for side in (self.source, self.target))
        return replace(self, source=source, target=target)


def check_needs(
    needs: Collection[str],
    lists: NBestLists,
    training: Collection[str] = (),
    planned: Collection[str] = (),
) -> None:
    """Raise UnmetNeedError for the first need that neither the lists nor a `planned` part meet.

    `training` says which of `TRAINING` there are.
    """
    if lacking := [need for need in TRAINING if need in needs and need not in training]:
        raise UnmetNeedError(lacking[0])
    if NEW in lists.all_names and (lost := [need for need in FROM_LINKS if need in needs]):
        raise UnmetNeedError(lost[0], "the candidates that expand makes have none")
    for need, part in _FIELDS.items():
        if need in needs and part not in planned:
            value = getattr(lists, part)
            if value is None or (need.endswith("trees") and not value.has_trees):
                raise UnmetNeedError(need)


def reads_links(needs: Collection[str]) -> bool:
    """Whether lists that have only their text would have to be aligned."""
    return any(need in needs for need in ("alignments", *FROM_LINKS))


def syntax_need(needs: Collection[str], side: Side, training: bool = False) -> str | None:
    """The most that `needs` asks of one side of the lists, or of the training text."""
    prefix = "source_" if side == "source" else ""
    wanted = [f"{prefix}trees", *[f"train_{prefix}trees"] * training, f"{prefix}tags"]
    return next((need for need in wanted if need in needs), None)


def declared(
    syntax: Annotations | None, needs: Collection[str], side: Side, training: bool = False
) -> Annotations | None:
    """As much of `syntax` as was asked for, so that the cache knows all that a feature reads."""
    need = syntax_need(needs, side, training)
    if need is None or syntax is None:
        return None
    return syntax if need.endswith("trees") else replace(syntax, has_trees=False)
