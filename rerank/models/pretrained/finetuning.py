"""Training a pretrained model to rank the candidates of each list, with transformers' `Trainer`."""

import shutil
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rerank.models.pretrained.batching import padded
from rerank.models.pretrained.checkpoint import Checkpoint, library, quietly
from rerank.models.pretrained.examples import windows
from rerank.models.pretrained.prompts import Prompter
from rerank.runtime import progress
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError

SECONDS_BETWEEN_SAVES = 120
# A language model's log probabilities spread about three times as widely as tuned scores do.
_WEIGHT_OF_LOG_PROBABILITY = 0.3


class RankedList(NamedTuple):
    source: str | None
    texts: Sequence[str]
    gains: Array
    offsets: Array
    """The part of each candidate's score that is not the model's."""


@dataclass(frozen=True)
class FineTuner:
    checkpoint: Checkpoint
    epochs: float
    learning_rate: float
    lists_per_step: int
    seed: int
    end: str | None

    def train(self, lists: Sequence[RankedList], folder: Path | None) -> dict[str, Array]:
        """The new weights. Work that was cut short is taken up again from `folder`."""
        transformers, _ = library(), library("accelerate")
        transformers.set_seed(self.seed)
        model = self.checkpoint.load_for_training()
        scores = self._scores

        class Trainer(transformers.Trainer):  # type: ignore[misc, name-defined]
            def compute_loss(self, model: Any, inputs: Any, **_: Any) -> Any:
                batch = [lists[number] for number in inputs["numbers"].tolist()]
                return expected_loss(scores(model, batch), batch)

        with tempfile.TemporaryDirectory() as scratch, quietly():
            trainer = Trainer(
                model,
                self._arguments(folder or Path(scratch)),
                data_collator=lambda batch: {"numbers": library("torch").tensor(batch)},
                train_dataset=range(len(lists)),
            )
            trainer.remove_callback(transformers.PrinterCallback)
            # This file is written last, so a save that was killed has none.
            saves = list(folder.glob("checkpoint-*/trainer_state.json")) if folder else []
            last = max(saves, key=lambda path: path.stat().st_mtime_ns).parent if saves else None
            if last:
                progress.log.info("Resuming the training of %s.", self.checkpoint.name)
            with progress.task(f"Fine-tuning {self.checkpoint.name}", 100) as advance:
                trainer.add_callback(_watcher(advance, saves=folder is not None))
                trainer.train(resume_from_checkpoint=last and str(last))
        weights = {name: value.detach().cpu().numpy() for name, value in model.named_parameters()}
        if not all(np.isfinite(values).all() for values in weights.values()):
            raise RerankError("the training diverged; lower learning_rate")
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        return weights

    def _arguments(self, folder: Path) -> Any:
        import torch

        device, dtype = self.checkpoint.torch_device.type, self.checkpoint.dtype
        is_fast = dtype == "auto" and device == "cuda" and torch.cuda.is_bf16_supported()
        return library().TrainingArguments(
            folder,
            num_train_epochs=self.epochs,
            learning_rate=self.learning_rate,
            warmup_steps=0.1,
            per_device_train_batch_size=self.lists_per_step,
            seed=self.seed,
            use_cpu=device == "cpu",
            bf16=dtype == "bfloat16" or is_fast,
            fp16=dtype == "float16",
            save_strategy="no",
            save_total_limit=1,
            logging_strategy="no",
            report_to="none",
            disable_tqdm=True,
            remove_unused_columns=False,
            dataloader_pin_memory=False,
        )

    def _scores(self, model: Any, batch: Sequence[RankedList]) -> Any:
        import torch

        checkpoint, device = self.checkpoint, next(model.parameters()).device
        sources = [item.source for item in batch for _ in item.texts]
        texts = [text for item in batch for text in item.texts]
        if checkpoint.is_masked:
            sides = [texts] if sources[0] is None else [sources, texts]
            rows = checkpoint.tokenizer(*sides, truncation=True, max_length=checkpoint.limit)
            inputs = {key: padded(values, device)[0] for key, values in rows.items()}
            return model(**inputs).logits[:, 0].float()
        whole = self._prompter.examples([source or "" for source in sources], texts)
        examples = [next(windows(example, checkpoint.limit)) for example in whole]
        ids, mask = padded([e.context + e.scored for e in examples], device)
        starts = torch.tensor([len(e.context) for e in examples], device=device)
        is_scored = (torch.arange(ids.shape[1], device=device) >= starts[:, None]) * mask
        logits = model(input_ids=ids[:, :-1], attention_mask=mask[:, :-1], use_cache=False).logits
        costs = torch.nn.functional.cross_entropy(
            logits.flatten(0, 1).float(), ids[:, 1:].flatten(), reduction="none"
        )
        return -_WEIGHT_OF_LOG_PROBABILITY * (costs.view(len(ids), -1) * is_scored[:, 1:]).sum(1)

    @cached_property
    def _prompter(self) -> Prompter:
        return Prompter(self.checkpoint, chat=False, end=self.end)


def expected_loss(scores: Any, batch: Sequence[RankedList]) -> Any:
    """Minus the mean over the lists of the gain that a choice by softmax has in expectation."""
    parts = zip(scores.split([len(item.texts) for item in batch]), batch, strict=True)
    gains = [
        (own + own.new_tensor(item.offsets)).softmax(0) @ own.new_tensor(item.gains)
        for own, item in parts
    ]
    return -sum(gains) / len(batch)


def _watcher(advance: progress.Advance, saves: bool) -> Any:
    class Watcher(library().TrainerCallback):  # type: ignore[misc]
        saved, shown = time.monotonic(), 0

        def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
            done = 100 * state.global_step // state.max_steps
            advance(done - self.shown)
            self.shown = done
            if saves and time.monotonic() - self.saved >= SECONDS_BETWEEN_SAVES:
                control.should_save, self.saved = True, time.monotonic()

    return Watcher()
