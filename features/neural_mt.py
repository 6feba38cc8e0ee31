"""Rescoring with a neural translation model, or with a language model that is told to translate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from rerank import NBestLists, RerankError
from rerank.features._neural import NeuralFeature
from rerank.models.pretrained import CausalScorer, Scored, Seq2SeqScorer

_SLOT = "{text}"


@dataclass
class NeuralMt(NeuralFeature):
    """p(e | f) or p(f | e) under a sequence-to-sequence or prompted Hugging Face model.

    log p(e | f) = sum_i log p(e_i | f, e_1 ... e_{i - 1})

    over the model's own tokens, the closing one included. The reverse is the channel model of
    noisy-channel reranking.
    """

    direction: Literal["forward", "reverse"] = "forward"
    prompt: str | None = None
    """What the model reads. `{text}` stands for the source, or in reverse for the hypothesis."""
    chat: bool = False
    """Whether the prompt is a user's turn in the model's chat template."""
    end: str | None = None
    """For a causal model, text to score in place of its closing token."""
    source_language: str | None = None
    """The model's code for the experiment's source language, in either direction."""
    target_language: str | None = None

    needs = ("source",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prompt is not None and _SLOT not in self.prompt:
            raise ValueError(f"prompt must hold {_SLOT}, where the text to translate goes")
        if bool(self.source_language) != bool(self.target_language):
            raise ValueError("give both source_language and target_language")

    def run_model(self, lists: NBestLists) -> Scored:
        given, scored = lists.pairs().source.lines(), lists.exact_texts()
        if self.direction == "reverse":
            given, scored = scored, given
        prompts = [(self.prompt or _SLOT).replace(_SLOT, text) for text in given]
        return self._scorer.score(prompts, scored)

    @cached_property
    def _scorer(self) -> CausalScorer | Seq2SeqScorer:
        checkpoint, languages = self.checkpoint(), None
        if self.source_language and self.target_language:
            languages = self.source_language, self.target_language
            languages = languages[::-1] if self.direction == "reverse" else languages
        if checkpoint.is_seq2seq:
            if self.chat or self.end is not None:
                raise RerankError(f"chat and end are for causal models, which {self.model} is not")
            return Seq2SeqScorer(checkpoint, self.batch_tokens, languages)
        if self.prompt is None or languages:
            example = f"'Translate into English: {_SLOT}'"
            raise RerankError(
                f"{self.model} is a language model: it takes no language codes, "
                f"and needs a prompt such as {example}"
            )
        return CausalScorer(checkpoint, self.batch_tokens, self.chat, self.end)
