"""Finding features: by name among installed ones, in a file, or in a folder."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from rerank.errors import RerankError, unknown
from rerank.files import PathLike
from rerank.fingerprint import code_hash
from rerank.plugins.api import Feature, PluginError
from rerank.plugins.blame import describe
from rerank.plugins.function import FunctionFeature
from rerank.plugins.loader import definitions_in, load_file
from rerank.plugins.plugin import Definition, Plugin
from rerank.progress import log

ENTRY_POINT = "rerank.features"

Spec = str | Path | Mapping[str, Any] | Definition | Plugin

_SPEC = re.compile(r"(?P<use>(?:[A-Za-z]:[\\/])?[^:]+)(?::(?P<options>.*))?")


@dataclass(frozen=True)
class Broken:
    """A plugin file that could not be loaded."""

    label: str
    error: PluginError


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


def resolve(spec: Spec, folder: PathLike = ".") -> list[Plugin | Broken]:
    """The features that `spec` stands for. Paths in it are relative to `folder`.

    A spec is a feature, or `NAME`, `FILE.py` or `FOLDER`, then optionally a colon and a comma-
    separated list of `setting=value` and the name of one feature; or a dict of `use` and settings.
    """
    if isinstance(spec, Plugin):
        return [spec]
    if isinstance(spec, Feature | type):
        return [Plugin(spec)]
    use, only, settings = parse_spec(spec)
    path = Path(folder, use)
    is_name = not use.endswith(".py") and Path(use).name == use and not isinstance(spec, Path)
    registry = installed() if is_name else {}
    found: list[Plugin | Broken]
    if use in registry:
        found = [registry[use]]
    elif path.is_dir():
        files = [file for file in sorted(path.glob("*.py")) if not file.name.startswith(("_", "."))]
        found = [item for file in files for item in _load_or_report(file)]
    elif is_name:
        raise RerankError(unknown("feature", use, registry))
    else:
        found = _load_or_report(path)
    if not found:
        raise RerankError("no feature is defined here: use @feature, or derive from Feature", path)
    if only and not any(isinstance(item, Broken) for item in found):
        names = [item.label for item in found]
        if only not in names:
            raise RerankError(unknown("feature", only, names), path)
        found = [found[names.index(only)]]
    return [_configured(item, settings, Path(folder)) for item in found]


def load(spec: Spec) -> list[Plugin]:
    """As `resolve`, but a file that cannot be loaded is an error."""
    plugins = []
    for item in resolve(spec):
        if isinstance(item, Broken):
            raise item.error
        plugins.append(item)
    return plugins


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


def parse_spec(spec: str | Path | Mapping[str, Any]) -> tuple[str, str | None, dict[str, Any]]:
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


def _configured(item: Plugin | Broken, settings: dict[str, Any], folder: Path) -> Plugin | Broken:
    if isinstance(item, Broken):
        return item
    plugin = replace(item, settings=settings, folder=folder)
    if settings:
        plugin.values()  # A mistyped setting is reported before any work is done.
    return plugin


def _load_or_report(file: Path) -> list[Plugin | Broken]:
    try:
        return [*load_file(file)]
    except PluginError as error:
        return [Broken(file.stem, error)]


def _installed_in(loaded: Any) -> Iterator[Plugin]:
    definitions = [loaded]
    if isinstance(loaded, ModuleType):
        names = [info.name for info in pkgutil.iter_modules(getattr(loaded, "__path__", []))]
        modules = [importlib.import_module(f"{loaded.__name__}.{n}") for n in names if n[0] != "_"]
        definitions = [item for module in [loaded, *modules] for item in definitions_in(module)]
    for definition in definitions:
        target = definition.function if isinstance(definition, FunctionFeature) else definition
        yield Plugin(definition, code=code_hash(Path(inspect.getfile(inspect.unwrap(target)))))
