"""Options that several commands share, and printing their results."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rerank.experiments.cli.declaring import argument, option

if TYPE_CHECKING:
    from rerank.formats.common.options import ReadOptions
    from rerank.metrics import Metric


ListFile = Annotated[
    str,
    argument(
        "LIST", "The n-best list, in any format that rerank reads. Give `-` to read standard input."
    ),
]
ExperimentFile = Annotated[
    Path, argument("EXP", "The experiment file, or a folder that holds `experiment.toml`.")
]
_FILE_OR_LIST = (
    "The experiment file. If you give references with -r, give an n-best list here instead."
)
ExperimentOrList = Annotated[Path, argument("EXP", _FILE_OR_LIST)]
ExperimentOption = Annotated[Path, option("--experiment -e EXP", _FILE_OR_LIST)]
ExperimentOrWork = Annotated[Path, argument("EXP", "The experiment file, or its work folder.")]
_REFERENCES = option(
    "--reference -r REF",
    "A file of references. Repeat the option if each sentence has several references.",
)
ReferenceFiles = Annotated[list[str], _REFERENCES]
OptionalReferences = Annotated[list[str] | None, _REFERENCES]
Source = Annotated[str | None, option("--source -s FILE", "The file of source sentences.")]
To = Annotated[
    str | None,
    option(
        "--to FORMAT",
        "The format to write. By default the output's file extension decides, or else the format "
        "of the input is kept.",
    ),
]
Top = Annotated[
    int | None, option("--top N", "Keep only the first N candidates of each sentence.", min=1)
]
METRICS = (
    "bleu, chrf, chrf++, ter, nist, meteor, rouge1, rouge2, rougeL, wer, mean-wer or cer; "
    "`m2` for the edits of an M2 file; "
    "`accuracy` for final answers; `scores` for the candidates' labels, or "
    "`scores:FILE` for labels in another file; or a Python file that defines a metric"
)
MetricName = Annotated[
    str | None,
    option(
        "--metric NAME",
        f"The metric: {METRICS}. The default is bleu, or m2 for M2 references, or scores with "
        "--field label=COLUMN.",
    ),
]
Tokenize = Annotated[
    str | None,
    option(
        "--tokenize NAME",
        "The sacreBLEU tokeniser that the metric uses. Give `none` for text that is already "
        "tokenised. The default is `13a`, except that WER uses `none`.",
    ),
]
Lowercase = Annotated[bool, option("--lowercase", "Ignore case when computing the metric.")]
NoPunct = Annotated[bool, option("--no-punct", "Ignore punctuation when computing the metric.")]
MetricOverride = Annotated[
    str | None,
    option(
        "--metric NAME",
        "Use this metric instead of the one in the experiment file. The metrics are those of "
        "`rerank eval`.",
    ),
]
TokenizeOverride = Annotated[
    str | None,
    option(
        "--tokenize NAME",
        "Use this sacreBLEU tokeniser instead of the one in the experiment file. Give `none` for "
        "text that is already tokenised.",
    ),
]
Jobs = Annotated[
    int | None,
    option(
        "--jobs -j N",
        "The number of threads, which never changes a result. The default is one for each core.",
        min=1,
    ),
]
Seed = Annotated[
    int,
    option("--seed N", "The seed for random choices. The same seed gives the same result.", min=0),
]
Json = Annotated[bool, option("--json", "Print the result as one JSON object.")]
Work = Annotated[
    Path | None,
    option(
        "--work DIR",
        "The work folder, which holds the cache and the recorded runs. For `NAME.toml` the "
        "default is `NAME.work`, unless the file sets `work`.",
    ),
]
Refresh = Annotated[
    bool,
    option("--refresh", "Train and score the features again, even if their results are cached."),
]
Format = Annotated[
    str | None,
    option(
        "--format FORMAT",
        "The format of the n-best lists that are written. By default the output's file extension "
        "decides, or else the format is moses.",
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        "--scheduler ADDRESS",
        "Spread the work over a Dask cluster. Give the scheduler's address, or its scheduler file.",
    ),
]
Whole = Annotated[
    bool,
    option(
        "--whole",
        "Read all the lists before answering any. A pipe needs this if its lists start in order "
        "and do not stay so.",
    ),
]
Table = Annotated[str | None, option("--table FORM", "Print the table as markdown, latex or csv.")]


def report(as_json: bool, data: dict[str, Any], text: str) -> None:
    print(json.dumps(data, indent=2, allow_nan=False) if as_json else text)


def report_table(as_json: bool, table: str | None, results: Any) -> None:
    report(as_json, results.to_dict(), results.export(table) if table else str(results))


def metric_for(name: str | None, reading: "ReadOptions | None") -> str | None:
    """Whoever names a column of labels, and no metric, means the mean label."""
    return name or ("scores" if reading and "label" in reading.fields else None)


def metric_of(
    name: str | None,
    tokenize: str | None,
    lowercase: bool,
    no_punct: bool,
    reading: "ReadOptions",
    references: list[str] | None,
) -> "Metric":
    from rerank.formats.m2 import default_metric
    from rerank.plugins.metric_specs import ignoring_punctuation, resolve_metric, with_labels

    spec = metric_for(name, reading) or default_metric(references or ())
    spec = with_labels(spec, "label" in reading.fields or not references)
    spec = ignoring_punctuation(spec, no_punct)
    return resolve_metric(spec, tokenize, lowercase)
