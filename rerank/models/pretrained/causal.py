"""log p(text | prompt) under a left-to-right language model."""

import copy
import inspect
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rerank.models.pretrained.batching import Batcher, log_probabilities, padded
from rerank.models.pretrained.checkpoint import Checkpoint
from rerank.models.pretrained.examples import Example, Scored, Tokens, score_examples
from rerank.models.pretrained.prompts import Prompter
from rerank.runtime import progress
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError

# Reading a prompt once gives its texts batches of their own, which pays if it spares this much.
_TOKENS_WORTH_SHARING = 256
_ATTENTION_CACHES = {"DynamicLayer", "DynamicSlidingWindowLayer"}


class CausalScorer:
    def __init__(
        self, checkpoint: Checkpoint, batch_tokens: int, chat: bool = False, end: str | None = None
    ) -> None:
        if checkpoint.is_seq2seq or checkpoint.is_masked:
            kind = "sequence-to-sequence" if checkpoint.is_seq2seq else "masked"
            raise RerankError(f"{checkpoint.name} is a {kind} model, and not a causal one")
        self.prompter, self.limit = Prompter(checkpoint, chat, end), checkpoint.limit
        self.model = checkpoint.model
        self.batcher = Batcher.for_model(self.model, batch_tokens)
        self._parameters = inspect.signature(self.model.forward).parameters
        # transformers is renaming this.
        self._cache_name = "cache" if "cache" in self._parameters else "past_key_values"

    def score(self, prompts: Sequence[str], texts: Sequence[str]) -> Scored:
        """Only the texts and their closing tokens are scored. A prompt may be empty."""
        return score_examples(self.prompter.examples(prompts, texts), self.limit, self._totals)

    def _totals(self, examples: list[Example]) -> Array:
        by_context: dict[Tokens, list[int]] = defaultdict(list)
        by_prefix: dict[Tokens, list[int]] = defaultdict(list)
        for row, example in enumerate(examples):
            by_context[example.context].append(row)
        for context, rows in by_context.items():
            pays = (len(context) - 1) * (len(rows) - 1) >= _TOKENS_WORTH_SHARING
            by_prefix[context[:-1] if pays and self._can_share else ()] += rows
        totals = np.empty(len(examples))
        with progress.task("Running the model", len(examples)) as advance:
            for prefix, rows in by_prefix.items():
                totals[rows] = self._after(prefix, [examples[row] for row in rows], advance)
        return totals

    def _after(self, prefix: Tokens, examples: list[Example], advance: progress.Advance) -> Array:
        """The totals of examples that all start with `prefix`, which is read once."""
        totals, cache = np.empty(len(examples)), None

        def work(batch: list[int]) -> None:
            nonlocal cache
            batch_examples, past = [examples[row] for row in batch], {}
            if prefix:
                cache = self._read(prefix) if cache is None else cache
                past[self._cache_name] = copy.deepcopy(cache)
                past[self._cache_name].batch_repeat_interleave(len(batch_examples))
            ids, mask = padded([example.inputs for example in batch_examples], self.model.device)
            kept = ids.shape[1] - min(len(example.context) for example in batch_examples) + 1
            output = self._forward(
                ids[:, len(prefix) :], kept, attention_mask=mask, use_cache=bool(prefix), **past
            )
            totals[batch] = log_probabilities(output.logits, batch_examples)
            advance(len(batch))

        self.batcher.run([len(example.inputs) for example in examples], work)
        return totals

    def _read(self, prefix: Tokens) -> Any:
        ids, mask = padded([prefix], self.model.device)
        output = self._forward(ids, 1, attention_mask=mask, use_cache=True)
        return output.get("cache", output.get("past_key_values"))

    def _forward(self, ids: Any, kept: int, **options: Any) -> Any:
        """The output, with logits for at least the last `kept` positions."""
        if "logits_to_keep" in self._parameters:
            options["logits_to_keep"] = kept
        return self.model(input_ids=ids, **options)

    @cached_property
    def _can_share(self) -> bool:
        """Keys and values can be copied and continued from. A recurrent state may not be."""
        import torch

        with torch.inference_mode():
            cache = self._read(self.prompter.opening)
        layers = {type(layer).__name__ for layer in getattr(cache, "layers", ())}
        is_plain = type(cache).__name__ == "DynamicCache"
        return is_plain and bool(layers) and layers <= _ATTENTION_CACHES
