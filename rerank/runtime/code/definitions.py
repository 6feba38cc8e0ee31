"""A source file as its top-level definitions, each with a hash and the names that it uses.

A hash is of the syntax tree, so comments, docstrings, layout and position count for nothing.
"""

import ast
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

Import = tuple[str, str]
"""A module, perhaps with leading dots, and the name taken from it; '' for the module itself."""

_DOTTED = re.compile(r"[A-Za-z_][\w.]*")
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_IMPORTS = (ast.Import, ast.ImportFrom)
_ANNOTATIONS = ("annotation", "returns")
_UNHASHED = ("ctx", "kind", "type_comment")


@dataclass
class Code:
    """Some statements."""

    digest: str
    names: list[str]
    """What they read, with any attributes after it, as in `storage.load`."""
    attributes: list[str]
    """Every attribute that they take of anything, and every string that could name one."""
    imports: dict[str, list[Import]]
    """The names that they bind by importing."""


class Definitions(Mapping[str, Code]):
    """Code by name. Most of a file is never asked for, so each is read when it first is."""

    def __init__(self, statements: dict[str, list[ast.AST]] | None = None) -> None:
        self._statements, self._read = statements or {}, dict[str, Code]()

    def __getitem__(self, name: str) -> Code:
        if name not in self._read:
            self._read[name] = _code(self._statements[name])
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._statements

    def __iter__(self) -> Iterator[str]:
        return iter(self._statements)

    def __len__(self) -> int:
        return len(self._statements)


@dataclass
class Source:
    definitions: Definitions = field(default_factory=Definitions)
    """By name. A class is here without its `methods`."""
    methods: dict[str, Definitions] = field(default_factory=dict)
    """For each class, all its methods but those like `__len__`, which no caller names."""
    imports: dict[str, list[Import]] = field(default_factory=dict)
    """By the name that they bind."""
    effects: Code | None = None
    """The statements that do more than bind a name. They may bear on any definition."""


def parse_whole(text: bytes) -> Source:
    """A file as one piece, since a user's may reach its names in any way."""
    try:
        statements = ast.parse(text).body
        # A plugin might use a docstring as data, such as a prompt.
        code = _code(statements, keeps_docs=bool(re.search(rb"__doc__|getdoc", text)))
    except (SyntaxError, ValueError, RecursionError):
        return Source(effects=Code(hashlib.sha256(text).hexdigest(), [], [], {}))
    used = {name.partition(".")[0] for name in code.names}
    # Another file may take from this one a name that it imports and does not use.
    code.names += [name for name in code.imports if name.isidentifier() and name not in used]
    code.digest += hashlib.sha256(ascii(code.imports).encode()).hexdigest()
    return Source(effects=code)


def parse(text: bytes) -> Source:
    source, bound, effects = Source(), dict[str, list[ast.AST]](), list[ast.AST]()
    for statement in ast.parse(text).body:
        if _only_imports(statement):
            for name, imports in _code([statement]).imports.items():
                source.imports.setdefault(name, []).extend(imports)
        elif names := _bound_names(statement):
            if isinstance(statement, ast.ClassDef) and statement.name not in bound:
                source.methods[statement.name] = Definitions(_take_methods(statement))
            for name in names:
                bound.setdefault(name, []).append(statement)
        elif not _is_text(statement):
            effects.append(statement)
    source.definitions = Definitions(bound)
    source.effects = _code(effects) if effects else None
    return source


def _only_imports(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If) and ast.unparse(statement.test).endswith("TYPE_CHECKING"):
        return all(map(_only_imports, [*statement.body, *statement.orelse]))
    return isinstance(statement, _IMPORTS)


def _bound_names(statement: ast.stmt) -> list[str]:
    """The names that a definition or a plain assignment binds."""
    if isinstance(statement, (*_FUNCTIONS, ast.ClassDef)):
        return [statement.name]
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    nodes = [node for target in targets for node in ast.walk(target)]
    if any(isinstance(node, ast.Attribute | ast.Subscript) for node in nodes):
        return []
    return [node.id for node in nodes if isinstance(node, ast.Name)]


def _take_methods(cls: ast.ClassDef) -> dict[str, list[ast.AST]]:
    methods: dict[str, list[ast.AST]] = {}
    rest = []
    for statement in cls.body:
        if isinstance(statement, _FUNCTIONS) and not statement.name.startswith("__"):
            methods.setdefault(statement.name, []).append(statement)
        else:
            rest.append(statement)
    cls.body = rest
    return methods


def _is_text(node: object) -> bool:
    value = node.value if isinstance(node, ast.Expr) else None
    return isinstance(value, ast.Constant) and isinstance(value.value, str)


def _code(nodes: Iterable[ast.AST], keeps_docs: bool = False) -> Code:
    reader = _Reader(keeps_docs)
    reader.read(list(nodes), False)
    digest = hashlib.sha256(" ".join(reader.tokens).encode()).hexdigest()[:32]
    return Code(digest, sorted(reader.names), sorted(reader.attributes), reader.imports)


class _Reader:
    def __init__(self, keeps_docs: bool) -> None:
        self.tokens: list[str] = []
        self.names: set[str] = set()
        self.attributes: set[str] = set()
        self.imports: dict[str, list[Import]] = {}
        self._keeps_docs = keeps_docs

    def read(self, node: Any, is_annotation: bool) -> None:
        if isinstance(node, list):
            for item in node:
                if self._keeps_docs or not _is_text(item):
                    self.read(item, is_annotation)
        elif isinstance(node, _IMPORTS):
            self._bind(node)  # What a name stands for is hashed where it is used.
        elif isinstance(node, ast.Constant):
            self.tokens.append(ascii(node.value))
            if isinstance(node.value, str):
                self.attributes.update([node.value] if node.value.isidentifier() else ())
                self.names.update(_DOTTED.findall(node.value) if is_annotation else ())
        elif dotted := _dotted(node):
            self.tokens.append(ascii(f"={dotted}")[1:])
            self.names.add(dotted)
            self.attributes.update(dotted.split(".")[1:])
        elif isinstance(node, ast.AST):
            self._read_fields(node, is_annotation)
        else:
            self.tokens.append(ascii(node))

    def _read_fields(self, node: ast.AST, is_annotation: bool) -> None:
        if isinstance(node, ast.Attribute):
            self.attributes.add(node.attr)
        self.tokens.append(f"({type(node).__name__}")
        for name, value in ast.iter_fields(node):
            # Without empty fields, since each Python adds some.
            if name not in _UNHASHED and value is not None and value != []:
                self.tokens.append(f"{name}:")
                self.read(value, is_annotation or name in _ANNOTATIONS)
        self.tokens.append(")")

    def _bind(self, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names:
            if isinstance(node, ast.ImportFrom):
                module = "." * node.level + (node.module or "")
                bindings = {alias.asname or alias.name: (module, alias.name)}
            elif alias.asname:
                bindings = {alias.asname: (alias.name, "")}
            else:
                top = alias.name.partition(".")[0]
                bindings = {alias.name: (alias.name, ""), top: (top, "")}
            for name, imported in bindings.items():
                self.imports.setdefault(name, []).append(imported)


def _dotted(node: Any) -> str | None:
    if isinstance(node, ast.Attribute):
        owner = _dotted(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None
