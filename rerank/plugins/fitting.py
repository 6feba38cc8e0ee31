"""Fitting a feature, and keeping what it learnt without pickling."""

import functools
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.plugins import scoring
from rerank.plugins.api import Feature, PluginError, UnmetNeedError
from rerank.plugins.loader import load_file
from rerank.plugins.needs import check_needs
from rerank.plugins.paths import paths_in
from rerank.plugins.plugin import Plugin
from rerank.plugins.segmentation import Segmentation
from rerank.runtime import progress, storage
from rerank.runtime.arguments import checked
from rerank.runtime.cache import Cache
from rerank.runtime.errors import RerankError
from rerank.runtime.journal import Keeper

State = Mapping[str, Any]

_SMALL_SAMPLES = (100, 1000)
_SECONDS_FOR_A_SAMPLE = 1.0


def fit(plugin: Plugin, train: Bitext | None) -> Feature:
    """A new, fitted feature. With no `train`, one that turns out to read it has an unmet need."""
    feature = plugin.create()
    with progress.task(f"Training {plugin.label}"), plugin.blamed("in fit"):
        feature.fit(cast(Bitext, _NoTrainingText()) if train is None else train)
    return feature


@checked
def with_features(
    lists: NBestLists, plugins: Sequence[Plugin], cache: Path | None = None
) -> NBestLists:
    """`lists` with the columns of features that need no training text.

    Costly scores are kept in the folder `cache` as they arrive.
    """
    return feature_adder(plugins, Segmentation.of(lists), cache)(lists)


def feature_adder(
    plugins: Sequence[Plugin], segmentation: Segmentation, cache: Path | None
) -> Callable[[NBestLists], NBestLists]:
    """`with_features` for one set of lists after another. Each feature is set up once."""

    @functools.cache
    def ready(plugin: Plugin) -> tuple[Feature, Keeper]:
        key = plugin.key() if cache else None
        keeper = Keeper(Cache(cache), Cache.key(key, code=[scoring.score]) if key else None)
        return fit(plugin, None), keeper

    def add(lists: NBestLists) -> NBestLists:
        columns, segmented = scoring.Columns(), segmentation.lists(lists)
        for plugin in plugins:
            try:
                check_needs(plugin.needs, lists)
                feature, keeper = ready(plugin)
                scores = scoring.score(plugin, feature, segmented, keeper=keeper)
            except UnmetNeedError as error:
                raise RerankError(f"{plugin.label} {error.cause}") from None
            # Settings such as a file differ from list to list, while weights go by name.
            is_alone = sum(other.name == plugin.name for other in plugins) == 1
            columns |= scoring.column_names(plugin.name if is_alone else plugin.label, scores)
        return scoring.joined(lists, columns)

    return add


def portable_state(plugin: Plugin, feature: Feature, sample: NBestLists | None) -> State | None:
    """A fitted feature's attributes, if they can be stored and are all that it learnt.

    `fit` can also fill a global or a class attribute. So a user's file is run afresh, and its
    feature must score `sample` as the fitted one does from the stored attributes alone.
    """
    state = attributes(plugin, feature)
    try:
        storage.digest(state)
    except (storage.NotStorableError, RecursionError):
        return None
    if plugin.file is None:
        return state
    if sample is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        storage.save(Path(folder, "state.npz"), state)
        stored = storage.load(Path(folder, "state.npz"), dict)
    # A costly feature is checked on fewer lists, since these scores are paid for and not kept.
    for size in (*_SMALL_SAMPLES, len(sample.hypotheses)):
        part, started = next(sample.batches(size))[1], time.perf_counter()
        expected = scoring.score(plugin, feature, part, "dev")
        if len(part) == len(sample) or time.perf_counter() - started > _SECONDS_FOR_A_SAMPLE:
            break
    try:
        twin = next((p for p in load_file(plugin.file) if p.name == plugin.name), plugin)
        fresh = replace(plugin, definition=twin.definition)
        found = scoring.score(fresh, restore(fresh, stored), part)
    except PluginError:
        return None
    return state if scoring.same_columns(expected, found) else None


def attributes(plugin: Plugin, feature: Feature) -> State:
    """All but the paths among its settings, which are given anew wherever it is restored."""
    settings = {item.name for item in plugin.fields()}
    slots = getattr(feature, "__dataclass_fields__", {})
    names = [*vars(feature), *(name for name in slots if hasattr(feature, name))]
    values = {name: getattr(feature, name) for name in names if name not in feature.not_learnt}
    return {k: v for k, v in values.items() if k not in settings or not any(paths_in(v))}


def restore(plugin: Plugin, state: State) -> Feature:
    """The feature that `portable_state` was taken from."""
    feature = plugin.create()
    for name, value in state.items():
        object.__setattr__(feature, name, value)
    return feature


class _NoTrainingText:
    def __getattr__(self, _: str) -> None:
        raise UnmetNeedError("train")
