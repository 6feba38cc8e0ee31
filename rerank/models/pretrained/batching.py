"""Running a model on padded batches that fit its memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerank.models.pretrained.examples import Example, Tokens
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log

# A model returns a number for each token and each word of its vocabulary. These bound how many a
# batch has, and how many of them are held in float32 at once.
_LOGITS_PER_BATCH = 1 << 28
_LOGITS_PER_SLICE = 1 << 22


@dataclass
class Batcher:
    budget: int
    """The most tokens in a batch, padding included. A longer sequence is a batch by itself."""

    @classmethod
    def for_model(cls, model: Any, budget: int) -> "Batcher":
        return cls(min(budget, _LOGITS_PER_BATCH // model.config.get_text_config().vocab_size))

    def run(self, lengths: Sequence[int], work: Callable[[list[int]], None]) -> None:
        """Call `work` on batches of indices, longest first, so that memory runs out at once."""
        order, done = np.argsort(np.negative(lengths), kind="stable").tolist(), 0
        while done < len(order):
            longest = lengths[order[done]]
            batch = order[done : done + max(self.budget // longest, 1)]
            if _fits(work, batch):
                done += len(batch)
            elif len(batch) > 1:
                self.budget = len(batch) * longest // 2
                log.warning("out of memory; batches now hold %d tokens", self.budget)
            else:
                hint = "lower max_tokens, or use a smaller dtype or another device"
                raise RerankError(f"out of memory on one sequence of {longest:,} tokens; {hint}")


def padded(rows: Sequence[Tokens], device: Any) -> tuple[Any, Any]:
    """Ids and their mask.

    Padding goes on the right, whatever the tokeniser prefers: there it moves no position and no
    scored token looks at it, so the model needs no pad token.
    """
    import torch

    lengths = np.array([len(row) for row in rows])
    mask = np.arange(lengths.max()) < lengths[:, None]
    ids = np.zeros(mask.shape, np.int64)
    ids[mask] = [token for row in rows for token in row]
    return torch.from_numpy(ids).to(device), torch.from_numpy(mask.astype(np.int64)).to(device)


def log_probabilities(logits: Any, examples: Sequence[Example]) -> Array:
    """Each example's total, from the logits of the last positions of their padded inputs."""
    import torch

    skipped = max(len(example.inputs) for example in examples) - logits.shape[1]
    wanted = [
        (row, place, token)
        for row, example in enumerate(examples)
        for place, token in enumerate(example.scored, len(example.context) - 1 - skipped)
    ]
    found, size = [], max(_LOGITS_PER_SLICE // logits.shape[2], 1)
    for part in torch.tensor(wanted, device=logits.device).split(size):
        rows, places, tokens = part.T
        found.append(logits[rows, places].float().log_softmax(1).gather(1, tokens[:, None]))
    values = torch.cat(found)[:, 0].cpu().numpy()
    if not np.isfinite(values).all() and logits.dtype == torch.float16:
        raise RerankError("the model overflows in float16; set dtype to bfloat16 or float32")
    return np.bincount([row for row, _, _ in wanted], values, len(examples))


def _fits(work: Callable[[list[int]], None], batch: list[int]) -> bool:
    import torch

    try:
        with torch.inference_mode():
            work(batch)
    except (RuntimeError, MemoryError) as error:
        # Only CUDA has an exception of its own for this.
        signs = ("out of memory", "can't allocate memory", "not enough memory")
        if isinstance(error, RuntimeError) and not any(sign in str(error) for sign in signs):
            raise
    else:
        return True
    # Only here, past the handler, has the traceback let go of the batch's tensors.
    torch.cuda.empty_cache()
    return False
