"""A tuned combination of features, saved so that it can rerank lists that have no references.

The folder holds `reranker.json`, the fitted models, and copies of the user's plugin files. Loading
it runs those files, as running them by hand would.
"""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rerank import storage
from rerank.arrays import Array
from rerank.bitext import Bitext
from rerank.errors import RerankError
from rerank.files import PathLike, atomic_write, read_lines, write_lines
from rerank.fingerprint import imported_files, is_ours
from rerank.lists import NBestLists
from rerank.plugins import scoring
from rerank.plugins.api import Feature, UnmetNeedError
from rerank.plugins.plugin import Definition, Plugin
from rerank.plugins.registry import load
from rerank.weights import Weights, choose, matched_weights, read_weights

FORMAT_VERSION = 1
INDEX = "reranker.json"


@dataclass(frozen=True)
class Reranker:
    weights: Weights
    features: list[tuple[Plugin, Feature]]
    file: str | None = None

    def choose(self, lists: NBestLists) -> Array:
        """The best row of each list."""
        added = tuple(f"+{plugin.label}" for plugin, _ in self.features)
        own = {name: weight for name, weight in self.weights.items() if not name.startswith(added)}
        weights = {name: weight for name, weight in self.weights.items() if name not in own}
        weights |= matched_weights(lists, own, self.file)
        extra: scoring.Columns = {}
        for plugin, feature in self.features:
            try:
                scoring.check_needs(plugin.needs(), lists, has_training_text=True)
                extra |= scoring.column_names(plugin.label, scoring.score(plugin, feature, lists))
            except UnmetNeedError as error:
                hint = "; give it with --source" if lists.source is None else ""
                raise RerankError(f"{plugin.label} {error.cause}{hint}", self.file) from None
        return choose(lists, weights, extra)

    def rerank(self, lists: NBestLists) -> list[str]:
        """The new 1-best of each sentence."""
        return lists.texts(self.choose(lists))

    def save(self, folder: PathLike, training_text: Callable[[Plugin], Bitext | None]) -> None:
        """Replace what `folder` holds. An unstorable model is saved as its training text."""
        folder = Path(folder)
        # The index goes last and names new files, so an interrupted save leaves the old one whole.
        parts = f"parts-{secrets.token_hex(4)}"
        entries = [
            _save_feature(plugin, feature, folder, f"{parts}/{number}", training_text)
            for number, (plugin, feature) in enumerate(self.features, 1)
        ]
        index = {"format": "rerank-reranker", "version": FORMAT_VERSION, "features": entries}
        write_lines(
            folder / INDEX, [json.dumps(index | {"weights": self.weights}, indent=2, default=str)]
        )
        for old in folder.glob("parts-????????"):
            if old.name != parts:
                shutil.rmtree(old, ignore_errors=True)

    @classmethod
    def load(cls, path: PathLike, live: Sequence[Definition] = ()) -> "Reranker":
        """A saved folder, or a plain weights file. `live` supplies features that had no file."""
        file = Path(path, INDEX) if Path(path).is_dir() else Path(path)
        weights = read_weights(file)
        if file.name != INDEX:
            return cls(weights, [], str(file))
        try:
            entries = json.loads("\n".join(read_lines(file)))["features"]
            return cls(weights, [_load_feature(e, file, live) for e in entries], str(file))
        except (KeyError, TypeError) as error:
            raise RerankError(f"damaged: {error!r}", file) from None


def _save_feature(
    plugin: Plugin,
    feature: Feature,
    folder: Path,
    part: str,
    training_text: Callable[[Plugin], Bitext | None],
) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "name": plugin.name,
        "label": plugin.label,
        "file": None,
        "model": None,
    }
    entry["live"], entry["settings"] = plugin.code is None, dict(plugin.settings)
    if plugin.file:
        root = plugin.file.parent
        entry["file"] = f"{part}/{plugin.file.name}"
        for file in imported_files(plugin.file):
            if file == plugin.file or (not is_ours(file) and file.is_relative_to(root)):
                with atomic_write(folder / part / file.relative_to(root)) as stream:
                    stream.write(file.read_bytes())
    entry["folder"] = os.path.relpath(plugin.folder.resolve(), folder.resolve())
    if plugin.learns:
        entry["model"] = f"{part}/model.npz"
        try:
            storage.save(folder / entry["model"], {"state": scoring.state_of(feature)})
        except storage.NotStorableError:
            storage.save(folder / entry["model"], {"train": training_text(plugin)})
    return entry


def _load_feature(
    entry: dict[str, Any], index: Path, live: Sequence[Definition]
) -> tuple[Plugin, Feature]:
    found = [Plugin(definition) for definition in live]
    if not entry["live"]:
        found = load(index.parent / entry["file"] if entry["file"] else entry["name"])
    for item in found:
        if item.name == entry["name"]:
            plugin = replace(
                item, settings=entry["settings"], folder=index.parent / entry["folder"]
            )
            if not entry["model"]:
                return plugin, plugin.create()
            model = storage.load(index.parent / entry["model"], dict)
            if "state" in model:
                return plugin, scoring.restore(plugin, model["state"])
            return plugin, scoring.fit(plugin, model["train"])
    cause = f"the feature '{entry['name']}' has no file; pass it to Reranker.load as `live`"
    raise RerankError(cause, index)
