"""`tune`: a reranker with no features of its own, fitted once on all the lists."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from rerank.data.weights import model_scores
from rerank.formats.common.list_file import Read
from rerank.formats.gathering import as_lists
from rerank.formats.given import as_references
from rerank.metrics import Metric
from rerank.metrics.registry import metric_or_default
from rerank.plugins.metric_specs import as_metric
from rerank.reranking.before import Before, with_order
from rerank.reranking.examples import Examples
from rerank.reranking.resampling import Resampling
from rerank.reranking.training import Trainer
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.progress import log
from rerank.tuning import SPARSE_TUNER, Auto, Mert, Tuned, Tuner, get_tuner


@checked
@takes_jobs
def tune(
    lists: Any,
    references: Any,
    metric: Metric | str | None = None,
    tuner: Tuner | str | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    freeze: Collection[str] = (),
    seed: int = 0,
    jobs: int | None = None,
    keep: Collection[str] = (),
) -> Tuned:
    """Find the feature weights that give the best score on a set of lists.

    If the tuner ends with a worse score than the lists had, its weights make their choices.

    Args:
        lists: The lists to tune on, or anything that `read_lists` takes.
        references: The references of their sentences, in any form that `Reranker.fit` takes.
        metric: The metric to optimise, or its name; by default, BLEU.
        tuner: The tuner or its name; by default MERT, or `SPARSE_TUNER` if there are too many
            sparse features for MERT.
        initial: The weights to start from; by default, `system_weights(lists)`.
        freeze: Features that keep their initial weights. A label such as `TM` stands for `TM[0]`,
            `TM[1]` and so on.
        seed: The seed for the tuner's random choices.
        jobs: The number of threads; by default, one for each core.
        keep: Columns to tune even if they reproduce the metric's scores. Any other such column is
            left out, since it has probably seen the references.

    Example:
        >>> from rerank import NBestLists, References, choose, tune
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> tuned = tune(lists, references)
        >>> round(tuned.before, 1), tuned.after, lists.texts(choose(lists, tuned.weights))
        (59.5, 100.0, ['the cat sat down'])
    """
    lists = as_lists(lists)
    gold = as_references(references, Read(lists))
    named = None if metric is None else as_metric(metric)
    examples = Examples.of(lists, gold, metric_or_default(named, gold))
    examples = with_order(examples.dropping(dropped := examples.leaks(keep)))
    if initial is not None:
        initial = {name: weight for name, weight in initial.items() if name not in dropped}
    if not isinstance(
        ranker := get_tuner(tuner)() if isinstance(tuner, str) else tuner, Tuner | None
    ):
        raise RerankError(
            f"a tuner is a name or a Tuner, not {tuner!r:.60}; Reranker takes any ranker"
        )
    trainer = Trainer(examples, ranker or Mert(), Resampling(seed, halves=0), initial, freeze)
    problem = trainer.baseline
    if isinstance(ranker, Auto):
        log.info("Cross-validation chose %s.", name := ranker.choice(problem))
        trainer = replace(trainer, ranker=get_tuner(name)())
    elif ranker is None and not Mert().takes(problem):
        log.info("Tuning with %s, as there are too many sparse features for MERT.", SPARSE_TUNER)
        trainer = replace(trainer, ranker=get_tuner(SPARSE_TUNER)())
    found = trainer.model([]).as_weights() or {}
    # The search runs in float32 on scaled columns. What is reported comes from the real thing.
    start = Before.of(examples).weights if initial is None else problem.initial
    after, before = (
        examples.score_of(examples.picks(model_scores(examples.lists, w))) for w in (found, start)
    )
    if examples.metric.sign * after < examples.metric.sign * before:
        log.info("The tuner ended at %.2f, so the choices stay as they were.", after)
        found, after = dict.fromkeys(examples.lists.names, 0.0) | start, before
    return Tuned(
        found,
        before,
        after,
        [column.name for column in problem.columns if not column.scale],
        examples.metric.signature(examples.references),
        dropped,
        examples.lists.order or "ranked",
    )
