"""An experiment on lists that are in memory, such as a DataFrame's."""

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import Any, cast

from rerank.experiments.config.experiment import Experiment
from rerank.formats.common.json_lines import json_line
from rerank.formats.common.list_file import Read
from rerank.formats.common.options import ReadOptions
from rerank.formats.gathering import Given
from rerank.formats.given import are_paths, is_path
from rerank.formats.tables.table import AS_WRITTEN, VERBATIM
from rerank.metrics.labels import MeanLabel
from rerank.plugins.metric_specs import LABELS, as_metric, reads_labels
from rerank.reranking.gold import Gold, gold_of
from rerank.runtime import storage
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.outputs import write_lines


@checked
def experiment_from(
    dev: Any,
    references: Any = None,
    *,
    test: Any = None,
    test_references: Any = None,
    metric: str | None = None,
    tokenize: str | None = None,
    work: PathLike | None = None,
    labels: Any = None,
    test_labels: Any = None,
    **settings: Any,
) -> Experiment:
    """Make an experiment from candidates in memory, for `try_features` or `run_bakeoff`.

    Args:
        dev: A pandas DataFrame with a row for each candidate, `NBestLists`, or anything else in
            memory that `read_lists` takes.
        references: The references in any form that `Reranker.fit` takes, in the order of the lists
            that `read_lists` gives. By default they are in the table's own column.
        test: A second set of lists. Without one, scores are cross-validated.
        test_references: The references of the second set.
        metric: The metric's name. The default is BLEU, or the mean label if there are labels.
        tokenize: The metric's tokeniser; by default its own.
        work: A folder for the cache, the runs and the saved reranker. By default they go in a
            temporary folder, which is removed when Python exits.
        labels: In place of references, a number for each candidate, or the name of their column.
        test_labels: The labels of the second set; by default, the column that `labels` names.
        **settings: Options for reading a table, as for `read_lists`.

    Returns:
        The experiment.

    Example:
        >>> import pandas as pd
        >>> from rerank.experiments import experiment_from
        >>> frame = pd.DataFrame(
        ...     {"id": [0, 0], "hypothesis": ["a cat", "the cat"], "reference": "the cat"}
        ... )
        >>> experiment_from(frame, metric="chrf").splits
        ('dev',)
    """
    if work is None:
        work = tempfile.mkdtemp(prefix="rerank-")
        atexit.register(shutil.rmtree, work, ignore_errors=True)
    folder, reading = Path(work).absolute(), ReadOptions(**settings)
    if test_labels is None and isinstance(labels, str):
        test_labels = labels
    sets = {"dev": Given(dev, references, labels)}
    sets |= {} if test is None else {"test": Given(test, test_references, test_labels)}
    found = {
        name: gold_of(given, reading, as_metric(metric) if metric else None)
        for name, given in sets.items()
    }
    if (used := found["dev"].metric).labels and not reads_labels(metric):
        metric = f"{LABELS}:scale={cast(MeanLabel, used).scale:g}"
    sections = {name: _stored(each, folder / "data") for name, each in found.items()}
    edited = [name for name, each in found.items() if each.references.corrections]
    for name in edited:  # Edits are read from their own files.
        if not are_paths(paths := sets[name].references):
            raise RerankError("give M2 references to an experiment as the paths of their files")
        sections[name]["references"] = [
            Path(path).absolute() for path in ([paths] if is_path(paths) else paths)
        ]
    first = Experiment.of_lists(sections["dev"]["nbest"], sections["dev"]["references"])
    lists = {
        "reference_format": "jsonl" if sections["dev"]["references"] and not edited else None,
        "keep": list(reading.keep),
        "order": reading.order,
        "remove": list(reading.remove),
    }
    return first.model_copy(update={"work": folder}).with_settings(
        sections | {"lists": lists, "metric": {"name": metric or used.name, "tokenize": tokenize}}
    )


def _stored(gold: Gold, folder: Path) -> dict[str, Any]:
    """A section of an experiment. Files are named by content, so recorded runs keep theirs."""
    lists, references = gold.lists, gold.references
    stem = storage.digest([lists, references])[:16]
    labels = None if references.labels is None else references.labels.values
    storage.save(nbest := folder / f"{stem}.npz", Read(lists, labels=labels).labelled_lists())
    streams = references.streams if any(map(any, references.streams)) or labels is None else []
    paths = [folder / f"{stem}.ref{number}" for number in range(len(streams))]
    for path, texts in zip(paths, streams, strict=True):
        write_lines(path, (json_line({"reference": text, VERBATIM: AS_WRITTEN}) for text in texts))
    return {"nbest": nbest, "references": paths}
