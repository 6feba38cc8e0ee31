"""An experiment with some features scored, which every view of the analysis starts from."""

from collections.abc import Iterable

from rerank.experiments.compare.features import find_features, score_features, scored_only
from rerank.experiments.compare.held_out import HeldOut
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.steps.training import selector_of
from rerank.experiments.steps.workspace import Workspace
from rerank.plugins.registry import Grid, Spec
from rerank.runtime.arrays import Array
from rerank.runtime.files import PathLike


class Study:
    def __init__(
        self,
        experiment: Experiment | PathLike,
        features: Iterable[Spec] | None,
        refresh: bool = False,
        grid: Grid | None = None,
    ) -> None:
        self.workspace = Workspace(experiment, refresh)
        items = find_features(self.workspace, features, grid)
        self.features = scored_only(score_features(self.workspace, items))
        self.dev = self.workspace.splits["dev"]

    def choices(self, seed: int) -> Array:
        """The rows of dev that the baseline chooses, when it is tuned with all the features."""
        tuned = HeldOut(self.workspace, selector_of(self.workspace, seed))
        rows: Array = tuned.choices_on_dev(self.features)["row"][0]
        return rows
