"""Updating the imports in a stored copy of a plugin, where they name modules of release 27704cb."""

import ast
import hashlib
import importlib
from dataclasses import replace

from rerank.plugins.bundle import Bundle
from rerank.runtime.code.sources import PACKAGE, our_file
from rerank.runtime.first_release import moved


def migrated(bundle: Bundle) -> Bundle:
    """A bundle that runs today. The stored files stay as they are."""
    sources = {name: text for name, text in bundle.contents.items() if name.endswith(".py")}
    changed = {name: new for name, text in sources.items() if (new := _updated(text))}
    hashes = {name: hashlib.sha256(text).hexdigest() for name, text in changed.items()}
    return replace(bundle, hashes=bundle.hashes | hashes, contents=bundle.contents | changed)


def _updated(source: bytes) -> bytes | None:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # Running it reports that.
        return None
    before = ast.unparse(tree)
    imports = _Imports()
    attributes = _Attributes(imports.bound)
    attributes.visit(imports.visit(tree))
    # A docstring and imports from `__future__` must stay first.
    start = sum(getattr(node, "module", "") == "__future__" for node in tree.body)
    start += ast.get_docstring(tree) is not None
    tree.body[start:start] = [ast.Import([ast.alias(name)]) for name in sorted(attributes.modules)]
    return None if (after := ast.unparse(tree)) == before else after.encode()


def _today(dotted: str) -> str:
    places, rest = moved(dotted)
    if len(places) > 1 and rest:
        places = [p for p in places if hasattr(importlib.import_module(p), rest[0])] or places
    return ".".join([places[0], *rest]) if places else dotted


class _Imports(ast.NodeTransformer):
    def __init__(self) -> None:
        self.bound: dict[str, str] = {}
        """The old dotted name that each imported name stands for."""

    def visit_Import(self, node: ast.Import) -> ast.Import:
        for alias in node.names:
            package = alias.name.partition(".")[0]
            self.bound[alias.asname or package] = alias.name if alias.asname else package
            alias.name = _today(alias.name)
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> list[ast.ImportFrom]:
        names = [f"{node.module}.{alias.name}" for alias in node.names]
        if node.level:
            return [node]
        self.bound |= {a.asname or a.name: old for a, old in zip(node.names, names, strict=True)}
        if names == list(map(_today, names)):
            return [node]
        if node.names[0].name == "*":
            places, rest = moved(node.module or "")
            return [ast.ImportFrom(".".join([place, *rest]), node.names, 0) for place in places]
        homes = (_today(old).rpartition(".") for old in names)
        return [
            ast.ImportFrom(module, [ast.alias(name, alias.asname or alias.name)], 0)
            for alias, (module, _, name) in zip(node.names, homes, strict=True)
        ]


class _Attributes(ast.NodeTransformer):
    """Spells out a name such as `rerank.ngram.read_arpa`, if a later part of it has moved."""

    def __init__(self, bound: dict[str, str]) -> None:
        self._bound, self.modules = bound, set[str]()

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        first, *rest = ast.unparse(node).split(".")
        old = self._bound.get(first, "")
        if old.partition(".")[0] != PACKAGE or not all(map(str.isidentifier, rest)):
            return self.generic_visit(node)
        if (new := _today(".".join([old, *rest]))) == ".".join([_today(old), *rest]):
            return node
        parts = new.split(".")
        starts = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
        self.modules.add(next(filter(our_file, starts)))
        return ast.parse(new, mode="eval").body
