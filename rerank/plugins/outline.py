"""A user's plugin, known by what a child process found out, so that its code never runs here."""

from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rerank.data.lists import NBestLists
from rerank.plugins.api import Feature, PluginError, Scores, UnmetNeedError
from rerank.plugins.blame import blame, describe
from rerank.plugins.bundle import Bundle
from rerank.plugins.loader import load_file
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Broken, Item
from rerank.runtime.errors import RerankError
from rerank.runtime.processes.isolation import Isolated, ResourceLimits, StoppedError


class _Elsewhere(Feature):
    def __init__(self, name: str, purpose: str) -> None:
        self.name, self.__doc__ = name, purpose

    def score(self, lists: NBestLists) -> Scores:
        raise TypeError("an outline is run through `loaded`")


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Plugin):
    files: Bundle
    facts: dict[str, Any]
    """What the plugin itself answered. An error stands for one that it raised."""

    @classmethod
    def of(cls, plugin: Plugin) -> "Outline":
        facts = {"learns": plugin.learns, "place": plugin.place(), "own": plugin.own_files()}
        try:
            facts |= {"needs": plugin.needs, "key": plugin.key()}
            facts |= {"description": plugin.description(), "seed": plugin.seed}
            facts |= {"paths": plugin.named_paths()}
        except (PluginError, UnmetNeedError) as error:
            facts |= dict.fromkeys(("needs", "key", "description", "seed", "paths"), error)
        files = plugin.bundle()
        assert files is not None
        definition = _Elsewhere(plugin.name, plugin.purpose)
        same = (plugin.settings, plugin.folder.absolute(), plugin.file, plugin.file_code)
        return cls(definition, *same, pinned=plugin.pinned, files=files, facts=facts)

    @property
    def needs(self) -> frozenset[str]:
        return frozenset(self._fact("needs"))

    @property
    def learns(self) -> bool:
        return bool(self._fact("learns"))

    @property
    def seed(self) -> int | None:
        seed: int | None = self._fact("seed")
        return seed

    def with_seed(self, seed: int) -> "Outline":
        key = self.key()
        facts = self.facts | {"seed": seed, "key": key and [*key, seed]}
        return replace(self, settings={**self.settings, "seed": seed}, facts=facts)

    def key(self) -> list[object] | None:
        key: list[object] | None = self._fact("key")
        return key

    def versions(self) -> dict[str, str | None]:
        return dict(self.pinned)

    def description(self) -> list[object]:
        return list(self._fact("description"))

    def named_paths(self) -> tuple[dict[str, str], list[Path]]:
        paths, further = self._fact("paths")
        return paths, further

    def own_files(self) -> list[Path]:
        return list(self._fact("own"))

    def place(self, error: BaseException | None = None) -> tuple[str | None, int | None]:
        file, line = self._fact("place")
        return file, line

    def bundle(self) -> Bundle:
        return self.files

    @contextmanager
    def loaded(self) -> Iterator[Plugin]:
        with self.files.opened() as file:
            found = {plugin.name: plugin for plugin in load_file(file)}
            if self.name not in found:
                raise PluginError(f"run again, it defines no feature '{self.name}'", file)
            same = {key: getattr(self, key) for key in ("settings", "folder", "pinned", "known_as")}
            yield replace(found[self.name], **same)

    def _fact(self, name: str) -> Any:
        if isinstance(fact := self.facts[name], RerankError):
            raise fact
        return fact


def outlines(limits: ResourceLimits, file: Path, load: Callable[[], list[Item]]) -> list[Item]:
    """What `load` finds in `file`, which it runs in a child process. For `resolve`."""
    try:
        return Isolated(partial(_outlined, load), limits).result()
    except RerankError:
        raise
    except Exception as error:  # The file may have changed anything in its process.
        cause = f"it {error}" if isinstance(error, StoppedError) else describe(error)
        place = blame(None, str(file.resolve()), None)
        return [Broken(file.stem, PluginError(f"cannot load it: {cause}", *place))]


def _outlined(load: Callable[[], list[Item]]) -> list[Item]:
    with chdir(Path.cwd()):  # Scripts often move to their own folder.
        items = load()
    for item in items:
        if isinstance(item, Broken):
            item.error.keep_traceback()
    return [Outline.of(item) if isinstance(item, Plugin) else item for item in items]
