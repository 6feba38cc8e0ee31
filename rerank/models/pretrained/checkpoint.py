"""Loading a model and its tokeniser, from a folder or the hub. No code of theirs is ever run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from rerank.runtime import progress
from rerank.runtime.errors import RerankError

Dtype = Literal["auto", "float32", "bfloat16", "float16"]

# For a model that states no limit. Attention takes memory in the square of the length.
_DEFAULT_TOKENS = 4096


@dataclass(frozen=True)
class Checkpoint:
    """Each part is loaded when it is first asked for, so that mistakes show before the weights."""

    name: str | Path
    """A name on the hub, or a folder."""
    revision: str | None = None
    device: str = "auto"
    dtype: Dtype = "auto"
    max_tokens: int | None = None

    @cached_property
    def config(self) -> Any:
        if isinstance(self.name, Path) and not (self.name / "config.json").is_file():
            what = "it has no config.json" if self.name.is_dir() else "there is no such folder"
            raise RerankError(f"not a Hugging Face model: {what}", self.name)
        return self._load("AutoConfig")

    @cached_property
    def tokenizer(self) -> Any:
        tokenizer = self._load("AutoTokenizer")
        # Given no files, transformers makes a tokeniser that has only its special tokens.
        if len(tokenizer) <= len(tokenizer.all_special_ids) + 1:
            raise RerankError(f"{self.name} has no tokeniser; save one beside the model")
        return tokenizer

    @cached_property
    def model(self) -> Any:
        kind = "AutoModelForSeq2SeqLM" if self.is_seq2seq else "AutoModelForCausalLM"
        device = _device(self.device)
        dtype = "float32" if self.dtype == "auto" and device.type == "cpu" else self.dtype
        with progress.task(f"Loading {self.name} on {device}"):
            return self._load(kind, dtype=dtype).to(device).eval()

    @property
    def is_seq2seq(self) -> bool:
        return bool(self.config.is_encoder_decoder)

    @property
    def is_masked(self) -> bool:
        """Whether it sees the words to the right, as BERT does, though it loads as a causal one."""
        can_be = type(self.config) in _transformers().MODEL_FOR_MASKED_LM_MAPPING
        return can_be and not self.is_seq2seq and not getattr(self.config, "is_decoder", False)

    @property
    def limit(self) -> int:
        """The most tokens in one sequence."""
        positions = getattr(self.config.get_text_config(), "max_position_embeddings", None) or 0
        if positions > 0:
            return min(positions, self.max_tokens or positions)
        return self.max_tokens or _DEFAULT_TOKENS

    def _load(self, kind: str, **options: Any) -> Any:
        loader = getattr(_transformers(), kind).from_pretrained
        try:
            with _without_bars():
                return loader(
                    str(self.name), revision=self.revision, trust_remote_code=False, **options
                )
        except Exception as error:  # Each file format has exceptions of its own.
            cause = " ".join(str(error).split())[:400]
            if "trust_remote_code" in str(error):
                cause = "it comes with code of its own, which is never run"
            where = "" if isinstance(self.name, Path) else ", which is no folder, from the hub"
            raise RerankError(f"cannot load {self.name}{where}: {cause}") from None


def _transformers() -> Any:
    try:
        import torch  # noqa: F401  (transformers imports without it, and fails later)
        import transformers
    except ImportError as error:
        hint = "install the extra with pip install '.[neural]'"
        raise RerankError(f"neural models need torch and transformers ({error}); {hint}") from None
    return transformers


@contextmanager
def _without_bars() -> Iterator[None]:
    """Bars are for a download that someone is watching, and not for a log."""
    logging = _transformers().utils.logging
    hide = logging.is_progress_bar_enabled() and not sys.stderr.isatty()
    if hide:
        logging.disable_progress_bar()
    try:
        yield
    finally:
        if hide:
            logging.enable_progress_bar()


def _device(name: str) -> Any:
    import torch

    if name == "auto":
        found = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
        name = next((kind for kind, is_there in found.items() if is_there), "cpu")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0]
        raise RerankError(f"cannot use the device '{name}': {cause}") from None
