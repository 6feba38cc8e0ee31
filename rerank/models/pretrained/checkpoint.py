"""Loading a model and its tokeniser, from a folder or the hub. No code of theirs is ever run."""

import importlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rerank.models.pretrained.hub import commit_of, missing_extra
from rerank.runtime import progress
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, some

Dtype = Literal["auto", "float32", "bfloat16", "float16"]

# For a model that states no limit. Attention takes memory in the square of the length.
_DEFAULT_TOKENS = 4096
# T5's positions are relative, so it runs on any length, but it was trained on this.
_T5_TOKENS = 512
# A tokeniser that has no limit states a huge one.
_NO_LIMIT = 1 << 24
# An Egyptian hieroglyph and a Linear B sign: only a tokeniser that spells in bytes has them.
_STRANGE_TEXT = "\U00013000 \U00010000"
_OWN_CODE = "it comes with code of its own, which is never run"


@dataclass(frozen=True)
class Checkpoint:
    """Each part is loaded when it is first asked for, so that mistakes show before the weights."""

    name: str | Path
    """A name on the hub, or a folder."""
    revision: str | None = None
    device: str = "auto"
    dtype: Dtype = "auto"
    max_tokens: int | None = None
    weights: Mapping[str, Array] | None = None
    """Those of a fine-tuned model, which take the place of the published ones."""

    @cached_property
    def commit(self) -> str | None:
        """All parts are loaded from this one. A folder has none."""
        if isinstance(self.name, Path) or Path(self.name).is_dir():
            return None
        return commit_of(self.name, self.revision)

    @cached_property
    def config(self) -> Any:
        if isinstance(self.name, Path) and not (self.name / "config.json").is_file():
            what = "it has no config.json" if self.name.is_dir() else "there is no such folder"
            raise RerankError(f"not a Hugging Face model: {what}", self.name)
        config = self._load("AutoConfig")
        self._refuse_own_code(getattr(config, "auto_map", None))
        return config

    @cached_property
    def tokenizer(self) -> Any:
        tokenizer = self._load("AutoTokenizer")
        self._refuse_own_code(tokenizer.init_kwargs.get("auto_map"))
        # Given no files, transformers makes a tokeniser that has only its special tokens.
        if len(tokenizer) <= len(tokenizer.all_special_ids) + 1:
            raise RerankError(f"{self.name} has no tokeniser; save one beside the model")
        return tokenizer

    @cached_property
    def model(self) -> Any:
        """With the head that predicts the next token."""
        return self.load_model(
            "AutoModelForSeq2SeqLM" if self.is_seq2seq else "AutoModelForCausalLM"
        )

    @cached_property
    def torch_device(self) -> Any:
        return _device(self.device)

    def load_model(self, kind: str) -> Any:
        """`kind` is one of transformers' auto classes."""
        _, device = self.config, self.torch_device
        with progress.task(f"Loading {self.name} on {device}"):
            if self.weights is None:
                return self._complete(kind, self._dtype).to(device).eval()
            model, torch = self.load_for_training(self._dtype), library("torch")
            for name, parameter in model.named_parameters():
                parameter.data.copy_(torch.tensor(self.weights[name]))
            return model.to(device).eval()

    def load_for_training(self, dtype: str = "float32") -> Any:
        """A causal model, or an encoder under a layer with one output, which may be new."""
        if self.is_seq2seq:
            raise RerankError(f"{self.name} is neither an encoder alone nor a causal model")
        if not self.is_masked:
            return self._complete("AutoModelForCausalLM", dtype)
        head = {"num_labels": 1, "ignore_mismatched_sizes": True}
        return self._load("AutoModelForSequenceClassification", dtype=dtype, **head)

    def load_embedder(self) -> Any:
        """A `SentenceTransformer`."""
        *_, device = self.config, self.tokenizer, self.torch_device
        with progress.task(f"Loading {self.name} on {device}"):
            options = {"device": str(device), "model_kwargs": {"dtype": self._dtype}}
            model = self._call(library("sentence_transformers").SentenceTransformer, **options)
            # That library does not say which weights it made up. BERT's pooler serves its
            # next-sentence task, and many embedders are saved without it.
            self._complete(type(model.transformers_model).__name__, "auto", unused=("pooler.",))
        return model

    @property
    def _dtype(self) -> str:
        return "float32" if self.dtype == "auto" and self.torch_device.type == "cpu" else self.dtype

    def _complete(self, kind: str, dtype: str, unused: tuple[str, ...] = ()) -> Any:
        """The model, if the files have all its weights but those named `unused...`."""
        model, facts = self._load(kind, dtype=dtype, output_loading_info=True)
        if missing := sorted(key for key in facts["missing_keys"] if not key.startswith(unused)):
            raise RerankError(
                f"{self.name} lacks {counted(len(missing), 'weight')} of a {type(model).__name__}, "
                f"which would be random: {some(missing, 3)}"
            )
        return model

    @property
    def is_seq2seq(self) -> bool:
        return bool(self.config.is_encoder_decoder)

    @property
    def is_masked(self) -> bool:
        """Whether it sees the words to the right, as BERT does, though it loads as a causal one."""
        can_be = type(self.config) in library().MODEL_FOR_MASKED_LM_MAPPING
        return can_be and not self.is_seq2seq and not getattr(self.config, "is_decoder", False)

    @cached_property
    def limit(self) -> int:
        """The most tokens in one sequence. `max_tokens` can raise it, unless positions run out."""
        return min(self.max_tokens or self.trained_length, self._positions or _NO_LIMIT)

    @cached_property
    def trained_length(self) -> int:
        """The longest sequence that the model was trained on, as far as its files tell."""
        if self._positions:
            return self._positions
        config, stated = self.config.get_text_config(), self.tokenizer.model_max_length
        usual = _T5_TOKENS if hasattr(config, "relative_attention_num_buckets") else _DEFAULT_TOKENS
        return int(
            getattr(config, "n_positions", None) or (stated if stated < _NO_LIMIT else usual)
        )

    @cached_property
    def _positions(self) -> int:
        config = self.config.get_text_config()
        positions = max(getattr(config, "max_position_embeddings", None) or 0, 0)
        # RoBERTa and its kin number their positions from after the pad token's id, which is 1.
        return positions - 2 if self.is_masked and positions % 64 == 2 else positions

    def warn_of_lengths(self, lengths: Array, limit: int, fate: str) -> None:
        """Count the texts that are over `limit`, and those under it that the model never met."""
        warn, most = progress.log.warning, self.trained_length
        if count := np.count_nonzero(lengths > limit):
            cause = "%d of %d texts are too long for %s, at over %d tokens, and %s"
            warn(cause, count, len(lengths), self.name, limit, fate)
        if count := np.count_nonzero((most < lengths) & (lengths <= limit)):
            cause = "%d of %d texts are longer than the %d tokens that %s was trained on"
            warn(cause, count, len(lengths), most, self.name)

    def count_unknown(self, texts: Sequence[Sequence[int]]) -> Array | None:
        """Each text's unknown tokens, with a warning; None if the tokeniser never writes one."""
        token = self.tokenizer.unk_token_id
        if token not in self.tokenizer(_STRANGE_TEXT, add_special_tokens=False)["input_ids"]:
            return None
        counts = np.array([ids.count(token) for ids in texts])
        if counts.any():
            progress.log.warning(
                "%s cannot spell part of %d of %d texts, and reads %s in its place; "
                "one of those can stand for a whole sentence, so their scores say little",
                *(self.name, np.count_nonzero(counts), len(counts)),
                counted(int(counts.sum()), "unknown token"),
            )
        return counts

    def _refuse_own_code(self, auto_map: object) -> None:
        """Where it knows the model's type, transformers would run its own class instead."""
        if auto_map:
            raise RerankError(f"cannot load {self.name}: {_OWN_CODE}")

    def _load(self, kind: str, **options: Any) -> Any:
        return self._call(getattr(library(), kind).from_pretrained, **options)

    def _call(self, loader: Callable[..., Any], **options: Any) -> Any:
        commit = self.commit
        try:
            with quietly():
                return loader(str(self.name), revision=commit, trust_remote_code=False, **options)
        except Exception as error:  # Each file format has exceptions of its own.
            cause = " ".join(str(error).split())[:400]
            if "trust_remote_code" in str(error):
                cause = _OWN_CODE
            elif "ignore_mismatched_sizes" in str(error):
                cause = "its weights do not have the sizes that its config.json gives"
            where = ", which is no folder, from the hub" if commit else ""
            raise RerankError(f"cannot load {self.name}{where}: {cause}") from None


def library(name: str = "transformers") -> Any:
    try:
        import torch  # noqa: F401  (transformers imports without it, and fails later)

        return importlib.import_module(name)
    except ImportError as error:
        raise missing_extra(error) from None


@contextmanager
def quietly() -> Iterator[None]:
    """Bars are for a download that someone is watching, and missing weights get our own message."""
    logging = library().utils.logging
    hide = logging.is_progress_bar_enabled() and not sys.stderr.isatty()
    if hide:
        logging.disable_progress_bar()
    level = logging.get_verbosity()
    logging.set_verbosity_error()
    try:
        yield
    finally:
        logging.set_verbosity(level)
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
