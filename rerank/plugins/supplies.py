"""Giving lists the alignments, derivations and syntax that a feature needs and that they lack."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from rerank.lists import NBestLists
from rerank.storage import storable
from rerank.syntax.annotations import Annotations

if TYPE_CHECKING:
    from rerank.alignment import AlignmentModel
    from rerank.syntax.annotator import Annotator
    from rerank.syntax.head_rules import HeadRules

Side = Literal["source", "target"]
SIDES: tuple[Side, Side] = ("source", "target")


def syntax_need(needs: Collection[str], side: Side, training: bool = False) -> str | None:
    """The most that `needs` asks of one side of the lists, or of the training text."""
    prefix = "source_" if side == "source" else ""
    wanted = [f"{prefix}trees", *[f"train_{prefix}trees"] * training, f"{prefix}tags"]
    return next((need for need in wanted if need in needs), None)


def induces(needs: Collection[str], lists: NBestLists) -> bool:
    """Whether a feature with these needs gets derivations that are not the system's own."""
    return "derivations" in needs and lists.derivations is None


def cuts(needs: Collection[str], lists: NBestLists) -> bool:
    """Whether it gets phrase pairs that are not."""
    return "phrases" in needs and lists.phrases is None


def needs_aligner(needs: Collection[str], lists: NBestLists) -> bool:
    reads_links = "alignments" in needs or induces(needs, lists) or cuts(needs, lists)
    return lists.alignments is None and reads_links


def declared(
    syntax: Annotations | None, needs: Collection[str], side: Side, training: bool = False
) -> Annotations | None:
    """As much of `syntax` as was asked for, so that the cache knows all that a feature reads."""
    need = syntax_need(needs, side, training)
    if need is None or syntax is None:
        return None
    return syntax if need.endswith("trees") else replace(syntax, has_trees=False)


@storable("supplies")
@dataclass(frozen=True)
class Supplies:
    aligner: "AlignmentModel | None" = None
    source: "Annotator | None" = None
    target: "Annotator | None" = None
    source_head_rules: "HeadRules | None" = None
    target_head_rules: "HeadRules | None" = None
    """For brackets that the user gives later."""

    def relocated(self, move: Callable[[str], str]) -> "Supplies":
        source, target = (side and side.relocated(move) for side in (self.source, self.target))
        return replace(self, source=source, target=target)

    def complete(self, lists: NBestLists, needs: Collection[str]) -> NBestLists:
        """`lists` with as much of what they lack as can be had."""
        if self.target and syntax_need(needs, "target") and lists.syntax is None:
            lists = replace(
                lists, syntax=self.target.annotate(lists.hypotheses, name="the hypotheses")
            )
        if lists.source is None:
            return lists
        if self.source and syntax_need(needs, "source") and lists.source_syntax is None:
            syntax = self.source.annotate(lists.source, name="the source")
            lists = replace(lists, source_syntax=syntax)
        if self.aligner and needs_aligner(needs, lists):
            lists = replace(lists, alignments=self.aligner.align_lists(lists))
        if induces(needs, lists) and lists.alignments is not None:
            from rerank.induction import induce_derivations

            lists = replace(lists, derivations=induce_derivations(lists.pairs()))
        if cuts(needs, lists) and lists.alignments is not None:
            from rerank.segmentation import cut_phrases

            lists = replace(lists, phrases=cut_phrases(lists.pairs()))
        return lists
