"""A tuned combination of features, saved so that it can rerank lists that have no references.

The folder holds `reranker.json`, the fitted models with the aligner and annotators that they need,
and copies of the user's plugin files. Loading it runs those files, as running them by hand would.
"""

import json
import math
import os
import secrets
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rerank.data.lists import NEW, NBestLists
from rerank.data.pruning import top_rows
from rerank.data.subwords import check_marks
from rerank.data.weights import Weights, best_rows, matched_weights, model_scores
from rerank.expansion import Expander
from rerank.expansion.defaults import MOST_NEW
from rerank.formats.common.json_lines import parse_json
from rerank.formats.reader import without_marks
from rerank.formats.weights import read_weights
from rerank.plugins import fitting, scoring
from rerank.plugins.api import Feature, UnmetNeedError
from rerank.plugins.needs import Supplies
from rerank.plugins.plugin import Definition, Plugin
from rerank.plugins.registry import load, parse_spec
from rerank.runtime import storage
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, some
from rerank.runtime.files import PathLike, atomic_write, read_lines, write_lines

# A cascade needs version 2, and expansion 3. Any other is written as 1, which every release reads.
FORMAT_VERSION = 3
INDEX = "reranker.json"


@dataclass(frozen=True)
class FirstStage:
    """What cuts the lists of a cascade before its costly features score them."""

    weights: Weights
    features: int
    """How many of the reranker's features, from the first, are its own."""
    top: int
    """The distinct strings of a list that it keeps."""


@dataclass(frozen=True)
class Reranker:
    """A saved combination of features, which reranks new lists without references.

    A bake-off saves one in the folder `combination` of its work folder. Get it with `load`.

    Example:
        >>> from rerank.experiments import Reranker, decode
        >>> lists = decode("rerank-demo").lists
        >>> reranker = Reranker.load("rerank-demo/experiment.work/combination")
        >>> len(reranker.rerank(lists)) == len(lists)
        True
    """

    weights: Weights
    """The weights by name. The names of added features start with a plus."""
    features: list[tuple[Plugin, Feature]]
    """Each added feature, fitted, beside the record of where it came from."""
    file: str | None = None
    """The file that it was loaded from."""
    supplies: Supplies = field(default_factory=Supplies)
    """The aligner and the annotators that the features need."""
    remove: Sequence[str] = ()
    """The marks that were removed from the lists that it was tuned on, and so from others too."""
    first: FirstStage | None = None
    """For a cascade, the first stage, which cuts the lists before the costly features run."""
    expander: Expander | None = None
    """The settings by which it expands lists, if it was tuned on expanded ones."""

    def prepared(self, lists: NBestLists) -> NBestLists:
        """The lists as it ranks them: with its marks removed, and expanded if its own were.

        Args:
            lists: New lists.
        """
        lists = without_marks(lists, self.remove)
        return self.expander.expand(lists) if self.expander else lists

    def choose(self, lists: NBestLists) -> Array:
        """The best row of each list, counted over all hypotheses.

        Args:
            lists: New lists. If the reranker expands lists, they must come from `prepared`.
        """
        if self.expander and NEW not in lists.all_names:
            cause = "it chooses among new candidates too; use `rerank`, or give it `prepared` lists"
            raise RerankError(cause, self.file)
        kept, rows, _, scores = self._scored(without_marks(lists, self.remove))
        return rows.take(best_rows(scores, kept.offsets))

    def reranked(self, lists: NBestLists, top: int | None = None) -> tuple[NBestLists, Array]:
        """Sort whole lists by their new totals.

        Args:
            lists: New lists.
            top: The number of hypotheses to keep in each list; by default, all. A cascade keeps
                only those that reach its second stage.

        Returns:
            The lists in their new order, with the added features and the new totals, and the row
            that each hypothesis had in the `prepared` lists.
        """
        lists, old_rows, extra, scores = self._scored(self.prepared(lists))
        rows = np.lexsort((-scores, lists.sentence_numbers()))[lists.ranks() < (top or np.inf)]
        taken = {name: values.take(rows) for name, values in extra.items()}
        return replace(scoring.joined(lists.take(rows), taken), scores=scores[rows]), old_rows[rows]

    def _scored(self, lists: NBestLists) -> tuple[NBestLists, Array, scoring.Columns, Array]:
        """The lists that are left, their old rows, their added columns and their new totals."""
        rows, count = np.arange(len(lists.hypotheses)), self.first.features if self.first else 0
        lists, extra = self._columns(lists, self.features[:count])
        if self.first:
            rows = top_rows(lists, self._totals(lists, self.first.weights, extra), self.first.top)
            lists, extra = lists.take(rows), {name: v.take(rows) for name, v in extra.items()}
        lists, more = self._columns(lists, self.features[count:])
        return lists, rows, extra | more, self._totals(lists, self.weights, extra | more)

    def _columns(
        self, lists: NBestLists, features: Sequence[tuple[Plugin, Feature]]
    ) -> tuple[NBestLists, scoring.Columns]:
        """The lists with all that the features need, and the features' columns."""
        extra: scoring.Columns = {}
        for plugin, feature in features:
            try:
                lists = self.supplies.complete(lists, plugin.needs)
                columns = scoring.score(plugin, feature, lists, "new")
            except UnmetNeedError as error:
                hint = "; give it with --source" if lists.source is None else ""
                raise RerankError(f"{plugin.label} {error.cause}{hint}", self.file) from None
            extra |= scoring.column_names(plugin.label, columns)
        return lists, extra

    def _totals(self, lists: NBestLists, weights: Weights, extra: scoring.Columns) -> Array:
        added = tuple(f"+{plugin.label}" for plugin, _ in self.features)
        of_features = {name: weight for name, weight in weights.items() if name.startswith(added)}
        of_lists = {name: weight for name, weight in weights.items() if name not in of_features}
        return model_scores(lists, of_features | matched_weights(lists, of_lists, self.file), extra)

    def with_settings(self, specs: Iterable[str]) -> "Reranker":
        """A copy with some features' settings changed. A trained feature's settings cannot change.

        Args:
            specs: Feature names with settings, as in `external:new=FILE`. Paths are relative to the
                current folder.
        """
        features = list(self.features)
        for spec in specs:
            name, _, settings = parse_spec(spec)
            places = [i for i, (plugin, _) in enumerate(features) if plugin.name == name]
            if len(places) != 1:
                names = some(plugin.label for plugin, _ in features) or "none"
                raise RerankError(f"'{name}' is not just one of its features: {names}", self.file)
            plugin, _ = features[places[0]]
            if plugin.learns:
                raise RerankError(f"{name} was trained with its settings, so they stay", self.file)
            for key, value in settings.items():
                # Unlike Path.exists, this takes any string for no file, however long.
                settings[key] = str(Path(value).absolute()) if os.path.exists(value) else value  # noqa: PTH110
            # The plugin stays, since the weights go by its label.
            changed = replace(plugin, settings={**plugin.settings, **settings})
            features[places[0]] = plugin, changed.create()
        return replace(self, features=features)

    def rerank(self, lists: NBestLists) -> list[str]:
        """The text of the new 1-best of each sentence.

        Args:
            lists: New lists from the system that it was tuned on, with their source text if a
                feature reads that.
        """
        lists = self.prepared(lists)
        return lists.texts(replace(self, remove=()).choose(lists))

    def with_parses(self, target: Sequence[PathLike], source: Sequence[PathLike]) -> "Reranker":
        """A copy that takes the syntax of some sentences from CoNLL-U or Penn bracket files.

        Args:
            target: The files with parses of hypotheses.
            source: The files with parses of source sentences.
        """
        from rerank.models.syntax.given import GivenParses

        annotators: dict[str, Any] = {
            side: GivenParses.read(
                files, getattr(self.supplies, f"{side}_head_rules"), getattr(self.supplies, side)
            )
            for side, files in (("target", target), ("source", source))
            if files
        }
        return replace(self, supplies=replace(self.supplies, **annotators))

    @classmethod
    def load(cls, path: PathLike, live: Sequence[Definition] = ()) -> "Reranker":
        """Load a saved reranker. This runs the plugin files that were saved with it.

        Args:
            path: The saved folder, or a plain weights file.
            live: The features that had no file, such as those defined in a notebook.
        """
        file = Path(path, INDEX) if Path(path).is_dir() else Path(path)
        if file.name != INDEX:
            return cls(read_weights(file), [], str(file))
        index = parse_json("\n".join(read_lines(file)), str(file))
        try:
            storage.check_version(index.get("version", 1), FORMAT_VERSION, file)
            features = [_load_feature(entry, file, live) for entry in index["features"]]
            remove, weights = check_marks(index.get("remove", ())), _checked(index["weights"], file)
            first = _first_stage(index["first_stage"], file) if "first_stage" in index else None
            expander = _expander(index["expand"], file) if "expand" in index else None
            if not index.get("supplies"):
                return cls(weights, features, str(file), Supplies(), remove, first, expander)
            supplies = storage.load(file.parent / index["supplies"], Supplies)
            supplies = supplies.relocated(
                lambda path: os.path.normpath(file.parent.resolve() / path)
            )
            return cls(weights, features, str(file), supplies, remove, first, expander)
        except (KeyError, TypeError, AttributeError) as error:
            raise RerankError(f"damaged: {error!r}", file) from None


def save_reranker(
    folder: Path,
    weights: Weights,
    features: Sequence[tuple[Plugin, dict[str, Any] | None]],
    supplies: Supplies | None = None,
    remove: Sequence[str] = (),
    first: FirstStage | None = None,
    expander: Expander | None = None,
) -> None:
    """Replace what `folder` holds. Each plugin comes with its `Workspace.model`."""
    # The index goes last and names new files, so an interrupted save leaves the old one whole.
    parts = f"parts-{secrets.token_hex(4)}"
    entries = [
        _save_feature(plugin, model, folder, f"{parts}/{number}")
        for number, (plugin, model) in enumerate(features, 1)
    ]
    version = 3 if expander else 2 if first else 1
    index = {"format": "rerank-reranker", "version": version, "features": entries}
    index |= {"first_stage": vars(first)} if first else {}
    index |= {"expand": vars(expander)} if expander else {}
    index |= {"remove": list(remove)} if remove else {}
    if supplies is not None and supplies != Supplies():
        relative = supplies.relocated(lambda path: os.path.relpath(path, folder.resolve()))
        storage.save(folder / parts / "supplies.npz", relative)
        index["supplies"] = f"{parts}/supplies.npz"
    write_lines(folder / INDEX, [json.dumps(index | {"weights": weights}, indent=2, default=str)])
    for old in folder.glob("parts-????????"):
        if old.name != parts:
            shutil.rmtree(old, ignore_errors=True)


def _save_feature(
    plugin: Plugin, model: dict[str, Any] | None, folder: Path, part: str
) -> dict[str, Any]:
    if bundle := plugin.bundle():
        for name in bundle.hashes:
            with atomic_write(folder / part / name) as stream:
                if name in bundle.contents:
                    stream.write(bundle.contents[name])
                else:
                    with (bundle.home / name).open("rb") as source:
                        shutil.copyfileobj(source, stream)
    if model:
        storage.save(folder / f"{part}.npz", model)
    return {
        "name": plugin.name,
        "label": plugin.label,
        "file": plugin.file and f"{part}/{plugin.file.name}",
        "model": model and f"{part}.npz",
        "live": plugin.code is None,
        "settings": dict(plugin.settings),
        "folder": os.path.relpath(plugin.folder.resolve(), folder.resolve()),
        **({"versions": versions} if (versions := plugin.versions()) else {}),
    }


def _checked(weights: dict[str, Any], index: Path) -> Weights:
    for name, value in weights.items():
        if type(value) not in (int, float) or not math.isfinite(value):
            raise RerankError(f"the weight of '{name}' is '{value}', no finite number", index)
    if not weights:
        raise RerankError("it holds no weights", index)
    return weights


def _first_stage(entry: dict[str, Any], index: Path) -> FirstStage:
    first = FirstStage(_checked(entry["weights"], index), entry["features"], entry["top"])
    if {type(first.features), type(first.top)} != {int} or first.features < 0 or first.top < 1:
        raise RerankError("damaged: the first stage's top and features must be counts", index)
    return first


def _expander(entry: dict[str, Any], index: Path) -> Expander:
    kinds = [type(entry[key]) for key in ("count", "lowercase", "systems")]
    if kinds != [int, bool, list] or not 0 <= entry["count"] <= MOST_NEW:
        raise RerankError("damaged: expand needs a count, lowercase and a list of systems", index)
    return Expander(**entry)


def _load_feature(
    entry: dict[str, Any], index: Path, live: Sequence[Definition]
) -> tuple[Plugin, Feature]:
    found = [Plugin(definition) for definition in live]
    if not entry["live"]:
        found = load(index.parent / entry["file"] if entry["file"] else entry["name"])
    for item in found:
        if item.name == entry["name"]:
            folder, pinned = index.parent / entry["folder"], dict(entry.get("versions", {}))
            plugin = replace(item, settings=entry["settings"], folder=folder, pinned=pinned)
            if not entry["model"]:
                return plugin, plugin.create()
            model = storage.load(index.parent / entry["model"], dict)
            if "state" in model:
                return plugin, fitting.restore(plugin, model["state"])
            return plugin, fitting.fit(plugin, model["train"])
    cause = f"the feature '{entry['name']}' has no file; pass it to Reranker.load as `live`"
    raise RerankError(cause, index)
