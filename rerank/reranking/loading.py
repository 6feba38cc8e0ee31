"""Reading a reranker's folder, of any version. This runs the code that was saved in it."""

import filecmp
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from rerank.data.answers import plugin_file, rule_of
from rerank.data.distinct import distinct
from rerank.data.fields import ANSWER
from rerank.data.subwords import check_marks
from rerank.expansion import Expander
from rerank.expansion.defaults import MOST_NEW
from rerank.formats.common.options import ReadOptions
from rerank.formats.gathering import Given
from rerank.formats.weights import order_in, read_weights
from rerank.plugins.bundle import Bundle
from rerank.plugins.loader import load_file
from rerank.plugins.migration import migrated
from rerank.plugins.needs import Supplies
from rerank.plugins.plugin import Plugin
from rerank.plugins.rankers import as_ranker
from rerank.plugins.registry import installed, load
from rerank.reranking.assurance import Assurance
from rerank.reranking.drift import Profile, Watch
from rerank.reranking.pipeline import FirstStage, Fitted, Learnt, Pipeline, changed, new_settings
from rerank.reranking.saved_index import index_of, read_index
from rerank.reranking.training import Lesson
from rerank.runtime import storage
from rerank.runtime.errors import RerankError, some, unknown
from rerank.runtime.files import PathLike
from rerank.tuning import FeatureTable, Model, Ranker
from rerank.tuning.model import WeightedSum

Entry = Mapping[str, Any]

_BUILT_IN = "rerank.features."


def load_pipeline(path: PathLike, live: Sequence[Any], settings: Iterable[str]) -> Pipeline:
    """From a folder, or from a plain weights file."""
    if (file := index_of(path)) is None:
        weights = Learnt(WeightedSum(read_weights(path)))
        return Pipeline(weights, file=os.fspath(path), order=order_in(path)).with_settings(settings)
    index = read_index(file)
    try:
        return _Loader(file, index, live).pipeline(settings)
    except (KeyError, TypeError, AttributeError) as error:
        raise RerankError(f"damaged: {error!r}", file) from error


def rehearse(pipeline: Pipeline) -> None:
    """Do on a made-up list what a first call would wait for: imports, kernels and indexes.

    The user's code, annotators and features that call on outside models are left alone.
    """
    choices = [{"message": {"content": text}} for text in ("A cat sat.", "a cat", "a cat")]
    given = Given([{"choices": choices}], source=["a cat"], fields={"score": [1.0, 0.0, 0.0]})
    lists = replace(given.gather(ReadOptions()).read.lists, omits_zeros=True)
    bare = replace(pipeline, supplies=replace(pipeline.supplies, source=None, target=None))
    for item in pipeline.features:
        if type(item.feature).__module__.startswith(_BUILT_IN) and item.plugin.runs_by_default:
            with suppress(RerankError):
                bare.with_features(lists, [item])
        elif item.feature.per_string:
            distinct(lists)
    for learnt in (pipeline.learnt, pipeline.first and pipeline.first.learnt):
        if learnt and learnt.ranker is None:
            with suppress(RerankError):
                learnt.model.score(FeatureTable(lists))
    plain = replace(given, candidates=[["a cat", "the cat", "a cat"]]).gather(ReadOptions())
    if pipeline.assurance:
        pipeline.assurance.confidence.of(plain.read.lists, lists.totals())
    if pipeline.watch:
        Watch(pipeline.watch.profile).see(FeatureTable(lists))


class _Loader:
    def __init__(self, file: Path, index: Entry, live: Sequence[Any]) -> None:
        self._file, self._index, self._home = file, index, file.parent.absolute()
        kinds = [item if isinstance(item, type) else type(item) for item in live]
        pairs = list(zip(live, kinds, strict=True))
        self._rankers = {kind.__name__: item for item, kind in pairs if issubclass(kind, Ranker)}
        features = (item for item, kind in pairs if not issubclass(kind, Ranker))
        self._features = [plugin for item in features for plugin in load(item)]

    def pipeline(self, settings: Iterable[str]) -> Pipeline:
        index, entries = self._index, self._index["features"]
        if absent := [name for name in index.get("files", ()) if not (self._home / name).exists()]:
            raise RerankError(f"the saved reranker lacks {some(absent)}", self._file)
        names = [(entry["name"], entry.get("label", entry["name"])) for entry in entries]
        new = new_settings(settings, names, str(self._file))
        return Pipeline(
            features=[self._feature(entry, new.get(n, {})) for n, entry in enumerate(entries)],
            learnt=self._learnt(index),
            supplies=self._supplies(),
            remove=check_marks(index.get("remove", ())),
            expander=self._expander(index["expand"]) if "expand" in index else None,
            first=self._first_stage(index["first_stage"]) if "first_stage" in index else None,
            hidden=list(index.get("hidden", ())),
            columns=self._columns(),
            answer=self._answer(index["answer"]) if "answer" in index else None,
            assurance=storage.load(self._home / index["assurance"], Assurance)
            if "assurance" in index
            else None,
            watch=Watch(storage.load(self._home / index["profile"], Profile))
            if "profile" in index
            else None,
            file=str(self._file),
            order=ReadOptions(order=index.get("order")).order,
            totals=dict(index.get("totals", {})),
            required=list(index.get("required", ())),
        )

    def _columns(self) -> dict[str, Any]:
        """Before version 5, a column of numbers that was named `answer` was a feature."""
        was_feature = self._index["version"] < 5 and ANSWER in self._index.get("weights", ())
        return {**self._index.get("columns", {}), **({ANSWER: []} if was_feature else {})}

    def _answer(self, entry: Entry) -> str:
        spec: str = (
            f"{self._home / entry['file']}:{entry['name']}" if "file" in entry else entry["rule"]
        )
        if "rule" in entry and plugin_file(spec):
            raise RerankError("damaged: the answer's rule names a file", self._file)
        rule_of(spec)  # Whatever is wrong with it shows now.
        return spec

    def _feature(self, entry: Entry, settings: Entry) -> Fitted:
        files, folder = ExitStack(), self._folder(entry)
        for name, setting in entry.get("outside", {}).items():
            is_replaced = setting in settings if setting else bool(settings)
            if not is_replaced and not (path := Path(os.path.normpath(folder / name))).exists():
                spec = f"{entry['name']}:{setting or 'KEY'}=PATH"
                cause = f"{entry['name']} reads {path}, which is missing and was not saved with it"
                raise RerankError(f"{cause}; give its place with --set {spec}", self._file)
        plugin = replace(
            self._plugin(entry, files),
            settings=entry["settings"],
            folder=folder if folder.is_dir() else self._home,
            pinned=dict(entry.get("versions", {})),
            known_as=entry.get("label"),
            copies={name: self._home / copy for name, copy in entry.get("copies", {}).items()},
        )
        plugin = changed(plugin, settings, str(self._file)) if settings else plugin
        learnt = storage.load(self._home / entry["model"], dict) if entry["model"] else None
        fitted = Fitted(plugin, learnt, files=files)
        _ = fitted.feature, plugin.needs  # Whatever is wrong with it shows now.
        return fitted

    def _plugin(self, entry: Entry, files: ExitStack) -> Plugin:
        name = entry["name"]
        if entry["live"] and (given := [item for item in self._features if item.name == name]):
            return given[0]
        if entry["file"]:
            main = self._home / entry["file"]
            if self._index["version"] < 4 and main.is_file():
                stored = (path for path in main.parent.rglob("*") if path.is_file())
                main = files.enter_context(migrated(Bundle.of(main, stored)).opened())
            found = {plugin.name: plugin for plugin in load_file(main)}
        elif entry["live"] and not entry.get("installed"):
            raise self._lacks_code("feature", name)
        else:
            found = installed()
        if name not in found:
            raise RerankError(unknown("feature", name, found), self._file)
        return found[name]

    def _folder(self, entry: Entry) -> Path:
        """The one that the feature was set up in, if the files that it reads are as they were."""
        folder: Path = self._home / entry["folder"]
        if not (copy := entry.get("folder_copy")):
            return folder
        saved: Path = self._home / copy["path"]
        _, *differing = filecmp.cmpfiles(folder, saved, copy["files"], shallow=False)
        return saved if any(differing) else folder

    def _learnt(self, entry: Entry) -> Learnt:
        if "model" in entry:
            return Learnt(storage.load(self._home / entry["model"], cast(Any, Model)))
        if saved := entry.get("ranker"):
            if not (saved["name"] in self._rankers or saved["file"]):
                raise self._lacks_code("ranker", saved["name"])
            given = self._rankers.get(saved["name"])
            ranker = as_ranker(given or f"{self._home / saved['file']}:{saved['variable']}")
            lesson = storage.load(self._home / saved["lesson"], Lesson)
            return Learnt(lesson.learn(ranker), ranker, lesson)
        for name, value in entry["weights"].items():
            if type(value) not in (int, float) or not math.isfinite(value):
                cause = f"the weight of '{name}' is '{value}', no finite number"
                raise RerankError(cause, self._file)
        if not entry["weights"]:
            raise RerankError("it holds no weights", self._file)
        return Learnt(WeightedSum(entry["weights"]))

    def _supplies(self) -> Supplies:
        if not self._index.get("supplies"):
            return Supplies()
        supplies = storage.load(self._home / self._index["supplies"], Supplies)
        return supplies.relocated(lambda path: os.path.normpath(self._home.resolve() / path))

    def _first_stage(self, entry: Entry) -> FirstStage:
        first = FirstStage(self._learnt(entry), entry["features"], entry["top"])
        if {type(first.features), type(first.top)} != {int} or first.features < 0 or first.top < 1:
            cause = "damaged: the first stage's top and features must be counts"
            raise RerankError(cause, self._file)
        return first

    def _expander(self, entry: Entry) -> Expander:
        kinds = [type(entry[key]) for key in ("count", "lowercase", "systems")]
        if kinds != [int, bool, list] or not 0 <= entry["count"] <= MOST_NEW:
            cause = "damaged: expand needs a count, lowercase and a list of systems"
            raise RerankError(cause, self._file)
        # An older reranker lacks these settings, and chooses as it did without them.
        older: Entry = {"edits": False, "cautious": False, "long_texts": False}
        return Expander(**{**older, **entry})

    def _lacks_code(self, kind: str, name: str) -> RerankError:
        cause = f"the {kind} '{name}' has no file; pass it to Reranker.load as `live`"
        return RerankError(cause, self._file)
