"""What the dependency models and rule features gain, on pairs held out of the training text.

Dev and test sets of 500 sentences cannot tell half a point from nothing, so this holds out more. It
never reads the test set. The held-out pairs stay in the aligner's training text, for all systems.
"""

# A study lasts as long as the process, so the caches of its methods leak nothing.
# ruff: noqa: B019

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, islice
from pathlib import Path

import numpy as np

from rerank import Bitext, NBestLists, References
from rerank.baseline_decoder import Decoder, Extractor, Grammar, Search, TuningLoop, initial_weights
from rerank.baseline_decoder.hiero.rule_models.feature import RuleFeature
from rerank.data.weights import Weights, choose
from rerank.experiments.steps.workspace import Workspace
from rerank.metrics import Metric
from rerank.metrics.significance import compare
from rerank.models.ngram import NgramModel, train_ngram_model
from rerank.models.syntax import Annotator, train_annotator
from rerank.models.syntax.conllu import format_conllu
from rerank.models.syntax.treebanks import read_entries
from rerank.plugins.registry import load
from rerank.runtime.arrays import Array
from rerank.runtime.files import write_lines
from rerank.runtime.parallel import default_jobs
from rerank.tuning import ExpectedBleu, Problem

TUNING, SCORING, LIST_SIZE, FOLDS = 1000, 2000, 100, 4
SMALL_SET, SEEDS = 500, 4
# This tuner draws nothing at random, and is much quicker than MERT.
LOOP = TuningLoop(rounds=2, n=LIST_SIZE, optimizer="expected-bleu")
SEARCH = Search(pop_limit=50)
EVIDENCE = ("Occurrences", "Singleton", "SourceSingleton")


@dataclass(frozen=True)
class System:
    extractor: Extractor
    features: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    """Features of the grammar that it does not have."""
    cheating: tuple[str, ...] = ()
    """More features, whose models alone also learn from the held-out pairs."""

    def plus(self, *features: str) -> "System":
        return replace(self, features=self.features + features)


@dataclass(frozen=True, eq=False)
class Study:
    train: Bitext
    tuning: Bitext
    scoring: Bitext
    everything: Bitext
    diluted: Bitext
    """The scoring pairs among an eighth of `train`, so that sampling seldom drops one."""
    metric: Metric

    @classmethod
    def of(cls, text: Bitext, metric: Metric) -> "Study":
        rows = np.random.default_rng(0).permutation(len(text))
        tuning, scoring, rest = np.split(rows, [TUNING, TUNING + SCORING])
        parts = rest, tuning, scoring, rows, np.append(np.sort(rest)[::8], scoring)
        return cls(*(text.take(np.sort(part)) for part in parts), metric)

    @cached_property
    def language_model(self) -> NgramModel:
        return train_ngram_model(self.train.target, 3)

    @cache
    def grammar(self, extractor: Extractor, part: Bitext) -> Grammar:
        return extractor.extract(self.train, part.source)

    def decoder(self, system: System, part: Bitext) -> Decoder:
        grammar = self.grammar(system.extractor, part)
        names = tuple(name for name in grammar.names if name not in system.without)
        values = grammar.features[:, [grammar.names.index(name) for name in names]]
        features = [fitted(spec, self.train) for spec in system.features]
        features += [fitted(spec, self.everything) for spec in system.cheating]
        return Decoder(
            Grammar(grammar.rules, np.ascontiguousarray(values), names),
            [self.language_model],
            part.source,
            SEARCH,
            [feature.model for feature in features],
            part.source_syntax,
        )

    @cache
    def weights(self, system: System) -> Weights:
        """The last pass's, for the best pass is often only the luckiest."""
        if system.cheating:
            return self.weights(replace(system, cheating=()).plus(*system.cheating))
        decoder = self.decoder(system, self.tuning)
        initial = initial_weights(1, decoder.names)
        return list(LOOP.passes(decoder, references(self.tuning), self.metric, initial))[-1][0]

    @cache
    def lists(self, system: System) -> NBestLists:
        lists = self.decoder(system, self.scoring).decode(self.weights(system), LIST_SIZE)
        return replace(lists, source_syntax=self.scoring.source_syntax)

    @cache
    def statistics(self, system: System) -> Array:
        return self.metric.statistics(self.lists(system), references(self.scoring))

    def reranked(self, system: System, columns: dict[str, Array]) -> Array:
        """Each sentence's statistics, from the lists with more columns, by cross-validation."""
        lists, statistics = self.lists(system), self.statistics(system)
        lists, folds = lists.with_columns(columns), np.arange(len(lists)) % FOLDS
        problem = Problem.of(lists, statistics, self.metric, self.weights(system))
        runs = [(problem.on(np.flatnonzero(folds != fold)), 0) for fold in range(FOLDS)]
        choices = [choose(lists, weights) for weights, _ in ExpectedBleu().tune_all(runs)]
        return statistics[np.choose(folds, choices)]

    def columns(self, system: System, spec: str, text: Bitext) -> dict[str, Array]:
        return fitted(spec, text).score(self.lists(system))

    @cache
    def retuned(self, system: System) -> Array:
        return self.reranked(system, {})

    def partial_correlation(self, system: System, values: Array) -> tuple[float, float]:
        """Of `values` with the metric within lists, given the system's features; and its error.

        It needs no tuner and uses every hypothesis, so it sees what a corpus score cannot.
        """
        lists, statistics = self.lists(system), self.statistics(system).astype(np.float64)
        owners, starts = lists.sentence_numbers(), lists.offsets[:-1]
        others = statistics[starts].sum(axis=0) - statistics[starts][owners]
        table = np.column_stack([self.metric.merit(others + statistics), values, lists.features])
        table -= (np.add.reduceat(table, starts) / lists.sizes[:, None])[owners]
        pair, given = table[:, :2], table[:, 2:]
        pair = pair - given @ np.linalg.lstsq(given, pair, rcond=None)[0]
        shares = np.add.reduceat(np.prod(pair / np.linalg.norm(pair, axis=0), axis=1), starts)
        return float(shares.sum()), float(shares.std() * np.sqrt(len(shares)))

    def report_columns(self, name: str, system: System, columns: dict[str, Array]) -> None:
        r, error = self.partial_correlation(system, next(iter(columns.values())))
        reranked = self.reranked(system, columns)
        self.report(name, reranked, self.retuned(system), f"  r = {r:+.3f} ± {error:.3f}")

    def report(
        self, name: str, statistics: Array, baseline: Array | None = None, more: str = ""
    ) -> None:
        line = f"{name:<52}{float(self.metric.score(statistics.sum(axis=0))):6.2f}"
        if baseline is not None:
            test = compare(self.metric, statistics[None], baseline[None])
            line += "{:+7.2f}  [{:+.2f}, {:+.2f}]".format(test.delta, *test.interval)
        print(line + more, flush=True)


def references(part: Bitext) -> References:
    return References([part.target.lines()])


def fitted(spec: str, text: Bitext) -> RuleFeature:
    feature = load(spec)[0].create()
    feature.fit(text)
    return feature


HIERO = System(Extractor())
CHIANG = System(Extractor(max_symbols=5, unaligned_edges=0), without=EVIDENCE)
FILTERED = System(Extractor(well_formed=("target",), structures=False))
STRUCTURED = System(Extractor(well_formed=("target",)))
STRING_TO_DEPENDENCY = STRUCTURED.plus("dependency-lm")
BOTH_FILTERED = System(Extractor(well_formed=("source", "target"), structures=False))
DEPENDENCY_TO_DEPENDENCY = System(
    Extractor(well_formed=("source", "target")), ("dependency-lm", "source-dependency-lm")
)
SHEN_2009 = ("labels", "span-length", "context-lm")
SELECTION = "rule-selection"


def in_search(study: Study, rows: Sequence[tuple[str, System, System | None]]) -> None:
    """Each system's own lists are retuned, as two rounds leave its length up to 4% off."""
    for name, system, baseline in rows:
        study.report(name, study.retuned(system), baseline and study.retuned(baseline))


def lists(study: Study) -> None:
    """Each feature on Hiero's lists, with its model trained on less, on all, or on the answers."""
    best, together = study.lists(HIERO).top(1), {}
    words, rules = best.hypotheses.lengths.mean(), best.column("RuleCount").mean()
    print(f"There are {study.train.target.lengths.sum():,} target words to learn from.")
    print(f"A 1-best has {words:.1f} words and {rules:.1f} rules.")
    study.report("hiero", study.retuned(HIERO))
    eighth = study.train.take(np.arange(0, len(study.train), 8))
    for spec in ("dependency-lm", *SHEN_2009, SELECTION):
        study.report_columns(f"{spec}, 1/8", HIERO, study.columns(HIERO, spec, eighth))
        together |= (columns := study.columns(HIERO, spec, study.train))
        study.report_columns(spec, HIERO, columns)
        if spec != SELECTION:  # See `classifiers`.
            answers = study.columns(HIERO, spec, study.scoring)
            study.report_columns(f"{spec}, from the answers alone", HIERO, answers)
    study.report("all five", study.reranked(HIERO, together), study.retuned(HIERO))


def classifiers(study: Study) -> None:
    """Rule selection on Hiero's lists, with less cut away, and learning the answers by heart.

    The answers alone would leave most source sides with one target side, and so with no classifier.
    """
    loose = f"{SELECTION}:min_count=1,max_classes=64"
    for name, spec, text in (
        ("cheating, with a weak prior", f"{loose},variance=100", study.everything),
        ("the same, with 1/8 of the other pairs", f"{loose},variance=100", study.diluted),
        ("every feature, 64 classes", loose, study.train),
    ):
        study.report_columns(name, HIERO, study.columns(HIERO, spec, text))


def parser(study: Study, treebanks: Sequence[Path], annotator: Annotator) -> None:
    """The features that read target trees, with the parser and with one from 5% of its treebank."""
    with tempfile.TemporaryDirectory() as scratch:
        entries = islice(read_entries(treebanks), 0, None, 20)
        lines = (line for entry in entries for line in format_conllu(entry.words))
        write_lines(path := Path(scratch, "part.conllu"), lines)
        weak = train_annotator(path, study.everything.target)
    lists = study.lists(HIERO)
    for name, own in (("parser", annotator), ("5% parser", weak)):
        text = replace(study.train, target_syntax=own.annotate(study.train.target))
        same = text.target_syntax.heads.values == study.train.target_syntax.heads.values
        print(f"The {name} gives {same.mean():.0%} of the training text's words the same head.")
        study.report_columns(f"labels, {name}", HIERO, study.columns(HIERO, "labels", text))
        parsed = replace(lists, syntax=own.annotate(lists.hypotheses))
        columns = fitted("dependency-lm:trees=parsed", text).score(parsed)
        study.report_columns(f"dependency-lm:trees=parsed, {name}", HIERO, columns)


def evidence(study: Study) -> None:
    """Rule selection on the lists of a Hiero that has only Chiang's rules and features."""
    study.report("Chiang's, against hiero", study.retuned(CHIANG), study.retuned(HIERO))
    for spec in ("span-length", SELECTION):
        columns = study.columns(CHIANG, f"{spec}:unaligned_edges=0", study.train)
        study.report_columns(spec, CHIANG, columns)


def selection(study: Study) -> None:
    """Rule selection in the search."""
    in_search(study, [("hiero", HIERO, None), ("+ rule selection", HIERO.plus(SELECTION), HIERO)])


def dependencies(study: Study) -> None:
    """From Hiero to the dependency models in the search, each step against the last."""
    base = STRING_TO_DEPENDENCY
    rows = [
        ("hiero", HIERO, None),
        ("filtered", FILTERED, HIERO),
        ("string-to-dependency", base, FILTERED),
        ("string-to-dependency, cheating", replace(STRUCTURED, cheating=base.features), FILTERED),
        ("+ labels, lengths and context", base.plus(*SHEN_2009), base),
        ("+ labels, lengths and context, cheating", replace(base, cheating=SHEN_2009), base),
        ("filtered on both sides, against filtered", BOTH_FILTERED, FILTERED),
        ("dependency-to-dependency", DEPENDENCY_TO_DEPENDENCY, BOTH_FILTERED),
    ]
    in_search(study, rows)


def noise(study: Study) -> None:
    """Hiero against itself, tuned as the recipes tune it, on sets of the size of a test set."""
    tuning = study.tuning.take(np.arange(SMALL_SET))
    tuner, scorer = (study.decoder(HIERO, part) for part in (tuning, study.scoring))
    initial, runs = initial_weights(1), []
    for seed in range(SEEDS):
        weights, _ = TuningLoop().run(tuner, references(tuning), study.metric, initial, seed)
        runs.append(study.metric.statistics(scorer.decode(weights), references(study.scoring)))
        study.report(f"seed {seed}", runs[-1])
    sets = np.stack(runs).reshape(SEEDS, SCORING // SMALL_SET, 1, SMALL_SET, -1)
    tests = [
        compare(study.metric, first, second)
        for pair in combinations(sets, 2)
        for first, second in zip(*pair, strict=True)
    ]
    deltas, significant = np.abs([test.delta for test in tests]), sum(t.p < 0.05 for t in tests)
    print(
        f"{len(tests)} pairs of seeds and sets of {SMALL_SET}: root mean square delta "
        f"{np.sqrt(np.mean(deltas**2)):.2f}, largest {deltas.max():.2f}; "
        f"{significant} have p < 0.05"
    )


def main() -> None:
    every = lists, classifiers, evidence, selection, dependencies, noise
    probes = {probe.__name__: probe for probe in every}
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("experiment", type=Path, help="with [train], and a treebank for each side")
    options.add_argument("probes", nargs="+", choices=[*probes, "parser"])
    options.add_argument("--jobs", type=int)
    args = options.parse_args()
    workspace = Workspace(args.experiment)
    needs = frozenset(["train_alignments", "train_trees", "train_source_trees"])
    workspace.provider.check_syntax(needs)
    text = workspace.provider.training_text(needs)
    if text is None or len(text) < 2 * (TUNING + SCORING):
        options.error(f"the experiment needs {2 * (TUNING + SCORING):,} training pairs or more")
    study = Study.of(text, workspace.metric)
    with default_jobs(args.jobs):
        for name in args.probes:
            print(f"\n{name}: the score, its delta and the delta's 95% interval")
            if name == "parser":
                annotator = workspace.provider.get_annotator("target")
                parser(study, workspace.experiment.syntax.target_treebank, annotator)
            else:
                probes[name](study)


if __name__ == "__main__":
    main()
