"""Choosing a combination of features on dev, in the way that the experiment asks for."""

from collections.abc import Sequence

from rerank.experiments.compare.greedy import select_greedily
from rerank.experiments.compare.retuning import Retuner
from rerank.experiments.config.sections import Selection
from rerank.experiments.steps.workspace import Scored, Workspace
from rerank.runtime.arrays import Array

_FEWEST_FOR_SCREENING = 20


def selection_of(workspace: Workspace) -> Selection:
    """Unless told which, a dev set that is too small for a test gets greedy selection."""
    experiment = workspace.experiment
    # With one set of lists, each half selects for itself.
    sentences = len(workspace.splits["dev"].rated) // (1 if experiment.test else 2)
    default: Selection = "greedy" if sentences < _FEWEST_FOR_SCREENING else "screened"
    return experiment.bakeoff.selection or default


def select(
    retuner: Retuner, candidates: Sequence[Scored], among: Array | None = None
) -> list[tuple[Scored, float | None]]:
    """The combination in order, each with the steady score that chose it.

    `among` limits it to some of the sentences.
    """
    workspace = retuner.workspace
    if (selection := selection_of(workspace)) == "all":
        return [(item, None) for item in candidates]
    sign, min_gain = workspace.metric.sign, workspace.experiment.bakeoff.min_gain
    path = select_greedily(
        candidates,
        lambda chosen: sign * retuner.steady_score(chosen, among),
        min_gain,
        lambda chosen, rest: (
            retuner.screened(chosen, rest, among) if selection == "screened" else rest
        ),
    )
    return [(item, sign * merit) for item, merit in path]
