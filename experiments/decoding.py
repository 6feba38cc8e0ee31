"""Training an experiment's baseline system and making its lists."""

from dataclasses import dataclass
from pathlib import Path

from rerank.experiments.config import Experiment, Split
from rerank.experiments.workspace import Workspace
from rerank.files import PathLike
from rerank.formats.writer import write_lists
from rerank.lists import NBestLists
from rerank.weights import Weights


@dataclass(frozen=True)
class Decoded:
    lists: NBestLists
    score: float
    """Of the 1-best, in the experiment's metric."""
    signature: str
    weights: Weights
    output: Path
    system: Path
    """The saved `System`, which translates new text."""


def decode(
    experiment: Experiment | PathLike,
    split: Split = "test",
    output: PathLike | None = None,
    *,
    format: str | None = None,
    export: PathLike | None = None,
    jobs: int | None = None,
) -> Decoded:
    """Write a split's lists to `output`, by default `SPLIT.nbest.gz` in the work folder.

    `export` is a folder for the alignment, language models, grammar and weights as text.
    """
    workspace = Workspace(experiment, jobs)
    baseline, references = workspace.baseline, workspace.inputs.references(split)
    lists = baseline.lists(split)
    path = Path(output or workspace.folder / f"{split}.nbest.gz")
    write_lists(lists, path, format, jobs=jobs)
    baseline.system().save(system := workspace.folder / "system.npz")
    if export:
        baseline.export(split, export)
    score = workspace.metric.score_texts(lists.texts(), references)
    signature = workspace.metric.signature(references)
    return Decoded(lists, score, signature, baseline.weights, path, system)
