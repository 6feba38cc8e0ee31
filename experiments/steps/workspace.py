"""An experiment's work folder, and the lists of its splits."""

import copy
import tempfile
from collections.abc import Mapping
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

from rerank.data.lists import NEW
from rerank.experiments.config.experiment import Experiment, as_experiment
from rerank.experiments.config.inputs import Inputs
from rerank.experiments.steps.lists import ListMaker
from rerank.experiments.steps.provider import ExperimentProvider
from rerank.experiments.steps.splits import (
    SplitData,
    expanded_split,
    load_splits,
    load_training_lists,
)
from rerank.metrics import Metric
from rerank.plugins.needs import SIDES
from rerank.plugins.segmentation import Segmentation
from rerank.reranking.examples import Examples
from rerank.reranking.scored import Split
from rerank.reranking.training_lists import apart_from
from rerank.runtime.arrays import Array
from rerank.runtime.cache import Cache
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.outputs import make_folder

if TYPE_CHECKING:
    from rerank.expansion import Expander

ELSEWHERE = "choose another work folder with --work"


class Workspace:
    def __init__(self, experiment: Experiment | PathLike, refresh: bool = False) -> None:
        """With `refresh`, features are fitted and scored again even if they are cached."""
        experiment = as_experiment(experiment)
        self.experiment, self.refresh = experiment, refresh
        self.inputs = Inputs(experiment)
        self.folder = experiment.work_folder
        try:
            make_folder(self.folder)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            cause = f"cannot write the work folder: {error.strerror}; choose another with --work"
            raise RerankError(cause, self.folder) from None
        self.cache = self.inputs.cache
        self.provider = ExperimentProvider(self.inputs, self._segmentation, cache(self._listed))
        self.maker = ListMaker(self.inputs, self.provider)

    @property
    def metric(self) -> Metric:
        return self.inputs.metric

    def _segmentation(self) -> Segmentation:
        """A decoder, a parser and a file of word links each count tokens of their own."""
        experiment = self.experiment
        is_decoded = experiment.dev.nbest is None and not experiment.generate
        has_syntax = any(map(self.provider.can_annotate, SIDES))
        if is_decoded or has_syntax or (experiment.train and experiment.train.alignment):
            return Segmentation()
        return Segmentation.of(self.splits["dev"].lists, self.metric.tokenize)

    @cached_property
    def splits(self) -> dict[Split, SplitData]:
        return load_splits(self.inputs, self.maker.lists)

    @cached_property
    def _training_lists(self) -> SplitData:
        return load_training_lists(self.inputs, self.maker, self.splits["dev"])

    def _listed(self, expander: "Expander | None" = None) -> tuple[str, Examples]:
        data, held_out = self._training_lists, self.splits.values()
        keys = [[d.statistics_key, d.lists.groups, d.lists.order] for d in (data, *held_out)]
        kept = apart_from(data, held_out)
        if expander:
            data = expanded_split(self.inputs, "train_lists", data, expander)
        key = Cache.key(keys, data.lists_key, code=[apart_from])
        return key, data.of_sentences(kept).by_lot

    def narrowed(self, rows: Mapping[Split, Array]) -> "Workspace":
        """The same experiment and cache, on only these rows of each split's lists."""
        other = copy.copy(self)
        other.splits = {split: data.taking(rows[split]) for split, data in self.splits.items()}
        return other

    @cached_property
    def expander(self) -> "Expander | None":
        """What `expand` under `[lists]` asks for. Its columns are those that dev's lists get."""
        if (count := self.experiment.lists.new_candidates) is None:
            return None
        from rerank.expansion import Expander

        if self.metric.labels:
            cause = "new candidates have no scores among the labels, so expand cannot be judged"
            raise self.experiment.error(cause, "lists", "expand")
        if NEW in (dev := self.splits["dev"].lists).all_names:
            raise self.experiment.error("these lists are expanded already", "lists", "expand")
        lowercase = bool(getattr(self.metric, "lowercase", False))
        cautious = self.experiment.lists.expand_cautious
        return Expander(count, lowercase, cautious=cautious).fitted_to(dev)

    @cached_property
    def expanded(self) -> "Workspace | None":
        """The same experiment and cache, on the lists that `expander` makes."""
        if (expander := self.expander) is None:
            return None
        other = copy.copy(self)
        other.provider = copy.copy(self.provider)
        other.provider.listed = cache(partial(self._listed, expander))
        other.splits = {
            split: expanded_split(self.inputs, split, data, expander)
            for split, data in self.splits.items()
        }
        return other
