"""The settings and columns that `neural-lm` and `neural-mt` share."""

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rerank import Feature, NBestLists, PluginError, RerankError
from rerank.models.pretrained import Checkpoint, Dtype, Scored
from rerank.plugins.api import FALLBACK
from rerank.runtime.arrays import Array
from rerank.runtime.progress import log


@dataclass
class NeuralFeature(Feature):
    """It has no `fit`: the model is loaded by the first `score`, and is never stored."""

    model: str
    """A folder, or else a name on the Hugging Face hub."""
    revision: str | None = None
    """The hub's branch, tag or commit."""
    device: str = "auto"
    dtype: Dtype = "auto"
    """By default float32 on a CPU, and the model's own elsewhere."""
    batch_tokens: int = 4096
    max_tokens: int | None = None
    """The longest sequence that the model is shown; by default, the longest it can take."""

    per_string = True

    def __post_init__(self) -> None:
        if not self.model:
            raise ValueError("model must be a folder or a name on the hub")
        if self.batch_tokens < 1 or (self.max_tokens is not None and self.max_tokens < 8):
            raise ValueError("batch_tokens must be 1 or more, and max_tokens 8 or more")
        self._place: str | Path = self.model

    def locate(self, folder: Path) -> list[Path]:
        written = Path(self.model)
        is_path = self.model[0] in ".~" or written.is_absolute() or len(written.parts) > 2
        path = folder / written.expanduser()
        # transformers would take a namesake in the current folder for the hub's model.
        if is_path or path.is_dir() or written.is_dir():
            self._place = path
            return [path]
        return []

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self._place, self.revision, self.device, self.dtype, self.max_tokens)

    @abstractmethod
    def run_model(self, lists: NBestLists) -> Scored: ...

    def score(self, lists: NBestLists) -> dict[str, Array]:
        try:
            scored = self.run_model(lists)
        except RerankError as error:
            # The fault lies in the settings or the model, so no line of ours is named.
            raise PluginError(error.cause, error.file) from None
        if scored.too_long.any():
            log.warning(
                "%s: %d of %d hypotheses are too long for %s, and were scored in pieces",
                *(self.name, scored.too_long.sum(), len(scored.total), self.model),
            )
        return {
            "total": scored.total,
            "mean": scored.total / np.maximum(scored.tokens, 1),
            "tokens": scored.tokens,
            FALLBACK: scored.too_long,
        }
