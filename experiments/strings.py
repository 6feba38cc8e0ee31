"""The sentences of an experiment, for a parser of the user's own."""

import numpy as np

from rerank.data.keys import sentence_keys
from rerank.data.text import Sentences
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.steps.workspace import Workspace
from rerank.plugins.needs import SIDES, Side
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs


@checked
@takes_jobs
def strings_to_parse(
    experiment: Experiment | PathLike, side: str = "target", *, jobs: int | None = None
) -> Sentences:
    """One side of all the experiment's text, without repeats and what `[syntax]` has parses of."""
    known: dict[str, Side] = {name: name for name in SIDES}
    if side not in known:
        raise RerankError(unknown("side", side, known))
    workspace = Workspace(experiment)
    inputs, train = workspace.inputs, workspace.experiment.train
    texts = [getattr(inputs.bitext, side)] if train else []
    if side == "target":
        texts += [data.lists.hypotheses for data in workspace.splits.values()]
        streams = (lines for data in workspace.splits.values() for lines in data.references.streams)
        texts += map(Sentences.from_lines, streams)
    else:
        for split in workspace.experiment.splits:
            source = inputs.source(split) or workspace.splits[split].lists.source
            texts += [source] if source else []
    if not texts:
        raise workspace.experiment.error("it has no source text")
    text = Sentences.concatenate(texts)
    text = text.take(np.sort(np.unique(sentence_keys(text), return_index=True)[1]))
    annotator = workspace.provider.annotators[known[side]]
    wanted = annotator.given.lacks(text) if annotator.origin.parses else text.lengths > 0
    return text.take(np.flatnonzero(wanted))
