"""Meeting a feature's needs in an experiment: each thing is made when first asked for, and once."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, cast

from rerank.bitext import Bitext
from rerank.cache import Cache
from rerank.experiments.annotating import Annotating
from rerank.induction import induce_derivations
from rerank.lists import NBestLists
from rerank.parallel import default_jobs
from rerank.plugins import scoring
from rerank.plugins.api import UnmetNeedError
from rerank.plugins.supplies import (
    SIDES,
    Side,
    Supplies,
    cuts,
    declared,
    induces,
    needs_aligner,
    syntax_need,
)
from rerank.segmentation import cut_phrases
from rerank.syntax.annotations import Annotations
from rerank.text import Sentences

if TYPE_CHECKING:
    from rerank.experiments.baseline import Baseline

T = TypeVar("T")
Needs = frozenset[str]

_TRAIN = "train"
_SYNTAX = {"tags", "trees", "source_tags", "source_trees"}


class Supplier:
    def __init__(self, baseline: "Baseline") -> None:
        self._baseline, self._has_train = baseline, baseline.experiment.train is not None
        self.annotating = {
            side: Annotating(baseline.inputs, baseline.cache, side, baseline.jobs) for side in SIDES
        }
        self._syntax: dict[tuple[str, Side], Annotations] = {}
        self._made: dict[str, object] = {}

    def check(self, needs: Needs, lists: NBestLists) -> None:
        """Raise UnmetNeedError for what the experiment cannot give, before any work is done."""
        self.check_syntax(needs)
        supplied = set(_SYNTAX)
        if lists.source is not None and (self._has_train or lists.alignments is not None):
            supplied |= {"alignments", "phrases", "derivations"}
        scoring.check_needs(needs - supplied, lists, self._has_train)

    def check_syntax(self, needs: Needs) -> None:
        for side in SIDES:
            need = syntax_need(needs, side, training=True)
            if need and not self.annotating[side].origin:
                raise UnmetNeedError(need, "see [syntax]")

    def lists_key(self, needs: Needs, lists: NBestLists) -> list[str | None]:
        """All that `lists` adds to the lists depends on."""
        aligner = self._baseline.aligner_key if needs_aligner(needs, lists) else None
        induced = Cache.key(code=[induce_derivations]) if induces(needs, lists) else None
        cut = Cache.key(code=[cut_phrases]) if cuts(needs, lists) else None
        return [aligner, induced, cut, *self._annotator_keys(needs, training=False)]

    def lists(self, needs: Needs, lists: NBestLists, name: str, key: str) -> NBestLists:
        """`lists`, which are known as `name` and cached as `key`, with all that is needed."""
        baseline, supplied = self._baseline, lists
        if needs_aligner(needs, lists):
            key = Cache.key(baseline.aligner_key, key)
            links = self._once(
                "alignment", key, name, lambda: baseline.aligner.align_lists(lists, baseline.jobs)
            )
            supplied = replace(supplied, alignments=links)
        if cuts(needs, lists):
            own = Cache.key(key, code=[cut_phrases])
            phrases = self._once("phrases", own, name, lambda: cut_phrases(supplied.pairs()))
            supplied = replace(supplied, phrases=phrases)
        if induces(needs, lists):
            key = Cache.key(key, code=[induce_derivations])
            with default_jobs(baseline.jobs):
                derivations = self._once(
                    "derivations", key, name, lambda: induce_derivations(supplied.pairs())
                )
            supplied = replace(supplied, derivations=derivations)
        return replace(
            supplied,
            source_syntax=self.annotations(needs, "source", lists.source, name),
            syntax=self.annotations(needs, "target", lists.hypotheses, name),
        )

    def training_key(self, needs: Needs) -> list[str | None]:
        aligned = self._baseline.alignment_key if "train_alignments" in needs else None
        annotators = self._annotator_keys(needs, training=True)
        return [self._baseline.inputs.train_key, aligned, *annotators]

    def training_text(self, needs: Needs) -> Bitext | None:
        baseline = self._baseline
        if baseline.experiment.train is None:
            return None
        text = baseline.inputs.bitext(baseline.experiment.train)
        return Bitext(
            text.source,
            text.target,
            baseline.aligned.alignments if "train_alignments" in needs else None,
            self.annotations(needs, "source", text.source, _TRAIN),
            self.annotations(needs, "target", text.target, _TRAIN),
        )

    def supplies(self, needs: Needs) -> Supplies:
        """What it takes to meet `needs` on other lists."""
        source, target = (
            self.annotating[side].annotator if syntax_need(needs, side) else None for side in SIDES
        )
        aligns = self._has_train and not needs.isdisjoint(["alignments", "phrases", "derivations"])
        rules = [
            self.annotating[side].head_rules if annotator else None
            for side, annotator in zip(SIDES, (source, target), strict=True)
        ]
        return Supplies(self._baseline.aligner if aligns else None, source, target, *rules)

    def annotations(
        self, needs: Needs, side: Side, text: Sentences | None, name: str
    ) -> Annotations | None:
        """Those that `needs` asks for of `text`, which is known as `name`."""
        if text is None or not (need := syntax_need(needs, side, name == _TRAIN)):
            return None
        if need.endswith("trees") and not self.annotating[side].annotator.has_trees:
            raise UnmetNeedError(need, "its annotator gives tags alone")
        if (name, side) not in self._syntax:
            self._syntax[name, side] = self.annotating[side].annotate(text, name)
        return declared(self._syntax[name, side], needs, side, name == _TRAIN)

    def _annotator_keys(self, needs: Needs, training: bool) -> list[str | None]:
        return [syntax_need(needs, side, training) and self.annotating[side].key for side in SIDES]

    def _once(self, step: str, key: str, name: str, compute: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = self._baseline.cache.get(step, key, compute, name)
        return cast(T, self._made[key])
