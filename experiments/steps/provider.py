"""An experiment's aligner, annotators and training text, each made when first asked for."""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.links import read_alignments
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.data.training import TrainingLists
from rerank.experiments.config.inputs import Inputs
from rerank.experiments.steps.annotation import CachedAnnotator
from rerank.models.alignment import AlignmentModel
from rerank.plugins.needs import (
    FROM_LINKS,
    SIDES,
    Side,
    Supplies,
    TrainingProvider,
    reads_links,
    syntax_need,
)
from rerank.plugins.segmentation import Segmentation
from rerank.reranking.examples import Examples
from rerank.reranking.training_lists import training_lists
from rerank.runtime.cache import Cache, file_key
from rerank.runtime.ragged import Ragged

if TYPE_CHECKING:
    from rerank.models.syntax.annotator import Annotator


Listed = Callable[[], tuple[str, Examples]]
"""Gives the training lists, under their key."""


class ExperimentProvider(TrainingProvider):
    def __init__(
        self, inputs: Inputs, segmentation: Callable[[], Segmentation], listed: Listed
    ) -> None:
        self._segmentation, self.listed = segmentation, listed
        self.cache, self._inputs, self._train = inputs.cache, inputs, inputs.experiment.train
        self.annotators = {side: CachedAnnotator(inputs, side) for side in SIDES}
        self._syntax: dict[tuple[str, Side], tuple[Sentences, Annotations]] = {}
        self._made: dict[str, object] = {}

    @cached_property
    def segmentation(self) -> Segmentation:  # type: ignore[override]
        return self._segmentation()

    @property
    def can_align(self) -> bool:
        return self._train is not None

    def can_annotate(self, side: Side) -> bool:
        return bool(self.annotators[side].origin)

    def get_aligner(self) -> AlignmentModel:
        return self._aligner

    def get_annotator(self, side: Side) -> "Annotator":
        return self.annotators[side].annotator

    def added_keys(self, needs: Collection[str], lists: NBestLists) -> dict[str, str]:
        """For each field that `complete` adds, all that it depends on beside the lists."""
        keys = {"tokens": Cache.key(self.segmentation, code=[Segmentation])}
        for field in self.plan(lists, needs):
            if field == "alignments":
                keys[field] = self._aligner_key
            elif field in FROM_LINKS:
                keys[field] = Cache.key(keys.get("alignments"), code=[FROM_LINKS[field]])
            else:
                keys[field] = self.annotators["target" if field == "syntax" else "source"].key
        return keys

    def lists(self, needs: Collection[str], lists: NBestLists, name: str, key: str) -> NBestLists:
        """`complete`, cached. The cache knows `lists` by `key`."""
        added = self.added_keys(needs, lists)

        def keep(field: str, make: Callable[[], Any]) -> Any:
            if (entry := Cache.key(key, added[field])) not in self._made:
                step = "alignment" if field == "alignments" else field
                self._made[entry] = self.cache.get(step, entry, make, name)
            return self._made[entry]

        return self.complete(lists, needs, name, keep)

    def training_key(self, needs: Collection[str]) -> list[str | None]:
        aligned = self._links_key if "train_alignments" in needs else None
        syntax = [syntax_need(needs, s, training=True) and self.annotators[s].key for s in SIDES]
        if "train_lists" not in needs:
            return [self._train_key, aligned, *syntax]
        key, train = self.listed()
        code = [training_lists, TrainingLists]
        lists = Cache.key(key, self.added_keys(needs, train.lists), code=code)
        return [self._train_key if "train" in needs else None, aligned, *syntax, lists]

    def training_text(self, needs: Collection[str]) -> Bitext | None:
        text = None
        if self._train and ("train" in needs or "train_lists" not in needs):
            links = self._links if "train_alignments" in needs else None
            text = self.annotated(self._bitext, needs, links)
        if "train_lists" not in needs:
            return text
        key, train = self.listed()
        return training_lists(train, self.lists(needs, train.lists, "training lists'", key), text)

    def supplies(self, needs: Collection[str]) -> Supplies:
        """What it takes to meet `needs` on other lists."""
        source, target = (self.annotators[s] if syntax_need(needs, s) else None for s in SIDES)
        return Supplies(
            self._aligner if self.can_align and reads_links(needs) else None,
            source.annotator if source else None,
            target.annotator if target else None,
            source.head_rules if source else None,
            target.head_rules if target else None,
            self.segmentation,
        )

    def _annotate(self, side: Side, text: Sentences, name: str) -> Annotations:
        # A cascade and an expansion have other lists under the same name.
        if (name, side) not in self._syntax or self._syntax[name, side][0] is not text:
            self._syntax[name, side] = text, self.annotators[side].annotate(text, name)
        return self._syntax[name, side][1]

    @cached_property
    def _train_key(self) -> str | None:
        key = self._inputs.train_key
        if self.segmentation == Segmentation():
            return key
        return key and Cache.key(key, self.segmentation, code=[Segmentation])

    @cached_property
    def _bitext(self) -> Bitext:
        return self.segmentation.bitext(self._inputs.bitext)

    @cached_property
    def _aligner_key(self) -> str:
        settings = self._inputs.experiment.aligner.build()
        return Cache.key(self._train_key, settings, code=[type(settings)])

    @cached_property
    def _aligner(self) -> AlignmentModel:
        settings = self._inputs.experiment.aligner.build()
        return self.cache.get("aligner", self._aligner_key, lambda: settings.train(self._bitext))

    @cached_property
    def _links_key(self) -> str:
        if self._train and self._train.alignment:
            given = file_key(self._train.alignment)
            return Cache.key(self._train_key, given, code=[read_alignments])
        return self._aligner_key

    @cached_property
    def _links(self) -> Ragged:
        def align() -> Ragged:
            text = self._bitext
            if self._train and self._train.alignment:
                return read_alignments(self._train.alignment, text.source, text.target)
            return self._aligner.align(text)

        return self.cache.get("alignment", self._links_key, align)
