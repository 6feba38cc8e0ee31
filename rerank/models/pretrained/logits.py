"""Log probabilities of chosen tokens at chosen places, without a whole batch's logits.

A small model spends half of its work on its head, the layer that gives every word a logit. So the
head is shown only the places that predict something, and on a CPU it takes the vocabulary in
slices that stay in the processor's cache.
"""

from functools import cached_property
from typing import Any

import numpy as np

from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError

_LOGITS_PER_SLICE = 1 << 19


class Head:
    def __init__(self, model: Any) -> None:
        import torch

        self._model, self._layer = model, model.get_output_embeddings()
        is_linear = type(self._layer) is torch.nn.Linear and model.dtype != torch.float16
        self._can_slice = is_linear and model.device.type == "cpu"

    def log_probabilities(self, inputs: dict[str, Any], wanted: Array) -> Array:
        """Run the model on a batch. A row of `wanted` is a sequence, a place in it, and a token."""
        import torch

        spots, numbers = np.unique(wanted[:, :2], axis=0, return_inverse=True)
        indices = (*spots.T, numbers.ravel(), wanted[:, 2])
        rows, places, owners, tokens = (torch.tensor(i, device=self._model.device) for i in indices)
        if self._can_slice:
            # Some models scale or cap what their head gives, or add to it, which a probe shows.
            probe = torch.linspace(-4, 4, self._layer.in_features, dtype=self._model.dtype)[None]
            states, logits = self._run(inputs, (rows, places), probe)
            self._can_slice = states is not None and torch.equal(logits, self._layer(probe))
        if self._can_slice:
            chosen, sums = self._in_slices(states, owners, tokens)
        else:
            logits = self._run(inputs, (rows, places))[1]
            slices = logits.split(max(8 * _LOGITS_PER_SLICE // logits.shape[1], 1))
            chosen = logits[owners, tokens].float()
            sums = torch.cat([part.float().logsumexp(1) for part in slices])
        found: Array = (chosen - sums[owners]).cpu().numpy()
        if not np.isfinite(found).all() and self._model.dtype == torch.float16:
            raise RerankError("the model overflows in float16; set dtype to bfloat16 or float32")
        return found

    def _run(
        self, inputs: dict[str, Any], spots: tuple[Any, Any], probe: Any = None
    ) -> tuple[Any, Any]:
        """What the head was to read at `spots`, and the logits of that, or else of `probe`.

        For a model that does not call its head in the usual way: None, and the logits at `spots`.
        """
        states = None

        def before(_: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...] | None:
            nonlocal states
            if len(arguments) != 1 or arguments[0].ndim != 3:
                return None
            states = arguments[0][spots]
            return ((states if probe is None else probe)[None],)

        hook = None if self._layer is None else self._layer.register_forward_pre_hook(before)
        try:
            logits = self._model(**inputs).logits
        finally:
            if hook is not None:
                hook.remove()
        return states, logits[spots] if states is None else logits[0]

    @cached_property
    def _weight(self) -> Any:
        """Centred in bfloat16, which would round GPT-2's logits of about -100 to halves."""
        weight = self._layer.weight
        return weight if weight.element_size() > 2 else weight - weight.mean(0)

    def _in_slices(self, states: Any, owners: Any, tokens: Any) -> tuple[Any, Any]:
        """The logit of each token after its owner's state, and each state's log of the sum."""
        import torch

        weight, bias = self._weight, self._layer.bias
        size, sums = max(_LOGITS_PER_SLICE // len(states), 1), []
        chosen = torch.empty(len(tokens), dtype=torch.float32)
        for first in range(0, len(weight), size):
            words = slice(first, first + size)
            logits = torch.nn.functional.linear(
                states, weight[words], None if bias is None else bias[words]
            ).float()
            inside = (tokens // size == first // size).nonzero()[:, 0]
            chosen[inside] = logits[owners[inside], tokens[inside] - first]
            sums.append(logits.logsumexp(1))
        return chosen, torch.stack(sums).logsumexp(0)
