"""Rescoring with a neural language model."""

from collections import defaultdict, deque
from dataclasses import dataclass, replace
from functools import cached_property, partial

from rerank import NBestLists, Sentences
from rerank.data.ties import chosen_rows
from rerank.features._neural import NeuralFeature
from rerank.models.pretrained import CausalScorer, Scored
from rerank.runtime.errors import check_range


@dataclass
class NeuralLm(NeuralFeature):
    """The probability under a causal language model from Hugging Face, such as GPT-2.

    The sum runs over the model's own tokens. It includes the closing token, so an empty hypothesis
    has a score.

        log p(e) = sum_i log p(e_i | e_1 ... e_{i - 1})

    Columns:
    - `total`: the log probability.
    - `tokens`: the number of tokens that were scored.
    - `mean`: `total` divided by `tokens`.
    """

    end: str | None = None
    """Text to score after the hypothesis, instead of the model's end-of-text token. `end=.` suits
    transcripts that have no punctuation.
    """
    context: int = 0
    """How many earlier sentences of its document the model reads first, each as the first candidate
    of its list. Without groups, the whole set is one document.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("context", self.context, 0, 1000)
        self.reads_set = self.context > 0

    def cased(self, lists: NBestLists) -> NBestLists:
        """With the context as the source, so that a kept score is known by it."""
        lists = super().cased(lists)
        if not self.context:
            return lists
        earlier: dict[str, deque[str]] = defaultdict(partial(deque, maxlen=self.context))
        firsts, prompts = lists.texts(chosen_rows(lists, -1.0 * lists.are_new())), []
        for group, text in zip(lists.groups or [""] * len(lists), firsts, strict=True):
            prompts.append(" ".join(earlier[group]))
            earlier[group].append(text + (self.end or ""))
        return replace(lists, source=Sentences.as_written(prompts), source_syntax=None)

    def run_model(self, lists: NBestLists) -> Scored:
        texts = lists.exact_texts()
        prompts = lists.pairs().source.exact_lines() if self.context else [""] * len(texts)
        return self._scorer.score(prompts, texts)

    @cached_property
    def _scorer(self) -> CausalScorer:
        return CausalScorer(self.checkpoint(), self.batch_tokens, end=self.end)
