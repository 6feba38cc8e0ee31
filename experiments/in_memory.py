"""An experiment on lists that are in memory, such as a DataFrame's."""

import atexit
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.experiments.config.experiment import Experiment
from rerank.formats.common.list_file import Expected
from rerank.formats.common.options import ReadOptions
from rerank.formats.companions import Companions
from rerank.formats.reader import read_with_references
from rerank.runtime import storage
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike, write_lines


def experiment_from(
    dev: Any,
    references: References | Sequence[str] | None = None,
    *,
    test: Any = None,
    test_references: References | Sequence[str] | None = None,
    metric: str = "bleu",
    tokenize: str | None = None,
    work: PathLike | None = None,
    **settings: Any,
) -> Experiment:
    """Make an experiment from candidates in memory, for `try_features` or `run_bakeoff`.

    Args:
        dev: A pandas DataFrame with a row for each candidate, `NBestLists`, or anything else in
            memory that `read_lists` takes.
        references: A reference for each sentence, in the order of the lists. By default they are
            in the table's own column, such as `reference`.
        test: A second set of lists. Without one, scores are cross-validated.
        test_references: The references of the second set.
        metric: The metric's name.
        tokenize: The metric's tokeniser; by default its own.
        work: A folder for the cache, the runs and the saved reranker. By default they go in a
            temporary folder, which is removed when Python exits.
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
    sets = {"dev": (dev, references)} | ({} if test is None else {"test": (test, test_references)})
    sections = {name: _stored(*given, reading, folder / "data") for name, given in sets.items()}
    first = Experiment.of_lists(sections["dev"]["nbest"], sections["dev"]["references"])
    lists = {
        "reference_format": "lines",
        "keep": list(reading.keep),
        "remove": list(reading.remove),
    }
    return first.model_copy(update={"work": folder}).with_settings(
        sections | {"lists": lists, "metric": {"name": metric, "tokenize": tokenize}}
    )


def _stored(
    given: Any, references: References | Sequence[str] | None, reading: ReadOptions, folder: Path
) -> dict[str, Any]:
    """A section of an experiment. Files are named by content, so recorded runs keep theirs."""
    if isinstance(given, NBestLists):
        lists, inside = given, []
    else:
        read = read_with_references(given, reading, Expected(references_inside=references is None))
        lists, inside = read.lists, read.references
    if references is None:
        if not inside:
            raise RerankError("the candidates have no column of references, so pass `references`")
        references = Companions(None, reading, [], True).references(len(lists), inside)
    elif not isinstance(references, References):
        references = References([references])
    if len(references) != len(lists):
        have, need = counted(len(references), "reference"), counted(len(lists), "sentence")
        raise RerankError(f"there are {have} for {need}")
    stem = storage.digest([lists, references])[:16]
    storage.save(nbest := folder / f"{stem}.npz", lists)
    paths = [folder / f"{stem}.ref{number}" for number in range(len(references.streams))]
    for path, lines in zip(paths, references.streams, strict=True):
        write_lines(path, (re.sub("[\r\n]", " ", line) for line in lines))
    return {"nbest": nbest, "references": paths}
