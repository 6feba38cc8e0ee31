"""Meeting a feature's needs in an experiment: each thing is made when first asked for, and once."""

from dataclasses import replace

from rerank.bitext import Bitext
from rerank.cache import Cache
from rerank.experiments.annotating import Annotating
from rerank.experiments.baseline import Baseline
from rerank.lists import NBestLists
from rerank.plugins import scoring
from rerank.plugins.api import UnmetNeedError
from rerank.plugins.supplies import SIDES, Side, Supplies, declared, syntax_need
from rerank.ragged import Ragged
from rerank.syntax.annotations import Annotations
from rerank.text import Sentences

Needs = frozenset[str]

_SYNTAX = {"tags", "trees", "source_tags", "source_trees"}


class Supplier:
    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._has_train = baseline, baseline.experiment.train is not None
        self.annotating = {
            side: Annotating(baseline.inputs, baseline.cache, side, baseline.jobs) for side in SIDES
        }
        self._syntax: dict[tuple[str, Side], Annotations] = {}
        self._alignments: dict[str, Ragged] = {}

    def check(self, needs: Needs, lists: NBestLists) -> None:
        """Raise UnmetNeedError for what the experiment cannot give, before any work is done."""
        for side in SIDES:
            if (need := syntax_need(needs, side)) and not self.annotating[side].origin:
                raise UnmetNeedError(need)
        can_align = self._has_train and lists.source is not None
        supplied = _SYNTAX | {"alignments"} if can_align else _SYNTAX
        scoring.check_needs(needs - supplied, lists, self._has_train)

    def lists_key(self, needs: Needs, lists: NBestLists) -> list[str | None]:
        """All that `lists` adds to the lists depends on."""
        aligns = "alignments" in needs and lists.alignments is None
        return [self._baseline.aligner_key if aligns else None, *self._annotator_keys(needs)]

    def lists(self, needs: Needs, lists: NBestLists, name: str, key: str) -> NBestLists:
        """`lists`, which are known as `name` and cached as `key`, with all that is needed."""
        lists = replace(
            lists,
            source_syntax=self._annotations(needs, "source", lists.source, name),
            syntax=self._annotations(needs, "target", lists.hypotheses, name),
        )
        if "alignments" not in needs or lists.alignments is not None:
            return lists
        if name not in self._alignments:
            baseline = self._baseline
            self._alignments[name] = baseline.cache.get(
                "alignment",
                Cache.key(baseline.aligner_key, key),
                lambda: baseline.aligner.align_lists(lists, baseline.jobs),
                name,
            )
        return replace(lists, alignments=self._alignments[name])

    def training_key(self, needs: Needs) -> list[str | None]:
        aligned = self._baseline.alignment_key if "train_alignments" in needs else None
        return [self._baseline.inputs.train_key, aligned, *self._annotator_keys(needs)]

    def training_text(self, needs: Needs) -> Bitext | None:
        baseline = self._baseline
        if baseline.experiment.train is None:
            return None
        text = baseline.inputs.bitext(baseline.experiment.train)
        return Bitext(
            text.source,
            text.target,
            baseline.aligned.alignments if "train_alignments" in needs else None,
            self._annotations(needs, "source", text.source, "train"),
            self._annotations(needs, "target", text.target, "train"),
        )

    def supplies(self, needs: Needs) -> Supplies:
        """What it takes to meet `needs` on other lists."""
        source, target = (
            self.annotating[side].annotator if syntax_need(needs, side) else None for side in SIDES
        )
        aligns = "alignments" in needs and self._has_train
        return Supplies(self._baseline.aligner if aligns else None, source, target)

    def _annotator_keys(self, needs: Needs) -> list[str | None]:
        return [syntax_need(needs, side) and self.annotating[side].key for side in SIDES]

    def _annotations(
        self, needs: Needs, side: Side, text: Sentences | None, name: str
    ) -> Annotations | None:
        if text is None or not (need := syntax_need(needs, side)):
            return None
        if need.endswith("trees") and not self.annotating[side].annotator.has_trees:
            raise UnmetNeedError(need)
        if (name, side) not in self._syntax:
            self._syntax[name, side] = self.annotating[side].annotate(text, name)
        return declared(self._syntax[name, side], needs, side)
