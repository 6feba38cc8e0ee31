"""What decides the share of hierarchical rules in the output (He, Liu and Lin 2008, Table 4).

The paper credits its second feature, `AmbiguousRules`, whose weight is called the reward here and
is given in units of the language model's weight. Each run is tuned on one half of dev and
translates the other, so the test set is never read.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from harness import data_parser
from papers import experiment, thinned
from rerank import NBestLists
from rerank.baseline_decoder import TuningLoop
from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.data.derivations import TRANSLATION
from rerank.data.groups import divide
from rerank.data.weights import Weights
from rerank.experiments import Experiment
from rerank.experiments.recipes.systems import Systems, Variant
from rerank.metrics.significance import compare, run_scores
from rerank.runtime.cache import Cache
from rerank.runtime.parallel import default_jobs

MODEL, REWARD = "LanguageModel", "AmbiguousRules"
# The keys of [decoder], and the features that are left out. The paper has Chiang's rules, and none
# of our features that count a rule's occurrences.
SETUPS = {
    "ours": ({}, ()),
    "paper": (
        {"max_symbols": 5, "unaligned_edges": 0, "optimizer": "mert"},
        ("Occurrences", "Singleton", "SourceSingleton"),
    ),
}


class Tied(BaseDecoder):
    """Some weights are fixed multiples of the language model's, and the tuner does not see them."""

    def __init__(self, inner: BaseDecoder, ratios: Mapping[str, float]) -> None:
        self.inner, self.ratios, self.source = inner, ratios, inner.source
        self.names = tuple(name for name in inner.names if name not in ratios)

    def only(self, sentences: np.ndarray) -> "Tied":
        return Tied(self.inner.only(sentences), self.ratios)

    def untied(self, weights: Weights) -> Weights:
        return weights | {name: ratio * weights[MODEL] for name, ratio in self.ratios.items()}

    def _decode(self, weights: Weights, n: int, advance: object) -> NBestLists:
        lists, ratios = self.inner._decode(self.untied(weights), n, advance), self.ratios.items()
        joint = lists.column(MODEL) + sum(ratio * lists.column(name) for name, ratio in ratios)
        return lists.without([*self.ratios, MODEL]).with_columns({MODEL: joint})


@dataclass
class Study:
    """One decoder. Its methods take and give one set of weights for each run."""

    systems: Systems
    setup: str
    features: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        keys, left_out = SETUPS[self.setup]
        self.workspace = self.systems.workspace(Variant("hiero", self.features, (*keys.items(),)))
        self.baseline, self.zeros = self.workspace.maker.baseline, dict.fromkeys(left_out, 0.0)
        self.gold, rng = self.systems.inputs.references("dev"), np.random.default_rng(0)
        groups, pairs = self.systems.inputs.groups("dev"), self.systems.seeds // 2
        self.halves = divide(np.arange(len(self.gold)), groups, 2, pairs, rng)

    @cached_property
    def decoder(self) -> BaseDecoder:
        return self.baseline.decoder("dev").whole()

    def tuned(self, starts: list[Weights] | None = None, held: bool = False) -> list[Weights]:
        """As in a recipe, or for as many rounds again from `starts`, whose reward may be held."""
        settings, metric = self.workspace.experiment.decoder, self.workspace.metric

        def tune(run: int) -> Weights:
            sentences, start = self.halves[run].tuned_on, starts and starts[run]
            ratios = self.zeros | ({REWARD: start[REWARD] / start[MODEL]} if held else {})
            decoder = Tied(self.decoder.only(sentences), ratios)
            gold = self.gold.take(sentences.tolist())
            if not start:
                return decoder.untied(self.baseline.tune(decoder, gold, run))
            loop = TuningLoop(settings.rounds, optimizer=settings.optimizer)
            return decoder.untied(loop.run(decoder, gold, metric, start, run)[0])

        system, cache = self.baseline.system_key("dev"), self.workspace.cache
        return [
            cache.get(
                "decoder-weights",
                Cache.key(system, self.zeros, half.tuned_on, run, starts and starts[run], held),
                lambda run=run: tune(run),
            )
            for run, half in enumerate(self.halves)
        ]

    def show(self, name: str, runs: list[Weights], against: np.ndarray | None = None) -> np.ndarray:
        """Print a row. Returns the statistics of all of dev, once for each pair of runs."""
        metric, counts = self.workspace.metric, []
        texts = np.empty((len(runs) // 2, len(self.gold)), object)
        for run, (half, weights) in enumerate(zip(self.halves, runs, strict=True)):
            best = self.decoder.only(half.held_out).decode(weights)
            texts[run // 2, half.held_out] = best.texts()
            rules, used = best.derivations.rules, best.derivations.nodes.values["rule"]
            used = used[rules.kinds[used] == TRANSLATION]
            gapped = (rules.source.sum_rows(rules.source.values < 0)[used] > 0).sum()
            rewarded = best.column(REWARD).sum() if self.features else np.nan
            counts.append((len(used), gapped, rewarded))
        own = np.stack([metric.text_statistics(list(each), self.gold) for each in texts])
        every, gapped, rewarded = np.array(counts).T
        rewards = " ".join(f"{w[REWARD] / w[MODEL]:.2f}" for w in runs if REWARD in w)
        shares = " ".join(f"{share:.0f}" for share in 100 * gapped / every)
        cells = [name, rewards, f"{every.sum() / texts.size:.1f}"]
        cells += [f"{100 * gapped.sum() / every.sum():.0f} ({shares})"]
        cells += [f"{100 * rewarded.sum() / every.sum():.0f}" if self.features else ""]
        cells += [f"{run_scores(metric, own).mean():.2f}"]
        if against is not None:
            test = compare(metric, own, against, dev_share=self.systems.dev_share)
            cells += ["{:+.2f} [{:+.2f}, {:+.2f}]".format(test.delta, *test.interval)]
        print(" | ".join(cells), flush=True)
        return own


def with_reward(runs: list[Weights], reward: float) -> list[Weights]:
    return [weights | {REWARD: reward * weights[MODEL]} for weights in runs]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--work", type=Path, required=True, help="for caches")
    parser.add_argument("--setups", nargs="+", choices=SETUPS, default=SETUPS)
    parser.add_argument("--seeds", type=int, choices=(2, 4, 6, 8), default=4, help="tuning runs")
    parser.add_argument("--pairs", type=int, help="the most training pairs")
    parser.add_argument("--sentences", type=int, help="the most dev sentences")
    parser.add_argument("--sweep", type=float, nargs="*", default=[], help="rewards to decode with")
    parser.add_argument("--retune", type=float, nargs="*", default=[], help="rewards to tune from")
    parser.add_argument("--jobs", type=int, help="the number of threads")
    parser.set_defaults(corpus="tanaka-ja-en")
    args = parser.parse_args()
    path = experiment(args, args.corpus, "share", args.pairs)
    whole, cut = Experiment.load(path), partial(thinned, most=args.sentences, folder=path.parent)
    dev = {"source": cut(whole.dev.source), "references": list(map(cut, whole.dev.references))}
    systems = Systems(whole.overriding("dev", **dev), args.seeds)
    for setup in args.setups:
        print(f"{setup} | rewards | rules a sentence | % hierarchical | % rewarded | BLEU | delta")
        with default_jobs(args.jobs):
            study = Study(systems, setup)
            hiero = study.show("Hiero", study.tuned())
            study = Study(systems, setup, ("rule-selection",))
            study.show("Rule selection", tuned := study.tuned(), hiero)
            for reward in args.sweep:
                study.show("With the reward set", with_reward(tuned, reward), hiero)
            for starts in (with_reward(tuned, reward) for reward in args.retune):
                study.show("And the others tuned again", study.tuned(starts, held=True), hiero)
                study.show("And all tuned again", study.tuned(starts), hiero)


if __name__ == "__main__":
    main()
