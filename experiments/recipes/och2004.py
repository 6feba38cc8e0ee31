"""Table 2 of Och et al. (2004): each feature on an alignment template system's lists."""

from functools import partial
from statistics import fmean

import numpy as np

from rerank.experiments.compare.evaluator import Evaluator
from rerank.experiments.compare.features import find_features, required, score_features
from rerank.experiments.recipes.report import Cell, Table
from rerank.experiments.recipes.systems import Systems, Variant
from rerank.experiments.recipes.verdicts import judged
from rerank.metrics.significance import compare, run_scores
from rerank.plugins.registry import load
from rerank.runtime.progress import log

_BASELINE, _COMBINATION = 31.6, 32.9
_LANGUAGE_MODELS = 4
# Not in the paper. It shows whether selection is what keeps the combination's gain small.
_ALL = "All nine, with no selection"
_FEATURES = {
    "IBM Model 1 p(f|e)": ("model1:direction=f-given-e,floor=1e-40", 32.5),
    "Tree-to-String Markov fragments": ("markov-fragments", 32.0),
    "Right-continuous alignment template": ("right-continuous", 32.0),
    "TAG conditional bigrams": ("tag-bigram", 31.9),
    "Left-monotone alignment template": ("left-monotone", 31.9),
    "Projected POS LM": ("projected-pos-lm", 31.8),
    "Tree-to-String": ("tree-to-string", 31.7),
    "TAG unigram": ("tag-unigram", 31.7),
    "Tree-to-Tree": ("tree-to-tree", 31.6),
}
# The paper's baseline reorders by distance alone, which is what its two reordering features mend.
_SYSTEM = Variant("phrase", settings=(("templates", True), ("lexicalised_reordering", False)))


def tables(systems: Systems) -> list[Table]:
    specs = [spec for spec, _ in _FEATURES.values()]
    systems.check([_SYSTEM], frozenset(n for spec in specs for p in load(spec) for n in p.needs))
    if (count := len(systems.experiment.decoder.language_models)) < _LANGUAGE_MODELS:
        cause = "the paper's baseline has %d language models, each of its own text, and this has %d"
        log.warning(f"{cause}; see language_models in [decoder]", _LANGUAGE_MODELS, count)
    names, statistics = ["Baseline", *_FEATURES, "combination", _ALL], []
    chosen: dict[str, dict[str, Cell]] = {}
    for run in range(systems.seeds):
        workspace = systems.workspace(_SYSTEM, run)
        scored = list(map(required, score_features(workspace, find_features(workspace, specs))))
        evaluator = Evaluator(workspace, run, cross_validate=False)
        singles = evaluator.evaluate_all([[item] for item in scored])
        every = [evaluator.baseline, *singles, combination := evaluator.combination(scored)]
        every.append(evaluator.evaluate(scored))
        statistics.append([item.choices["test"]["statistics"] for item in every])
        start = evaluator.selector.cv_score([]), evaluator.baseline.outcome.test
        chosen[f"seed {run}: baseline"] = dict(zip(("cv", "test"), start, strict=True))
        for step in combination.steps or ():
            chosen[f"seed {run}: + {step.feature}"] = {"cv": step.cv, "test": step.test}
    joined, metric = (
        [np.concatenate(per_set) for per_set in zip(*statistics, strict=True)],
        workspace.metric,
    )
    baseline, by_name = joined[0], dict(zip(names, joined, strict=True))
    gains = {name: round(score - _BASELINE, 1) for name, (_, score) in _FEATURES.items()}
    gains["combination"] = round(_COMBINATION - _BASELINE, 1)
    alone, among = (evaluator.power(tests).detectable for tests in (1, len(_FEATURES) + 1))
    paired = partial(compare, metric, groups=evaluator.test.groups, dev_share=evaluator.dev_share)
    cells = judged(
        {name: paired(by_name[name], baseline) for name in names[1:]},
        {name: [gain] for name, gain in gains.items() if metric.name == "bleu"},
        "combination",
        dict.fromkeys(names, among) | {"combination": alone},
        systems.experiment.bakeoff.alpha,
    )
    rows: dict[str, dict[str, Cell]] = {}
    for name, per_set in by_name.items():
        rows[name] = {metric.name: fmean(run_scores(metric, per_set))}
        if name in cells:
            rows[name] |= cells[name] | {"paper's delta": gains.get(name)}
    return [Table("Table 2", rows), Table("The combination", chosen)]
