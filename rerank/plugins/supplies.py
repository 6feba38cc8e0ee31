"""Giving lists the alignments and syntax that a feature needs and that they did not come with."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from rerank.lists import NBestLists
from rerank.storage import storable
from rerank.syntax.annotations import Annotations

if TYPE_CHECKING:
    from rerank.alignment import AlignmentModel
    from rerank.syntax.annotator import Annotator

Side = Literal["source", "target"]
SIDES: tuple[Side, Side] = ("source", "target")


def syntax_need(needs: Collection[str], side: Side) -> str | None:
    """The most that `needs` asks of one side: its trees, its tags, or nothing."""
    prefix = "source_" if side == "source" else ""
    return next((prefix + what for what in ("trees", "tags") if prefix + what in needs), None)


def declared(syntax: Annotations | None, needs: Collection[str], side: Side) -> Annotations | None:
    """As much of `syntax` as was asked for, so that the cache knows all that a feature reads."""
    need = syntax_need(needs, side)
    if need is None or syntax is None:
        return None
    return syntax if need.endswith("trees") else replace(syntax, has_trees=False)


@storable("supplies")
@dataclass(frozen=True)
class Supplies:
    aligner: "AlignmentModel | None" = None
    source: "Annotator | None" = None
    target: "Annotator | None" = None

    def complete(self, lists: NBestLists, needs: Collection[str]) -> NBestLists:
        """`lists` with as much of what they lack as can be had."""
        if self.target and syntax_need(needs, "target") and lists.syntax is None:
            lists = replace(lists, syntax=self.target.annotate(lists.hypotheses, name="the lists"))
        if lists.source is None:
            return lists
        if self.source and syntax_need(needs, "source") and lists.source_syntax is None:
            syntax = self.source.annotate(lists.source, name="the source")
            lists = replace(lists, source_syntax=syntax)
        if self.aligner and "alignments" in needs and lists.alignments is None:
            lists = replace(lists, alignments=self.aligner.align_lists(lists))
        return lists
