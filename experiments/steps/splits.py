"""Each split's lists, references and metric statistics, checked against the other's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from rerank.data.answers import with_answers
from rerank.data.fields import ANSWER
from rerank.data.groups import warn_of_few_groups
from rerank.data.lists import SCORE, NBestLists
from rerank.data.references import References
from rerank.data.ties import lot_order
from rerank.data.weights import require
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.config.inputs import SPLITS, Inputs
from rerank.formats.groups import as_described
from rerank.metrics import Metric
from rerank.metrics.accuracy import default_rule
from rerank.oracles import oracle_rows
from rerank.reranking.before import Before, with_order
from rerank.reranking.examples import Examples
from rerank.reranking.pipeline import required_of
from rerank.reranking.scored import Split
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.cache import Cache
from rerank.runtime.errors import RerankError, some
from rerank.runtime.progress import log, warnings_once

if TYPE_CHECKING:
    from rerank.expansion import Expander
    from rerank.experiments.steps.lists import ListMaker

T = TypeVar("T")

Decode = Callable[[Split], tuple[str, NBestLists]]
"""The key of the decoder's lists, and the lists."""


@dataclass(frozen=True, eq=False)
class SplitData(Examples):
    """With the keys that the cache knows the lists and their statistics by."""

    lists_key: str
    statistics_key: str
    cache: Cache
    name: str
    dropped: Sequence[str] = ()
    """The columns that were left out."""

    @cached_property
    def before(self) -> Before:
        """What a user would ship without a reranker, if this is dev."""
        return Before(**self.noted(lambda: vars(Before.of(self)), [Before]))

    def noted(self, compute: Callable[[], T], code: Sequence[object], *inputs: object) -> T:
        own = [self.statistics_key, self.lists.order, self.groups, compute.__qualname__]
        return self.cache.note(Cache.key(own, *inputs, code=code), compute)

    def dropping(self, columns: list[str]) -> Self:
        return replace(super().dropping(columns), dropped=columns, **self._keys(columns))

    def taking(self, rows: Array) -> Self:
        if len(rows) == len(self.statistics):
            return self
        lists, statistics = self.lists.take(rows), frozen(self.statistics[rows])
        references = self.references.of_rows(rows)
        return replace(
            self, lists=lists, references=references, statistics=statistics, **self._keys(rows)
        )

    def oracle_rows(self) -> Array:
        def search() -> Array:
            return self.lots[oracle_rows(self.metric, self.by_lot.statistics, self.lists.offsets)]

        key = Cache.key(
            self.statistics_key, self.lists.order, "rows", code=[oracle_rows, lot_order]
        )
        return self.cache.get("oracle", key, search, self.name)

    def oracle(self) -> float:
        return self.score(self.oracle_rows())

    def _keys(self, change: object) -> dict[str, Any]:
        return {k: Cache.key(getattr(self, k), change) for k in ("lists_key", "statistics_key")}


def load_splits(inputs: Inputs, decode: Decode) -> dict[Split, SplitData]:
    experiment = inputs.experiment
    with warnings_once():
        splits = {split: _load(inputs, split, decode) for split in experiment.splits}
    inputs.check_options()
    dev, reading = splits["dev"], experiment.reading("dev")
    if experiment.dev.nbest is None:
        dev.lists.check_columns(dropped := list(reading.drop), "drop")
    else:
        # `keep` may also name a plugin's column.
        keep = set(reading.trusted(dev.lists.names)) & {*dev.lists.names, *dev.lists.fields, SCORE}
        dropped = dev.leaks(keep)
    if dropped:
        splits = {split: data.dropping(dropped) for split, data in splits.items()}
    order = with_order(splits["dev"]).lists.order
    splits = {split: replace(d, lists=replace(d.lists, order=order)) for split, d in splits.items()}
    return _matched(experiment, splits) if "test" in splits else splits


def load_training_lists(inputs: Inputs, maker: "ListMaker", dev: SplitData) -> SplitData:
    """With the order of dev's lists, and without the columns that were left out of those."""
    experiment = inputs.experiment
    if experiment.train_lists.nbest or experiment.generate:
        data = _load(inputs, "train_lists", maker.lists)
    else:
        key, lists, references = maker.jackknifed()
        data = _with_statistics(lists, key, references, dev.metric, inputs.cache, "train_lists")
    data = data.dropping(list(dev.dropped))
    return replace(data, lists=replace(data.lists, order=dev.lists.order))


def expanded_split(
    inputs: Inputs, split: Split, data: SplitData, expander: "Expander"
) -> SplitData:
    """Only the lists go to the expander. The references serve the statistics."""
    # The source and the groups come from files that the key of the lists does not cover.
    beside: dict[str, Any] = {"source": data.lists.source, "groups": data.lists.groups}
    bare = replace(data.lists, source=data.lists.source if expander.edits else None, groups=None)
    key = Cache.key(data.lists_key, bare.order, bare.source, vars(expander), code=[type(expander)])
    name = f"expanded {split}"
    lists = replace(inputs.cache.get("lists", key, partial(expander.expand, bare), name), **beside)
    if inputs.answer and ANSWER not in inputs.experiment.lists.fields:
        lists = with_answers(lists, inputs.answer)
    return _with_statistics(lists, key, data.references, inputs.metric, inputs.cache, name)


def _matched(experiment: Experiment, splits: dict[Split, SplitData]) -> dict[Split, SplitData]:
    dev, test = (set(splits[split].lists.all_names) for split in SPLITS)
    if (dev or test) and not dev & test:
        named = (some(splits[split].lists.all_names) or "none" for split in SPLITS)
        cause = "dev's features are {} and test's {}".format(*named)
        raise experiment.error(f"{cause}; both must come from one system", "test", "nbest")
    if (splits["dev"].lists.scores is None) != (splits["test"].lists.scores is None):
        raise experiment.error("only one split's lists have totals", "test", "nbest")
    for column in ("alignments", "phrases", "derivations"):
        having = [split for split in SPLITS if getattr(splits[split].lists, column) is not None]
        if len(having) == 1:
            log.warning(
                "only the %s lists have %s; ignoring them, so that both are alike",
                *having,
                column,
            )
            data = splits[having[0]]
            none: dict[str, Any] = {column: None}
            lists, key = replace(data.lists, **none), Cache.key(data.lists_key, column)
            splits[having[0]] = replace(data, lists=lists, lists_key=key)
    try:
        own, other = (splits[split].lists for split in SPLITS)
        require(other, required_of(own) if other.omits_zeros else own.names)
    except RerankError as error:
        cause = f"{error.cause}. Dev has it; leave it out there with --drop-column"
        raise experiment.error(cause, "test", "nbest") from None
    return splits


def _load(inputs: Inputs, split: Split, decode: Decode) -> SplitData:
    experiment = inputs.experiment
    if experiment.split(split).nbest is None:
        (key, lists), references = decode(split), inputs.references(split)
    else:
        key, lists, references = inputs.lists(split)
    if split == "dev":  # Its references may have been inside its lists.
        inputs.metric = inputs.metric.suited_to(references)
        if not experiment.lists.answer:
            inputs.answer = default_rule(inputs.metric, lists, references)
    if inputs.answer and (not experiment.lists.answer or experiment.split(split).nbest is None):
        key, lists = (
            Cache.key(key, inputs.answer, code=[with_answers]),
            with_answers(lists, inputs.answer),
        )
    lists, metric = as_described(lists, experiment.reading(split)), inputs.metric
    warn_of_few_groups(lists.groups if split in SPLITS else None, split)
    metric.warn_of_findings(lists, references)
    return _with_statistics(lists, key, references, metric, inputs.cache, split)


def _with_statistics(
    lists: NBestLists, key: str, references: References, metric: Metric, cache: Cache, name: str
) -> SplitData:
    signature = metric.signature(references)
    statistics_key = Cache.key(key, references, metric, signature, code=[type(metric)])
    compute = partial(metric.statistics, lists, references)
    statistics = frozen(cache.get("statistics", statistics_key, compute, name))
    return SplitData(lists, references, metric, statistics, key, statistics_key, cache, name)
