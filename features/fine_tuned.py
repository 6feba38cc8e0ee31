"""A pretrained model, trained further to choose among the user's own candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from rerank import Bitext, NBestLists, PluginError, RerankError, TrainingLists
from rerank.data.pruning import top_rows
from rerank.features._neural import PretrainedFeature
from rerank.models import pretrained
from rerank.models.pretrained.finetuning import FineTuner, RankedList
from rerank.plugins.api import FALLBACK, UnmetNeedError
from rerank.runtime.arrays import Array
from rerank.runtime.journal import current_keeper

# Tuning for expected gain gives a column about this many times its weight in a regression.
_SHARPNESS = 6.0


@dataclass
class FineTuned(PretrainedFeature):
    """A Hugging Face encoder or causal model, fine-tuned to minimise the expected error of a list.

    This is discriminative reranking (Lee et al. 2021), with the minimum expected error loss of Xu
    et al. (2022). An encoder such as BERT gets a new linear layer, whose output is s(e). For a
    causal model, s(e) is 0.3 log p(e). Both read the source first, if the lists have one. The
    offset b(e) is what the lists' own columns predict of the candidate's gain.

        p(e) = softmax over the list of b(e) + s(e)
        loss = -sum_e p(e) gain(e)

    Training runs on a GPU if there is one. In an experiment it is saved every two minutes, and
    resumes from there if the command is killed and run again.

    Columns:
    - `score`: the encoder's output, or the causal model's log probability.
    - `tokens`: for a causal model, the number of tokens that were scored.

    Departures from the papers:
    - Lee et al. match a distribution over the list instead, and add back-translated data.
    - Xu et al. first distil a masked language model into the encoder.
    """

    epochs: float = 1.0
    """The number of passes over the training lists."""
    learning_rate: float = 2e-5
    """The peak learning rate of AdamW. It rises for a tenth of the steps, and then falls to 0."""
    top: int = 6
    """How many distinct candidates of a training list it learns from: the best by b(e)."""
    lists_per_step: int = 4
    """The number of lists in a training batch."""
    source: bool = True
    """Whether the model reads the source, if there is one."""
    end: str | None = None
    """Text that a causal model scores after the hypothesis, as for `neural-lm`."""
    seed: int = 0
    """The seed for the new layer, for dropout and for the order of the lists."""

    needs = ("train_lists",)
    takes_minutes = True
    not_learnt = ("_places", "_commits", "_scorer")

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.epochs, self.learning_rate, self.lists_per_step, self.top - 1) <= 0:
            raise ValueError("epochs, learning_rate and lists_per_step must exceed 0, and top 1")

    def fit(self, train: Bitext) -> None:
        assert isinstance(train, TrainingLists)
        self.reads_source = self.source and train.lists.source is not None
        offsets = _SHARPNESS * train.explained_gains()
        rows = top_rows(train.lists, offsets, self.top)
        lists = self.cased(train.lists.take(rows))
        texts, spans = lists.exact_texts(), pairwise(lists.offsets.tolist())
        examples = [
            RankedList(source, texts[a:b], train.gains[rows[a:b]], offsets[rows[a:b]])
            for source, (a, b) in zip(self._sources(lists), spans, strict=True)
            if np.ptp(train.gains[rows[a:b]]) > 0
        ]
        if not examples:
            raise PluginError("in every training list, the best candidates are equally good")
        settings = (self.epochs, self.learning_rate, self.lists_per_step, self.seed, self.end)
        try:
            tuner = FineTuner(self.checkpoint(), *settings)
            self.weights = tuner.train(examples, current_keeper().folder("unfinished"))
        except RerankError as error:
            raise PluginError(error.cause, error.file) from None

    def columns(self, lists: NBestLists) -> dict[str, Array | None]:
        own, texts = self._sources(lists), lists.exact_texts()
        sources = [own[number] for number in lists.sentence_numbers()]
        if isinstance(self._scorer, pretrained.CausalScorer):
            scored = self._scorer.score([source or "" for source in sources], texts)
            return {"score": scored.total, "tokens": scored.tokens, FALLBACK: scored.too_long}
        pairs = zip(sources, texts, strict=True)
        found = self._scorer.score([(e,) if f is None else (f, e) for f, e in pairs])
        return {"score": found.values[:, 0], FALLBACK: found.too_long}

    def _sources(self, lists: NBestLists) -> Sequence[str | None]:
        if not self.reads_source:
            return [None] * len(lists)
        if lists.source is None:
            raise UnmetNeedError("source")
        return lists.source.exact_lines()

    @cached_property
    def _scorer(self) -> pretrained.CausalScorer | pretrained.Classifier:
        checkpoint = replace(self.checkpoint(), weights=self.weights)
        if checkpoint.is_masked:
            return pretrained.Classifier(checkpoint, self.batch_tokens)
        return pretrained.CausalScorer(checkpoint, self.batch_tokens, end=self.end)
