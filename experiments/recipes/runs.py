"""The tuning runs of one decoder, and what each makes of the test set.

As in a bake-off, each pair of runs divides dev in halves. So the runs differ by the noise of the
dev set as well as by that of the tuner, and all systems get the same halves and seeds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.settings import LanguageModelSection
from rerank.data.groups import divide
from rerank.data.lists import NBestLists
from rerank.data.weights import Weights
from rerank.experiments.steps.workspace import Workspace
from rerank.models.ngram import NgramModel
from rerank.runtime.arrays import Array
from rerank.runtime.cache import ABSENT, Cache
from rerank.runtime.errors import counted
from rerank.runtime.progress import log
from rerank.tuning import FeatureTable, Problem

_RESCORER = LanguageModelSection(order=5)


@dataclass
class TuningRuns:
    workspace: Workspace
    count: int

    def decoded(self) -> list[NBestLists]:
        """The 1-best of each run."""
        return [self._decoded(run) for run in range(self.count)]

    def rescored(self) -> list[list[str]]:
        """With a 5-gram model added to the lists' features, and all weights tuned again."""
        return [self._rescored(run) for run in range(self.count)]

    def _decoded(self, run: int) -> NBestLists:
        def decode() -> NBestLists:
            return self._test.decode(self._weights(run), label="Decoding test")

        return self.workspace.cache.get("recipe-output", self._key(run), decode)

    def _rescored(self, run: int) -> list[str]:
        workspace, tuner = self.workspace, self.workspace.inputs.ranker
        size, metric, cache = workspace.experiment.decoder.n, workspace.metric, workspace.cache

        def rescore() -> list[str]:
            weights, sentences = self._weights(run), self._tuning_sets[run]
            dev = self._with_rescorer(self._dev.only(sentences).decode(weights, size))
            gold = workspace.inputs.references("dev").take(sentences.tolist())
            problem = Problem.of(dev, metric.statistics(dev, gold), metric, weights)
            model = tuner.fit(problem, self._seed(run))
            test = self._test.decode(weights, size, label="Decoding test")
            if cache.find("recipe-output", self._key(run)) is ABSENT:
                cache.put("recipe-output", self._key(run), test.top(1))
            return test.texts(FeatureTable(self._with_rescorer(test)).choices(model))

        settings = [size, repr(tuner)]
        code = [TuningRuns._rescored, TuningRuns._with_rescorer, type(tuner)]
        key = Cache.key(self._key(run), settings, code=code)
        return cache.get("recipe-output", key, rescore)

    def _weights(self, run: int) -> Weights:
        def tune() -> Weights:
            sentences = self._tuning_sets[run]
            size = counted(len(sentences), "sentence")
            log.info("Tuning run %d of %d, on %s", run + 1, self.count, size)
            gold = self.workspace.inputs.references("dev").take(sentences.tolist())
            return self.workspace.maker.baseline.tune(
                self._dev.only(sentences), gold, self._seed(run)
            )

        return self.workspace.cache.get("decoder-weights", self._key(run), tune)

    def _with_rescorer(self, lists: NBestLists) -> NBestLists:
        scores = self._rescorer.score(lists.hypotheses)
        return replace(lists, derivations=None).with_columns({"RescoringModel": scores})

    def _key(self, run: int) -> str:
        system = self.workspace.maker.baseline.system_key("test")
        return Cache.key(system, self._tuning_sets[run], self._seed(run))

    def _seed(self, run: int) -> int:
        return int(self.workspace.experiment.decoder.seed + run)

    @cached_property
    def _tuning_sets(self) -> list[Array]:
        sentences = np.arange(len(self.workspace.maker.baseline.source("dev")))
        if self.count == 1 or len(sentences) < 2:
            return [sentences] * self.count
        rng, groups = np.random.default_rng(self._seed(0)), self.workspace.inputs.groups("dev")
        return [half.tuned_on for half in divide(sentences, groups, 2, self.count, rng)]

    @cached_property
    def _rescorer(self) -> NgramModel:
        return self.workspace.maker.baseline.language_model(_RESCORER)

    @cached_property
    def _dev(self) -> BaseDecoder:
        return self.workspace.maker.baseline.decoder("dev").whole()

    @cached_property
    def _test(self) -> BaseDecoder:
        return self.workspace.maker.baseline.decoder("test").whole()
