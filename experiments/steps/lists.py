"""The lists of an experiment that names none: its decoder's, or a pretrained model's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.experiments.config.inputs import Inputs
from rerank.experiments.steps.fitting import FeatureModels
from rerank.experiments.steps.provider import ExperimentProvider
from rerank.plugins.needs import TrainingProvider
from rerank.reranking.scored import Split
from rerank.runtime import storage
from rerank.runtime.errors import RerankError

if TYPE_CHECKING:
    from rerank.experiments.steps.generation import Generating
    from rerank.experiments.system.baseline import Baseline


@dataclass(frozen=True)
class ListMaker:
    inputs: Inputs
    provider: ExperimentProvider

    @cached_property
    def baseline(self) -> "Baseline":
        return self._baseline_of(self.provider)

    def _baseline_of(self, provider: TrainingProvider) -> "Baseline":
        from rerank.experiments.system.baseline import Baseline

        return Baseline(self.inputs, provider, FeatureModels(provider))

    def lists(self, split: Split) -> tuple[str, NBestLists]:
        """Under their key."""
        if (generating := self._generating) is None:
            return self.baseline.lists_key(split), self.baseline.lists(split)
        source = self.inputs.companions[split].texts[-1]
        try:
            lists = generating.lists(source.lines)
        except RerankError as error:
            raise self.inputs.experiment.error(str(error), "generate") from None
        lists = replace(lists, ids=tuple(source.ids) if source.ids else None)
        return storage.digest(lists), lists

    def jackknifed(self) -> tuple[str, NBestLists, References]:
        from rerank.experiments.system.jackknife import jackknifed

        return jackknifed(self.inputs, self.provider, self.baseline, self._baseline_of)

    def versions(self) -> dict[str, str]:
        """The commit of the model that generates the lists, if it is from the hub."""
        return self._generating.versions() if self._generating else {}

    @cached_property
    def _generating(self) -> "Generating | None":
        experiment = self.inputs.experiment
        if experiment.generate is None:
            return None
        from rerank.experiments.steps.generation import Generating

        return Generating(experiment.generate, experiment.path.parent, self.inputs.cache)
