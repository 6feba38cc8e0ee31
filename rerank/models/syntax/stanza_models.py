"""Finding Stanza's model files: in a folder, or in Stanza's own store of downloads.

Every file is then given to Stanza by its path. Left to look for itself, it asks the network at each
start, and falls back on files that no fingerprint of ours would cover.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from rerank.runtime import progress
from rerank.runtime.errors import RerankError, some

_LANGUAGE_CODE = re.compile(r"[a-z]{2,3}|zh-han[st]", re.IGNORECASE)
# By the name of the folder that `stanza.download` puts each kind in: how its trainer ends the
# file's name, and what messages call it.
_KINDS = {
    "pos": ("_tagger.pt", "tagger"),
    "lemma": ("_lemmatizer.pt", "lemmatiser"),
    "depparse": ("_parser.pt", "dependency parser"),
    "constituency": ("_constituency.pt", "constituency parser"),
    "pretrain": ("[._]pretrain.pt", "word embedding"),
    "forward_charlm": ("_forward_charlm.pt", "forward character model"),
    "backward_charlm": ("_backward_charlm.pt", "backward character model"),
}
_PROCESSORS = ("pos", "lemma", "depparse", "constituency")
# What a network reads beside its own file, and the trainers' option for each.
_INPUTS = {
    "pretrain": "wordvec_pretrain_file",
    "forward_charlm": "charlm_forward_file",
    "backward_charlm": "charlm_backward_file",
}


@dataclass(frozen=True)
class Model:
    """The files of one of Stanza's processors."""

    path: Path
    inputs: Mapping[str, Sequence[Path]]
    """The embeddings and character models that it may read, by kind."""
    listed: bool
    """Whether `inputs` comes from a resources.json, and so is just what it does read."""

    def files(self) -> Iterator[tuple[str, Path]]:
        """(kind, path) for all that its results can depend on."""
        yield "model", self.path
        yield from ((kind, path) for kind, paths in self.inputs.items() for path in paths)

    def chosen_files(self) -> dict[str, Path]:
        """Those of `files` that it was trained with, which may take reading the model."""
        if self.listed:
            return dict(self.files())
        used = _trained_with(read_model_file(self.path))
        return {"model": self.path} | {kind: self._choose(kind, used[kind]) for kind in used}

    def _choose(self, kind: str, saved_path: str) -> Path:
        # Read as a Windows path, which may have either slash.
        name, noun, paths = PureWindowsPath(saved_path).name, _KINDS[kind][1], self.inputs[kind]
        fitting = [path for path in paths if path.name == name] or paths
        if len(fitting) == 1:
            return fitting[0]
        cause = f"it was trained with a {noun}" + (f", {name}," if name else ",")
        if paths:
            cause += f" which could be any of {some(path.name for path in paths)}; keep only one"
        else:
            cause += f" which is missing; put it in a folder {kind}/ inside the model's folder"
        raise RerankError(cause, self.path)


def is_language_code(model: str) -> bool:
    """Told from the spelling alone, since a corpus often has a folder `en`: that one is `./en`."""
    return bool(_LANGUAGE_CODE.fullmatch(model))


def models_in_folder(folder: Path) -> dict[str, Model]:
    """By processor. Among several of a kind, a resources.json beside the folder decides."""
    if not folder.is_dir():
        cause = "not a folder" if folder.exists() else "there is no such folder"
        hint = "a Stanza model is a folder of .pt files, or a language code such as 'en'"
        raise RerankError(f"{cause}; {hint}", folder)
    whole = folder.resolve()
    listing = _read_listing(whole.parent, whole.name)[1]
    found = {kind: _candidates(whole, kind) for kind in _KINDS}
    if not found["pos"]:
        hint = "it must hold a *_tagger.pt or a pos/*.pt, as one language's folder does"
        raise RerankError(f"there is no Stanza tagger in it; {hint}", folder)
    models = {}
    for processor in _needed([name for name in _PROCESSORS if found[name]]):
        default = whole / processor / f"{_defaults(listing).get(processor)}.pt"
        path, *others = [default] if default in found[processor] else found[processor]
        if others:
            names = some(path.relative_to(whole) for path in found[processor])
            cause = f"it has more than one {_KINDS[processor][1]}: {names}; keep only one"
            raise RerankError(cause, folder)
        if path.parent.name == processor and path.stem in listing.get(processor, ()):
            models[processor] = _listed(whole, listing, processor, path.stem)
        else:
            models[processor] = Model(path, {kind: found[kind] for kind in _INPUTS}, listed=False)
    if missing := _missing(models):
        raise RerankError(f"its models need {some(missing)}; download them again", folder)
    return models


def models_of_language(code: str) -> dict[str, Model]:
    """Stanza's default package, by processor. The network is used only for what is absent."""
    import stanza
    from stanza.resources.common import DEFAULT_MODEL_DIR, download_resources_json

    home, code = Path(DEFAULT_MODEL_DIR), code.lower()
    if (models := _default_package(home, code)) and not _missing(models):
        return models
    hint = f"; for the folder of that name, write ./{code}" if Path(code).is_dir() else ""
    try:
        with progress.task(f"Downloading Stanza's models for '{code}'"):
            download_resources_json()
            if models := _default_package(home, code):
                # Not the whole package, much of which is for named entities and sentiment.
                wanted = {processor: model.path.stem for processor, model in models.items()}
                stanza.download(code, package=None, processors=wanted, download_json=False)
    except Exception as error:  # Each of Stanza's ways to download has errors of its own.
        raise RerankError(
            f"Stanza's models for '{code}' are not all in {home} and cannot be downloaded "
            f"({summary(error)}); with a network, run "
            f"python -c \"import stanza; stanza.download('{code}')\", "
            f"or give the path of a folder of models{hint}"
        ) from error
    if not models:
        raise RerankError(
            f"Stanza has no tagger for '{code}'; give one of the language codes in "
            f"{home / 'resources.json'}, or the path of a folder of models{hint}"
        )
    return models


def read_model_file(path: Path) -> dict[str, Any]:
    """As Stanza reads it: tensors and plain values only, so that no code in it is run."""
    import torch

    try:
        return dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # An unpickler can raise nearly anything.
        cause = "damaged, or not a model that this Stanza can read; download or train it again"
        raise RerankError(cause, path) from error


def summary(error: Exception) -> str:
    """Another library's error, short enough for a message of one line."""
    text = " ".join(f"{type(error).__name__}: {error}".split())
    return text if len(text) <= 200 else f"{text[:200]}..."


def _candidates(folder: Path, kind: str) -> list[Path]:
    # The trainers' own tree has pos/, depparse/, charlm/ and so on, with checkpoints beside the
    # models. So a file with a trainer's name goes before one that is only in the right place.
    places = [folder, *(folder / name for name in (*_KINDS, "charlm"))]
    named = [path for place in places for path in place.glob(f"[!.]*{_KINDS[kind][0]}")]
    placed = list((folder / kind).glob("[!.]*.pt"))
    return sorted({*named, *placed} if kind in _INPUTS else named or placed)


def _needed(processors: Sequence[str]) -> list[str]:
    """Only the dependency parser reads lemmas."""
    return [name for name in processors if name != "lemma" or "depparse" in processors]


def _read_listing(home: Path, language: str) -> tuple[str, dict[str, Any]]:
    """The language's own code, as `zh` is an alias, and its part of a resources.json, if any."""
    try:
        resources = json.loads((home / "resources.json").read_bytes())
        language = resources[language].get("alias", language)
        return language, dict(resources[language])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return language, {}


def _defaults(listing: Mapping[str, Any]) -> dict[str, str]:
    package = listing.get("packages", {}).get("default", {})
    return {
        name: package[name] for name in _PROCESSORS if package.get(name, "identity") != "identity"
    }


def _default_package(home: Path, code: str) -> dict[str, Model]:
    language, listing = _read_listing(home, code)
    defaults = _defaults(listing)
    processors = _needed(list(defaults)) if "pos" in defaults else []
    return {name: _listed(home / language, listing, name, defaults[name]) for name in processors}


def _listed(folder: Path, listing: Mapping[str, Any], processor: str, package: str) -> Model:
    needs = listing.get(processor, {}).get(package, {}).get("dependencies", ())
    inputs = {need["model"]: [folder / need["model"] / f"{need['package']}.pt"] for need in needs}
    return Model(folder / processor / f"{package}.pt", inputs, listed=True)


def _missing(models: Mapping[str, Model]) -> list[Path]:
    paths = {path for model in models.values() for _, path in model.files()}
    return sorted(path for path in paths if not path.is_file())


def _trained_with(saved: Mapping[str, Any]) -> dict[str, str]:
    """The kinds of input that a saved model reads, each with its path at the time, or ""."""
    # A constituency parser has its settings one level down, and always reads embeddings. So does
    # a lemmatiser that looks at the context.
    params = saved.get("params", saved)
    config = params.get("children_params", [params])[0].get("config", {})
    words = config.get("pretrain", "params" in saved or saved.get("contextual"))
    return {
        kind: str(config.get(option) or "")
        for kind, option in _INPUTS.items()
        if (words if kind == "pretrain" else config.get("charlm", config.get(option)))
    }
