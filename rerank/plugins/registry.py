"""Finding features: by name among installed ones, in a file, or in a folder."""

import importlib
import inspect
import math
import pkgutil
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import entry_points
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

from rerank.plugins.api import Feature, PluginError
from rerank.plugins.blame import describe
from rerank.plugins.function import Function, feature
from rerank.plugins.loader import definitions_in, load_file
from rerank.plugins.plugin import Definition, Plugin
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, some, unknown
from rerank.runtime.files import PathLike
from rerank.runtime.progress import log

ENTRY_POINT = "rerank.features"

Parsed = tuple[str, str | None, dict[str, Any]]
Spec = str | Path | Mapping[str, Any] | Parsed | Definition | Function | Plugin

_MOST_POINTS = 1000
_SPEC = re.compile(r"(?P<use>(?:[A-Za-z]:[\\/])?[^:]+)(?::(?P<options>.*))?")


@dataclass(frozen=True)
class Broken:
    """A plugin that failed, or a file that could not be loaded."""

    label: str
    error: PluginError
    plugin: Plugin | None = None


Item = Plugin | Broken
Grid = Mapping[str, Sequence[Any]]
Opener = Callable[[Path, Callable[[], list[Item]]], list[Item]]


def installed() -> dict[str, Plugin]:
    """The features of every `rerank.features` entry point: a feature, a module or a package."""
    found: dict[str, Plugin] = {}
    for entry in sorted(entry_points(group=ENTRY_POINT), key=lambda entry: entry.value):
        try:
            plugins = list(_installed_in(entry.load()))
        except Exception as error:
            log.warning("cannot load the features in %s: %s", entry.value, describe(error))
            continue
        for plugin in plugins:
            if found.setdefault(plugin.name, plugin).definition is not plugin.definition:
                first, second = found[plugin.name].place()[0], plugin.place()[0]
                raise RerankError(
                    f"two features are named '{plugin.name}': in {first} and {second}"
                )
    return dict(sorted(found.items()))


def resolve(
    spec: Spec, folder: PathLike = ".", grid: Grid | None = None, opener: Opener | None = None
) -> list[Plugin | Broken]:
    """The features that `spec` stands for. Paths in it are relative to `folder`.

    A spec is a feature, or `NAME`, `FILE.py` or `FOLDER`, then optionally a colon and a comma-
    separated list of `setting=value` and the name of one feature; or a dict of `use` and settings.
    A feature comes once for each point of `grid`, or of the dict's `grid`, in the settings that
    it has. `opener` is handed each file with the call that runs it.
    """
    if inspect.isfunction(spec):
        spec = feature(spec)
    if isinstance(spec, Plugin | Feature) or (isinstance(spec, type) and issubclass(spec, Feature)):
        return _points(spec if isinstance(spec, Plugin) else Plugin(spec), grid or {})
    if not isinstance(spec, str | Path | Mapping | tuple):
        raise RerankError(f"a feature is a name, a file, a function or a Feature, not {spec!r:.60}")
    use, only, settings = spec if isinstance(spec, tuple) else parse_spec(spec)
    settings = dict(settings)
    own_grid = settings.pop("grid") if isinstance(settings.get("grid"), Mapping) else {}
    configure = partial(_configured, only, settings, {**own_grid, **(grid or {})}, Path(folder))
    path = Path(folder, use)
    is_name = not use.endswith(".py") and Path(use).name == use and not isinstance(spec, Path)
    registry = installed() if is_name else {}
    if use in registry:
        found = configure(registry[use])
    elif is_name and not path.is_dir():
        raise RerankError(unknown("feature", use, registry))
    else:
        files = [file for file in sorted(path.glob("*.py")) if not file.name.startswith(("_", "."))]
        loads = {f: partial(_load, f, configure) for f in (files if path.is_dir() else [path])}
        found = [item for f, run in loads.items() for item in (opener(f, run) if opener else run())]
    if not found:
        raise RerankError("no feature is defined here: use @feature, or derive from Feature", path)
    if only:
        wanted = [item for item in found if isinstance(item, Broken) or item.name == only]
        if not wanted:
            raise RerankError(unknown("feature", only, [item.label for item in found]), path)
        found = wanted
    check_grid(own_grid, found)
    return found


def check_grid(grid: Grid, items: Sequence[Item]) -> None:
    """Refuse a setting of `grid` that none of the features has."""
    plugins = [item for item in items if isinstance(item, Plugin)]
    for key in grid if len(plugins) == len(items) else ():
        if not any(key in plugin.settings for plugin in plugins):
            names = some(dict.fromkeys(plugin.name for plugin in plugins))
            raise RerankError(f"the grid has '{key}', which is no setting of {names}")


def load(spec: Spec) -> list[Plugin]:
    """As `resolve`, but a file that cannot be loaded is an error."""
    plugins = []
    for item in resolve(spec):
        if isinstance(item, Broken):
            raise item.error
        plugins.append(item)
    return plugins


@checked
def describe_features(specs: Iterable[Spec] | None = None) -> list[dict[str, Any]]:
    """The name, needs, default settings and purpose of each feature; by default, installed ones."""
    plugins = installed().values() if specs is None else [p for spec in specs for p in load(spec)]
    return [
        {
            "name": plugin.name,
            "needs": sorted(
                plugin.definition.needs if plugin.required_settings() else plugin.needs
            ),
            "settings": {
                item.name: item.default if isinstance(item.default, str | int | float) else None
                for item in plugin.fields()
            },
            "purpose": plugin.purpose,
        }
        for plugin in plugins
    ]


def parse_spec(spec: str | Path | Mapping[str, Any]) -> Parsed:
    """The name, file or folder; the one feature wanted of it, if any; and the settings."""
    if isinstance(spec, Path):
        return str(spec), None, {}
    if isinstance(spec, Mapping):
        if not isinstance(spec.get("use"), str):
            raise RerankError('a feature with settings is written { use = "NAME", setting = 1 }')
        use, only, settings = parse_spec(spec["use"])
        return use, only, settings | {key: value for key, value in spec.items() if key != "use"}
    if not (match := _SPEC.fullmatch(spec)):
        raise RerankError(f"'{spec}' is not a feature's name, a file or a folder")
    options = [part.partition("=") for part in (match["options"] or "").split(",") if part]
    names = [key.strip() for key, equals, _ in options if not equals]
    if len(names) > 1:
        raise RerankError(f"'{spec}' may name one feature; settings are written name=value")
    settings = {key.strip(): value.strip() for key, equals, value in options if equals}
    return match["use"], next(iter(names), None), settings


def _configured(
    only: str | None, settings: dict[str, Any], grid: Grid, folder: Path, plugin: Plugin
) -> list[Item]:
    if only not in (None, plugin.name):
        return [plugin]
    return _points(replace(plugin, settings=settings, folder=folder, pinned={}), grid)


def _points(plugin: Plugin, grid: Grid) -> list[Item]:
    for key, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise RerankError(f"a grid gives each setting a list of values, but {key} = {values!r}")
    names = [item.name for item in plugin.fields()]
    axes = {key: values for key, values in grid.items() if key in names}
    if (count := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise RerankError(
            f"{plugin.name}'s grid has {count:,} points; the most is {_MOST_POINTS:,}"
        )
    points = (dict(zip(axes, point, strict=True)) for point in product(*axes.values()))
    plugins = [replace(plugin, settings={**plugin.settings, **p}) if p else plugin for p in points]
    for item in plugins:
        if item.settings:
            item.values()  # A mistyped setting is reported before any work is done.
    return [*plugins]


def _load(file: Path, configure: Callable[[Plugin], list[Item]]) -> list[Item]:
    try:
        plugins = load_file(file)
    except PluginError as error:
        return [Broken(file.stem, error)]
    return [item for plugin in plugins for item in configure(plugin)]


def _installed_in(loaded: Any) -> Iterator[Plugin]:
    definitions = [loaded]
    if isinstance(loaded, ModuleType):
        names = [info.name for info in pkgutil.iter_modules(getattr(loaded, "__path__", []))]
        modules = [importlib.import_module(f"{loaded.__name__}.{n}") for n in names if n[0] != "_"]
        definitions = [item for module in [loaded, *modules] for item in definitions_in(module)]
    return (Plugin(definition, is_installed=True) for definition in definitions)
