"""Training lists from the built-in decoder, which never translates text that it learnt from.

A system translates its own training text far better than new text, so a feature would learn nothing
of its real mistakes there. Each fold is translated by a system that was trained without it.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.keys import sentence_keys
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.experiments.config.inputs import Inputs
from rerank.experiments.system.baseline import Baseline
from rerank.models.alignment import AlignmentModel
from rerank.plugins.needs import Side, TrainingProvider
from rerank.runtime.arrays import Array
from rerank.runtime.cache import Cache
from rerank.runtime.progress import log

if TYPE_CHECKING:
    from rerank.models.syntax.annotator import Annotator


def jackknifed(
    inputs: Inputs,
    provider: TrainingProvider,
    whole: Baseline,
    baseline_of: Callable[[TrainingProvider], Baseline],
) -> tuple[str, NBestLists, References]:
    """The lists under their key, and their references. The weights are those of `whole`."""
    settings, decoder = inputs.experiment.split("train_lists"), inputs.experiment.decoder
    if settings.references:
        source, references = whole.source("train_lists"), inputs.references("train_lists")
    else:
        source, references = inputs.bitext.source, References([inputs.bitext.target.lines()])
    # Going by keys gives a random sample, in which the copies of a sentence share their fold.
    keys, plan = sentence_keys(source), inputs.experiment.train_lists
    usable = np.flatnonzero(source.lengths <= (whole.trainer.decoder_class.max_words or np.inf))
    chosen = np.sort(usable[np.argsort(keys[usable], kind="stable")[: plan.sentences]])
    trained_on = sentence_keys(inputs.bitext.source) if inputs.experiment.train else keys[:0]
    count = plan.folds if np.isin(keys[chosen], trained_on).any() else 1
    folds = [f for n in range(count) if len(f := chosen[(keys[chosen] >> 1) % count == n])]
    outside = [model.arpa or model.text for model in decoder.language_models]
    for path in filter(None, [*outside, getattr(decoder, "phrase_table", None)] * (count > 1)):
        log.warning("%s: training lists are too good if this was made from their text", path)

    def decode(fold: Array, name: str) -> NBestLists:
        rest = _Part(provider, np.flatnonzero(~np.isin(trained_on, keys[fold])))
        system = baseline_of(rest) if count > 1 else whole
        search = system.decoder_of(source.take(fold), name)
        return search.decode(whole.weights, plan.n, label=f"Decoding {name}, {plan.n:,}-best")

    parts, part_keys = [], []
    for number, fold in enumerate(folds, 1):
        name = f"training lists {number} of {len(folds)}"
        part_keys.append(
            Cache.key(whole.system_key("dev"), source.take(fold), plan.n, code=[jackknifed])
        )
        parts.append(inputs.cache.get("lists", part_keys[-1], partial(decode, fold, name), name))
    order = np.concatenate(folds)
    lists = replace(NBestLists.concatenate(parts), source=source.take(order))
    return Cache.key(part_keys), lists, references.take(order.tolist())


@dataclass
class _Part(TrainingProvider):
    """Some of the training pairs. What is learnt from them is used once, so it is not kept."""

    whole: TrainingProvider
    rows: Array
    cache: Cache = field(default_factory=Cache)

    @property
    def can_align(self) -> bool:
        return self.whole.can_align

    def can_annotate(self, side: Side) -> bool:
        return self.whole.can_annotate(side)

    def get_aligner(self) -> AlignmentModel:
        return self.whole.get_aligner()

    def get_annotator(self, side: Side) -> "Annotator":
        return self.whole.get_annotator(side)

    def training_text(self, needs: Collection[str]) -> Bitext | None:
        text = self.whole.training_text(needs)
        return text and text.take(self.rows)

    def training_key(self, needs: Collection[str]) -> object:
        return [self.whole.training_key(needs), self.rows]
