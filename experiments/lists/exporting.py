"""Training data from lists: each one's best candidate, or its best and worst, as TRL reads them."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.ties import chosen_rows
from rerank.formats.common.options import ReadOptions
from rerank.formats.gathering import Given
from rerank.plugins.metric_specs import as_metric
from rerank.reranking.examples import Examples
from rerank.reranking.gold import gold_of
from rerank.reranking.pipeline import Pipeline
from rerank.reranking.reranker import Reranker
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs

# Statistics are float32, so two scores that are just a margin apart can seem a little nearer.
_ROUNDING = 1e-6
_PROMPTS = ("prompt", "question", "instruction")


@dataclass(frozen=True)
class TrainingData:
    """What `training_data` made."""

    records: list[dict[str, Any]]
    """At most one for each list, in their order. `datasets.Dataset.from_list` takes them."""
    skipped: dict[str, int]
    """For each reason, the number of lists that gave no record."""


class _Judged(NamedTuple):
    lists: NBestLists
    scores: Array
    """Higher is better. A candidate without one has -inf."""
    is_wrong: Array


@checked
@takes_jobs
def training_data(
    candidates: Any,
    references: Any = None,
    *,
    labels: Any = None,
    metric: Any = None,
    reranker: Reranker | PathLike | None = None,
    source: Any = None,
    pairs: bool = False,
    margin: float = 0.0,
    chat: bool = False,
    jobs: int | None = None,
    **settings: Any,
) -> TrainingData:
    """Make records for TRL's trainers from the best candidate of each list, or its best and worst.

    Candidates are ordered by references and a metric, by labels, or by a reranker. The prompt is
    the source, and all text is exact. A blank candidate is never used, and a list whose candidates
    are all wrong gives nothing.

    Args:
        candidates: The candidates of each sentence, in any form that `Reranker.fit` takes.
        references: Their references, as for `Reranker.fit`.
        labels: In place of references, a number for each candidate, as for `Reranker.fit`.
        metric: The metric or its name; by default, BLEU, or the labels themselves.
        reranker: In place of all those, a fitted reranker or the folder of a saved one.
        source: The prompt of each sentence, unless the candidates' table has it.
        pairs: Whether to give `prompt`, `chosen` and `rejected`, and not `prompt` and `completion`.
        margin: The least by which the chosen must beat the rejected, in the units of the labels,
            of the metric's score for one sentence, or of the reranker's scores. Ties never pair.
        chat: Whether each value is a list of messages, as in TRL's conversational format.
        jobs: The number of threads; by default, one for each core.
        **settings: Any of the fields of `ReadOptions`, such as `format="jsonl"`.

    Example:
        >>> from rerank.experiments import training_data
        >>> samples, labels = [["5", "4"], ["7", "8"]], [[0, 1], [0, 0]]
        >>> data = training_data(samples, labels=labels, source=["2+2=", "3+3="], pairs=True)
        >>> data.records, data.skipped
        ([{'prompt': '2+2=', 'chosen': '4', 'rejected': '5'}], {'no right candidate': 1})
    """
    if not 0 <= margin < math.inf or (margin and not pairs):
        raise RerankError("a margin is a number of 0 or more, and is only for pairs")
    given, reading = Given(candidates, references, labels, source), ReadOptions(**settings)
    if reranker is None:
        judged = _by_gold(given, reading, metric)
    elif any(x is not None for x in (references, labels, metric, reading.fields.get("label"))):
        raise RerankError("order the candidates by a reranker or by references or labels, not both")
    else:
        reranker = reranker if isinstance(reranker, Reranker) else Reranker.load(reranker)
        judged = _by_reranker(reranker.pipeline, given, reading)
    return _records(judged, margin if pairs else None, chat)


def _prompts(lists: NBestLists) -> list[str]:
    """The source, or else a field such as `prompt` that has one text for each list."""
    prompts = [] if lists.source is None else lists.source.exact_lines()
    for values in (lists.fields[name] for name in _PROMPTS if name in lists.fields):
        texts = [{values[row] for row in range(*span)} for span in pairwise(lists.offsets)]
        if not prompts and all(len(own) == 1 for own in texts):
            prompts = [text if isinstance(text, str) else "" for (text,) in texts]
    if not any(map(str.strip, prompts)):
        raise RerankError(
            "training data needs prompts, and the lists have no source; name its column with "
            "--field source=COLUMN or its file with --source, or pass source="
        )
    return prompts


def _by_reranker(pipeline: Pipeline, given: Given, reading: ReadOptions) -> _Judged:
    pipeline, reading = pipeline.for_reading(reading)
    lists = pipeline.read(given, reading)
    _prompts(lists)  # Scoring can be costly.
    ranking = pipeline.rank(lists)
    return _Judged(ranking.lists, ranking.scores, np.zeros(len(ranking.rows), bool))


def _by_gold(given: Given, reading: ReadOptions, named: Any) -> _Judged:
    lists, references, metric, _ = gold_of(given, reading, named and as_metric(named))
    _prompts(lists)
    examples = Examples.of(lists, references, metric)
    metric, values = examples.metric, examples.qualities
    is_known = ~np.isnan(values)
    if metric.sign < 0:
        is_wrong = (values > 0) & examples.are_judged
    else:
        # Among penalties, or rewards of either sign, 0 is no failure.
        known = values[is_known]
        is_wrong = (values <= 0) & ((known >= 0).all() or (np.abs(known) == 1).all())
    return _Judged(lists, np.where(is_known, metric.sign * values, -np.inf), is_wrong)


def _records(judged: _Judged, margin: float | None, chat: bool) -> TrainingData:
    """Without a margin, they are no pairs."""
    lists, texts = judged.lists, judged.lists.exact_texts()
    scores = np.where([bool(text.strip()) for text in texts], judged.scores, -np.inf)
    # Copies of a text can differ in score. Each takes their highest, so none loses to itself.
    firsts: dict[tuple[int, str], int] = {}
    keys = zip(lists.sentence_numbers().tolist(), texts, strict=True)
    copies = [firsts.setdefault(key, row) for row, key in enumerate(keys)]
    highest = np.full(len(texts), -np.inf)
    np.maximum.at(highest, copies, scores)
    highest = highest[copies]
    bests = chosen_rows(lists, scores)
    worsts = chosen_rows(lists, np.where(np.isfinite(highest), -highest, -np.inf))

    def reason(prompt: str, best: int, worst: int) -> str | None:
        if not prompt.strip():
            return "no prompt"
        if scores[best] == -np.inf:
            return "no candidate with text and a score"
        if judged.is_wrong[best]:
            return "no right candidate"
        gap, rounding = scores[best] - highest[worst], _ROUNDING * abs(scores[best])
        if margin is not None and (gap <= rounding or texts[best] == texts[worst]):
            return "no worse candidate"
        return "too small a margin" if margin and gap + rounding < margin else None

    def said(role: str, text: str) -> Any:
        return [{"role": role, "content": text}] if chat else text

    records, skipped = [], Counter[str]()
    for prompt, best, worst in zip(_prompts(lists), bests, worsts, strict=True):
        if why := reason(prompt, best, worst):
            skipped[why] += 1
            continue
        rows = {"completion": best} if margin is None else {"chosen": best, "rejected": worst}
        answers = {key: said("assistant", texts[row]) for key, row in rows.items()}
        records.append({"prompt": said("user", prompt), **answers})
    return TrainingData(records, dict(skipped.most_common()))
