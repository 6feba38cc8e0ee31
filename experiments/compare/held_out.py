"""The choices that a set of features leads to, on sentences that its models did not learn from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rerank.experiments.steps.workspace import Workspace
from rerank.reranking.contest import Contest
from rerank.reranking.resampling import Part
from rerank.reranking.scored import Scored, Split, columns_of, from_seed
from rerank.reranking.selection import Selector
from rerank.reranking.training import Trainer
from rerank.runtime.arrays import Array
from rerank.runtime.parallel import thread_map
from rerank.tuning import FeatureTable, Model

Select = Callable[[Array], Sequence[Scored]]
"""Finds features in some of the dev sentences."""


@dataclass(frozen=True)
class HeldOut:
    """Choices are (runs, sentences) picks. With one set of lists, each half holds out the other."""

    workspace: Workspace
    selector: Selector

    def __post_init__(self) -> None:
        if self.workspace.experiment.test is None:
            self.check_size()

    @property
    def trainer(self) -> Trainer:
        return self.selector.trainer

    def table(self, features: Sequence[Scored], split: Split) -> FeatureTable:
        return FeatureTable(self.workspace.splits[split].lists, columns_of(features, split))

    def choices(self, features: Sequence[Scored]) -> Array:
        if self.workspace.experiment.test:
            return self._of_runs(features, "test")
        if not self.trainer.halves:
            return self.selector.validated(features).picks
        return self._joined(self.trainer.halves, self._of_runs(features, "dev"))

    def choices_on_dev(self, features: Sequence[Scored]) -> Array:
        """These are not held out. No one half learnt from all of dev, but their mean did."""
        trainer, table = self.trainer, self.table(features, "dev")
        models = [trainer.model(features)] if trainer.halves else trainer.runs(features)
        return np.stack([trainer.examples.picks(table.scores(model)) for model in models])

    def choices_after(self, select: Select, contest: Contest | None = None) -> Array:
        """For one set of lists, where each half selects its own features, and its kind of model."""
        parts = self._parts()
        scores = (table.scores(model) for table, model in self._selecting(select, parts, contest))
        return self._joined(parts, np.stack(list(map(self.trainer.examples.picks, scores))))

    def scores_after(self, select: Select) -> Array:
        """The scores behind the first run of `choices_after`."""
        parts = [part for part in self._parts() if part.fold.repeat == 0]
        lists = self.workspace.splits["dev"].lists
        scores = 0.0 - lists.ranks()  # An unrated sentence is in no fold.
        for (fold, _), (table, model) in zip(parts, self._selecting(select, parts), strict=True):
            table.fill(scores, model, fold.held_out)
        return scores

    def check_size(self) -> None:
        experiment, dev = self.workspace.experiment, self.workspace.splits["dev"]
        if dev.units < (2 if experiment.test else 4):
            fewest = "two dev" if experiment.test else "four"
            unit = "sentences" if dev.groups.max() + 1 == len(dev.groups) else "groups"
            raise experiment.error(f"cross-validation needs {fewest} {unit}", "dev")

    def _of_runs(self, features: Sequence[Scored], split: Split) -> Array:
        """The rows that each run picks, with its own seed's features."""
        models, data = self.trainer.runs(features), self.workspace.splits[split]
        seeds = [half.fold.repeat for half in self.trainer.halves] or [0] * len(models)

        def pick(run: int) -> Array:
            table = self.table(from_seed(features, seeds[run]), split)
            return data.picks(table.scores(models[run]))

        def pick_all() -> Array:
            return np.stack(list(thread_map(pick, range(len(models)))))

        if not self.trainer.ranker.is_built_in:
            return pick_all()
        columns = [[each.columns[split] for each in (item, *item.reseeded)] for item in features]
        return data.noted(pick_all, [HeldOut, type(models[0])], models, seeds, columns)

    def _parts(self) -> list[Part]:
        return self.trainer.halves or self.trainer.resampling.folds_of(self.trainer.examples)

    def _selecting(
        self, select: Select, parts: Sequence[Part], contest: Contest | None = None
    ) -> Iterator[tuple[FeatureTable, Model]]:
        for fold, seed in parts:
            selector, features = self.selector, select(fold.tuned_on)
            if contest:
                _, selector, features = contest.winner(features, fold.tuned_on)
            trainer = selector.trainer
            features = from_seed(features, fold.repeat if trainer.halves else 0)
            run = trainer.problem(features).on(fold.tuned_on), seed
            yield trainer.table(features), trainer.fit([run], "Tuning")[0]

    def _joined(self, parts: Sequence[Part], choices: Array) -> Array:
        rows = np.tile(choices[0], (parts[-1].fold.repeat + 1, 1))
        for (fold, _), fold_choices in zip(parts, choices, strict=True):
            rows[fold.repeat, fold.held_out] = fold_choices[fold.held_out]
        return rows
