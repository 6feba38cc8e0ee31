"""The kinds of decoder that an experiment can name. A new one takes one entry in `DECODERS`."""

import pkgutil
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

from rerank.baseline_decoder.common.settings import DecoderSettings

if TYPE_CHECKING:
    from rerank.baseline_decoder.common.trainer import Trainer


class Kind(NamedTuple):
    models: tuple[str, ...]
    """The values of `[decoder] model` that choose it."""
    settings: str
    """Its `DecoderSettings`, which every experiment imports."""
    trainer: str
    """Its `Trainer`, which is imported only to decode."""


DECODERS = [
    Kind(
        ("hiero", "filtered", "string-to-dependency", "dependency-to-dependency"),
        "hiero.settings:HieroSettings",
        "hiero.trainer:HieroTrainer",
    ),
    Kind(("phrase",), "phrase.settings:PhraseSettings", "phrase.trainer:PhraseTrainer"),
]

_KINDS = {model: kind for kind in DECODERS for model in kind.models}


def _imported(name: str) -> Any:
    return pkgutil.resolve_name(f"rerank.baseline_decoder.{name}")


if TYPE_CHECKING:
    DecoderSection = DecoderSettings
else:

    class DecoderSection(*(_imported(kind.settings) for kind in DECODERS)):
        """The keys of all decoders, so that one file can switch between them by `model` alone."""

        model: Literal[tuple(_KINDS)] = "hiero"


def trainer_class(model: str) -> "type[Trainer[Any]]":
    return cast("type[Trainer[Any]]", _imported(_KINDS[model].trainer))
