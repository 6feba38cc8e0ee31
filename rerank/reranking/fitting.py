"""From what a caller gave to a pipeline: the steps of `Reranker.fit`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

from rerank.data.answers import Rule, with_answers
from rerank.data.bitext import Bitext
from rerank.data.fields import ANSWER
from rerank.data.lists import Order
from rerank.formats.common.options import ReadOptions
from rerank.formats.gathering import Given
from rerank.metrics import Metric
from rerank.metrics.accuracy import default_rule
from rerank.plugins import fitting, scoring
from rerank.plugins.api import UnmetNeedError
from rerank.plugins.needs import TRAINING, Supplies, reads_links, syntax_need
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Spec, load
from rerank.plugins.segmentation import Segmentation
from rerank.reranking.assurance import Assurance
from rerank.reranking.before import Before, with_order
from rerank.reranking.contest import Contest
from rerank.reranking.drift import Profile, Watch
from rerank.reranking.examples import Examples
from rerank.reranking.gold import gold_of
from rerank.reranking.pipeline import (
    Fitted,
    Pipeline,
    columns_with_answers,
    learnt_by,
    required_of,
    sample_of,
)
from rerank.reranking.resampling import Resampling
from rerank.reranking.samples import Sampler
from rerank.reranking.scored import Scored
from rerank.reranking.selection import Selection, Selector
from rerank.reranking.training import Trainer
from rerank.reranking.training_lists import apart_from, training_lists
from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log
from rerank.tuning import Ranker

# The argument of `fit` that meets each need.
_ARGUMENTS = {
    "source": "source=",
    "tags": "annotator=",
    "trees": "annotator=",
    "train_trees": "train= and annotator=",
    "source_tags": "source= and source_annotator=",
    "source_trees": "source= and source_annotator=",
    "train_source_trees": "train= and source_annotator=",
    "train": "train=",
    "train_lists": "train_lists=",
    "groups": "groups=",
}


@dataclass(frozen=True)
class Plan:
    """The settings of a `Reranker`, checked."""

    plugins: Sequence[Plugin]
    metric: Metric | None
    ranker: Ranker
    resampling: Resampling
    selection: Selection
    remove: Sequence[str]
    order: Order | None
    answer: str | Rule | None
    tolerance: float
    is_default: bool
    """Whether no ranker was named."""


def plugins_of(features: Iterable[Spec] | Spec) -> list[Plugin]:
    specs: Any = features
    is_one = isinstance(features, str | Mapping) or not isinstance(features, Iterable)
    found = [plugin for spec in ([specs] if is_one else specs) for plugin in load(spec)]
    labels = [plugin.label for plugin in found]
    if twice := [label for place, label in enumerate(labels) if label in labels[:place]]:
        raise RerankError(f"two features are named '{twice[0]}'; name each with feature(name=...)")
    return [replace(plugin, folder=Path.cwd() / plugin.folder) for plugin in found]


def fit(
    plan: Plan,
    given: Given,
    columns: Mapping[str, Any],
    train: Bitext | None,
    train_lists: Given | None,
    supplies: Supplies,
) -> Pipeline:
    reading = ReadOptions(fields=columns, remove=plan.remove, order=plan.order)
    gold = gold_of(given, reading, plan.metric)
    rule = plan.answer or default_rule(gold.metric, gold.lists, gold.references)
    lists = with_answers(gold.lists, rule, of_field=ANSWER in gold.columns)
    examples = Examples.of(lists, gold.references, gold.metric)
    named = columns_with_answers(gold.columns, lists, rule)
    leaks = examples.leaks(
        named.get("features", ()), [] if given.fields is None else list(given.fields)
    )
    examples = with_order(examples.dropping(leaks))
    named = {role: names for role, names in named.items() if role != ANSWER or role not in leaks}
    if not (supplies.source or supplies.target or (train and train.alignments)):
        words = Segmentation.of(examples.lists, examples.metric.tokenize)
        supplies, train = replace(supplies, segmentation=words), train and words.bitext(train)
    needs = {need for plugin in plan.plugins for need in plugin.needs}
    is_unaligned = train and train.alignments is None and "train_alignments" in needs
    if train and (is_unaligned or reads_links(needs)):
        from rerank.models.alignment import Aligner

        supplies = replace(supplies, aligner=Aligner().train(train))
    listed = None
    if train_lists:
        own = gold_of(train_lists, reading, examples.metric)
        lists = with_answers(own.lists, rule, of_field=ANSWER in own.columns).dropping(leaks)
        listed = Examples.of(replace(lists, order=examples.lists.order), own.references, own.metric)
        listed = listed.of_sentences(apart_from(listed, [examples])).by_lot
    fitted = dict(_fitted(plugin, examples, train, listed, supplies) for plugin in plan.plugins)
    before = Before.of(examples)
    trainer = Trainer(examples, plan.ranker, plan.resampling, before=before)
    selector = Selector(trainer, plan.selection).with_freedom()
    chosen: Sequence[Scored] = selector.chosen(list(fitted))
    if plan.selection != "all" and Contest.suits(selector, plan.is_default):
        name, selector, chosen = Contest(selector, list(fitted)).winner(chosen)
        log.info("Cross-validation chose %s.", name)
    trainer = selector.trainer
    if fitted and not chosen:
        log.warning("the features gain nothing clear on these lists, so the reranker has none")
    needs = {need for item in chosen for need in item.plugin.needs}
    learnt = learnt_by(trainer, chosen)
    pipeline = Pipeline(
        learnt,
        [fitted[item] for item in chosen],
        Supplies(
            supplies.aligner if reads_links(needs) else None,
            supplies.source if syntax_need(needs, "source") else None,
            supplies.target if syntax_need(needs, "target") else None,
            segmentation=supplies.segmentation,
        ),
        plan.remove,
        hidden=[*leaks, *named.get("label", ()), *named.get("reference", ())],
        columns=named,
        sample=sample_of(examples.lists),
        order=examples.lists.order,
        required=required_of(examples.lists),
        totals=before.totals,
        answer=rule,
        watch=Watch(Profile.of(trainer.table(chosen), learnt.model)),
    )
    samples = list(Sampler.of_dev(trainer, chosen, pipeline.rescore).samples())
    return replace(pipeline, assurance=Assurance.fit(examples, samples, plan.tolerance))


def _fitted(
    plugin: Plugin,
    examples: Examples,
    train: Bitext | None,
    listed: Examples | None,
    supplies: Supplies,
) -> tuple[Scored, Fitted]:
    needs, text = plugin.needs, None
    try:
        supplies.check(needs, examples.lists, list(compress(TRAINING, [train, listed])))
        if train and plugin.learns:
            links = train.alignments if "train_alignments" in needs else None
            if links is None and "train_alignments" in needs:
                links = supplies.get_aligner().align(train)
            text = supplies.annotated(train, needs, links)
        if listed and "train_lists" in needs:
            text = training_lists(listed, supplies.complete(listed.lists, needs), text)
        feature = fitting.fit(plugin, text) if plugin.learns else plugin.create()
        columns = scoring.score(plugin, feature, supplies.complete(examples.lists, needs), "dev")
    except UnmetNeedError as error:
        cause = re.split("[:;] see ", error.cause)[0]
        arguments = _ARGUMENTS.get(error.need, "source= and train=")
        raise RerankError(f"{plugin.label} {cause}; pass {arguments} to fit") from None
    scored = Scored(plugin, {"dev": scoring.column_names(plugin.label, columns)})
    scored.warn_of_faults(examples, ())
    return scored, Fitted(plugin, {"train": text} if plugin.learns else None, feature)
