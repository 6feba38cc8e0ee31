"""Write the reference pages that come from the code: python docs/write_reference.py

Each page is a Jinja template in `templates/`. A template holds the page's own prose, and calls the
methods below for whatever the code describes: options, experiment keys and features.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import jinja2
import typer
from pydantic.fields import FieldInfo

from rerank.experiments import Experiment
from rerank.experiments.cli import app
from rerank.experiments.cli.declaring import settings_in
from rerank.experiments.config.sections import ListsSection, SplitSection, TrainListsSection
from rerank.formats.common.options import ReadOptions
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import installed
from rerank.runtime.settings import Section

DOCS = Path(__file__).parent
HEADER = (
    "<!-- Do not edit this page. Edit the code's docstrings and help texts, or\n"
    "docs/templates/{}.jinja, and then run: python docs/write_reference.py -->\n\n"
)


class UndocumentedError(Exception):
    """The code has something that a page does not describe."""


def required(text: str | None, what: str) -> str:
    if not (text and text.strip()):
        raise UndocumentedError(f"{what} has no description")
    return text


# Markdown


def outside_code(pattern: str, replacement: str, text: str) -> str:
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts)


def prose(text: str) -> str:
    """Plain text as one line of Markdown, with its flags as code."""
    text = outside_code(r"(?<![\w-])(--[a-z][a-z-]*|-[a-z]\b)", r"`\1`", " ".join(text.split()))
    return outside_code("<", "&lt;", text)


def table(headings: list[str], rows: Iterable[Iterable[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(outside_code(r'[|]', '&#124;', cell) for cell in cells)} |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])


def link(heading: str) -> str:
    return f"[{heading}](#{heading.lower().replace(' ', '-')})"


def series(items: Iterable[str], last: str = "and") -> str:
    *others, final = items
    return f"{', '.join(others)} {last} {final}" if others else final


def code(names: Iterable[object]) -> list[str]:
    return [f"`{name}`" for name in names]


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


# Fields of experiment sections and of features


def field_docstrings(cls: type) -> dict[str, str]:
    """The strings that follow the fields in the body of this one class."""
    if not cls.__module__.startswith("rerank."):
        return {}
    settings = settings_in(cls.__module__).get(cls.__name__, {})
    return {name: setting.description for name, setting in settings.items()}


def field_description(cls: type, name: str) -> str:
    owners = [*cls.__mro__, *[ReadOptions] * (cls in (ListsSection, SplitSection))]
    texts = (field_docstrings(owner).get(name) for owner in owners)
    return prose(required(next(filter(None, texts), None), f"{cls.__name__}.{name}"))


def declaring_class(cls: type, name: str) -> type:
    return next(base for base in cls.__mro__ if name in inspect.get_annotations(base))


def type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return type_name(arguments[0])
    if origin is Literal:
        return series(code(arguments), "or")
    if origin in (Union, UnionType):
        return series((type_name(item) for item in arguments if item is not NoneType), "or")
    if origin is list:
        return "list" if arguments[0] is Any else f"list of {type_name(arguments[0])}s"
    if origin is dict or issubclass(annotation, Section):
        return "table"
    return {bool: "boolean", int: "integer", float: "number", str: "string", Path: "path"}[
        annotation
    ]


def toml(value: Any) -> str:
    if isinstance(value, Section):
        pairs = value.model_dump(exclude_none=True).items()
        return f"{{ {', '.join(f'{key} = {toml(item)}' for key, item in pairs)} }}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def default_cell(value: Any, is_required: bool) -> str:
    if is_required:
        return "required"
    if value in (None, "", [], {}):
        return ""
    return f"`{value if isinstance(value, str) else toml(value)}`"


class Page:
    """What a template may call. It notes what was shown, so that nothing can be left out."""

    def __init__(self, things: Iterable[str]) -> None:
        self.missing = set(things)


# Commands


class Parameter(NamedTuple):
    flags: tuple[str, ...]
    """Empty for an argument. The long flag comes first."""
    metavar: str
    description: str
    is_required: bool

    @classmethod
    def of(cls, command: str, parameter: inspect.Parameter) -> "Parameter":
        """It reads what the command declares, since typer's own output varies with its version."""
        (kind, info), default = get_args(parameter.annotation), parameter.default
        description = prose(required(info.help, f"{parameter.name} of 'rerank {command}'"))
        flags: list[str] = []
        if isinstance(info, typer.models.OptionInfo):
            # In an annotation, typer takes the first flag as if it were the default.
            flags = [flag for flag in (info.default, *info.param_decls) if isinstance(flag, str)]
            flags = flags or [f"--{parameter.name.replace('_', '-')}"]
        if kind not in (bool, bool | None):
            required(info.metavar, f"the value of {parameter.name} in 'rerank {command}'")
        if info.max is not None:
            description += f" It can be from {info.min:,} to {info.max:,}."
        if default is not parameter.empty and default is not None and default is not False:
            description += f" The default is `{default}`."
        metavar, is_required = info.metavar or "", default is parameter.empty
        if not flags:
            metavar = metavar if is_required else f"[{metavar}]"
            metavar += "..." * (list in map(get_origin, (kind, *get_args(kind))))
        return cls(tuple(flags), metavar, description, is_required)

    def spelt(self, flags: Iterable[str]) -> str:
        return f"{', '.join(flags)} {self.metavar}".strip()


def commands_of(group: typer.Typer, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for command in group.registered_commands:
        yield prefix + (command.name or command.callback.__name__), command.callback
    for inner in group.registered_groups:
        yield from commands_of(inner.typer_instance, f"{prefix}{inner.name} ")


class Commands(Page):
    def __init__(self) -> None:
        self.functions = dict(commands_of(app))
        self.groups: dict[str, list[Parameter]] = {}
        self.unmentioned: set[str] = set()
        super().__init__(self.functions)
        self.functions[""] = app.registered_callback.callback

    def overview(self) -> str:
        rows = [
            [f"[`{name}`](#rerank-{name.replace(' ', '-')})", self._description(name)[0]]
            for name in self.functions
            if name
        ]
        return table(["Command", "What it does"], rows)

    def global_options(self) -> str:
        return self._table(self._parameters(""))

    def shared(self, heading: str, command: str, flags: str) -> str:
        """Some options of `command`. Later commands link here if they have the very same ones."""
        known = {item.flags[0]: item for item in self._parameters(command) if item.flags}
        self.groups[heading] = [known[flag] for flag in flags.split()]
        return paragraphs(f"### {heading}", self._table(self.groups[heading]))

    def takers(self, heading: str) -> str:
        """The commands that take a group of options. Their own sections then do not mention it."""
        group, by_options = self.groups[heading], dict[str, list[str]]()
        for name in self.functions:
            own = self._parameters(name)
            taken = code(item.flags[0] for item in group if item in own)
            lacked = code(item.flags[0] for item in group if item not in own)
            if taken:
                but = f"All but {series(lacked)}" if lacked else "All of them"
                by_options.setdefault(
                    but if len(lacked) < len(taken) else series(taken), []
                ).append(name)
        self.unmentioned.add(heading)
        rows = [[", ".join(code(names)), options] for options, names in by_options.items()]
        return table(["Commands", "The options that they take"], rows)

    def command(self, name: str, *functions: str) -> str:
        self.missing.remove(name)
        for function in functions:
            pkgutil.resolve_name(function)
        parameters = self._parameters(name)
        usage = [
            item.spelt(item.flags[-1:]) for item in parameters if item.is_required or not item.flags
        ]
        links = []
        for heading, group in self.groups.items():
            if taken := [item for item in group if item in parameters]:
                flags = "all of them" if taken == group else series(code(p.flags[0] for p in taken))
                links += [f"- {link(heading)}: {flags}"] * (heading not in self.unmentioned)
                parameters = [item for item in parameters if item not in taken]
        return paragraphs(
            f"### rerank {name}",
            *self._description(name),
            f"```text\n{' '.join(['rerank', name, *usage, '[OPTIONS]'])}\n```",
            self._table(parameters) if parameters else "",
            *(["It takes these shared options:", "\n".join(links)] if links else []),
            f"**In Python:** {series(code(functions))}.",
        )

    def _description(self, name: str) -> list[str]:
        text = required(inspect.getdoc(self.functions[name]), f"'rerank {name}'")
        return list(map(prose, text.split("\n\n")))

    def _parameters(self, name: str) -> list[Parameter]:
        parameters = inspect.signature(self.functions[name]).parameters.values()
        return [Parameter.of(name, parameter) for parameter in parameters]

    def _table(self, parameters: list[Parameter]) -> str:
        heading = "Option" if all(item.flags for item in parameters) else "Argument or option"
        rows = [[f"`{item.spelt(item.flags[::-1])}`", item.description] for item in parameters]
        return table([heading, "Meaning"], rows)


# The experiment file


def section_in(annotation: Any) -> type[Section] | None:
    """The section that a field holds, alone, optionally or in a list."""
    if get_origin(annotation) is None:
        is_section = isinstance(annotation, type) and issubclass(annotation, Section)
        return annotation if is_section else None
    return next(filter(None, map(section_in, get_args(annotation))), None)


def keys_of(cls: type[Section]) -> Iterator[str]:
    for name, field in cls.model_fields.items():
        yield f"{cls.__name__}.{name}"
        if inner := section_in(field.annotation):
            yield from keys_of(inner)


class ExperimentFile(Page):
    def __init__(self) -> None:
        super().__init__(keys_of(Experiment))

    def about(self, section: str) -> str:
        self.missing.discard(f"Experiment.{section}")
        return field_description(Experiment, section)

    def keys(self, path: str = "", declared_in: str | None = None) -> str:
        """The keys of a section such as `decoder`, or only those that one class gives it."""
        cls: Any = Experiment
        for name in path.split(".") if path else ():
            cls = section_in(cls.model_fields[name].annotation)
        rows = []
        for name, field in cls.model_fields.items():
            if not path and section_in(field.annotation):
                continue
            bases = [b.__name__ for b in cls.__mro__ if name in inspect.get_annotations(b)]
            if cls is TrainListsSection and name in SplitSection.model_fields:
                self.missing.discard(f"{cls.__name__}.{name}")
            elif declared_in is None or declared_in in bases:
                self.missing.discard(f"{cls.__name__}.{name}")
                default = field.get_default(call_default_factory=True)
                cells = self._type(field), default_cell(default, field.is_required())
                rows.append([f"`{name}`", *cells, field_description(cls, name)])
        return table(["Key", "Type", "Default", "Meaning"], rows)

    def _type(self, field: FieldInfo) -> str:
        limits = {
            key: getattr(item, key)
            for item in field.metadata
            for key in ("ge", "le")
            if hasattr(item, key)
        }
        span = " from {ge:,} to {le:,}".format(**limits) if len(limits) == 2 else ""
        return type_name(field.annotation) + span


# Features

_LABELS = ("Columns:", "Limits:", "Departures from the paper:")
_SETTINGS = "Settings:"


def docstring_block(block: str) -> str:
    """An indented block is an equation, and a label such as `Columns:` heads a list."""
    if block.startswith("    "):
        return f"```text\n{textwrap.dedent(block)}\n```"
    first, _, rest = block.partition("\n")
    if first in _LABELS:
        return paragraphs(f"**{first}**", docstring_block(rest))
    return "\n".join(map(prose, re.split(r"\n(?=- )", block)))


def listed_settings(text: str) -> dict[str, str]:
    """From items such as "- `name`: Meaning.", for fields that are declared outside `features/`."""
    items = re.findall(r"^- `(\w+)`: (.*(?:\n  .*)*)", text, re.MULTILINE)
    return {name: prose(meaning) for name, meaning in items}


class Features(Page):
    def __init__(self) -> None:
        self.plugins = {
            name: plugin
            for name, plugin in installed().items()
            if plugin.definition.__module__.startswith("rerank.features.")
        }
        self.groups: dict[type, str] = {}
        super().__init__(self.plugins)

    def overview(self) -> str:
        rows = [
            [f"[`{name}`](#{name})", prose(plugin.purpose), self._is_default(plugin)]
            for name, plugin in self.plugins.items()
        ]
        return table(["Feature", "What it scores", "In the default bake-off"], rows)

    def shared(self, heading: str, name: str, listed: str = "") -> str:
        """The settings of a base class. Later features link here for those that they inherit."""
        cls = pkgutil.resolve_name(f"rerank.{name}")
        fields = [item for item in dataclasses.fields(cls) if not self._group(cls, item.name)]
        self.groups |= {declaring_class(cls, item.name): heading for item in fields}
        return paragraphs(f"### {heading}", self._table(cls, fields, listed_settings(listed)))

    def feature(self, name: str) -> str:
        self.missing.remove(name)
        plugin = self.plugins[name]
        cls = plugin.definition
        # A dataclass with no docstring is given its signature as one.
        text = inspect.getdoc(cls) if plugin.purpose.endswith(".") else None
        text, _, listed = required(text, f"the feature {name}").partition(f"\n\n{_SETTINGS}\n")
        purpose, *blocks = text.split("\n\n")
        own = [item for item in plugin.fields() if not self._group(cls, item.name)]
        groups = dict.fromkeys(self._group(cls, item.name) for item in plugin.fields())
        links = [f"the {link(heading.lower())}" for heading in groups if heading]
        settings = f"It has {series(links + ['those below'] * bool(own))}." if links else ""
        return paragraphs(
            f"### {name}",
            prose(purpose),
            f"**Needs:** {self._needs(plugin)}. "
            f"**In the default bake-off:** {self._is_default(plugin)}.",
            *map(docstring_block, blocks),
            f"**{_SETTINGS}** {settings if groups else 'It has none.'}".strip(),
            self._table(cls, own, listed_settings(listed)) if own else "",
        )

    def _is_default(self, plugin: Plugin) -> str:
        if awaited := plugin.definition.waits_for:
            others = {
                "train_lists": "with given training lists",
                "votes": "not on a decoder's lists",
            }
            return others.get(awaited, f"with {awaited}")
        return "yes" if plugin.runs_by_default else "no"

    def _needs(self, plugin: Plugin) -> str:
        needs = plugin.definition.needs if plugin.required_settings() else plugin.needs
        return ", ".join(code(sorted(needs))) or "only the lists"

    def _group(self, cls: type, name: str) -> str | None:
        return self.groups.get(declaring_class(cls, name))

    def _table(self, cls: type, fields: list[Any], listed: dict[str, str]) -> str:
        if stale := listed.keys() - {item.name for item in fields}:
            raise UndocumentedError(f"{cls.__name__} has no setting {min(stale)}")
        rows = [
            [
                f"`{item.name}`",
                type_name(item.type),
                default_cell(item.default, item.default is dataclasses.MISSING),
                listed.get(item.name) or field_description(cls, item.name),
            ]
            for item in fields
        ]
        return table(["Setting", "Type", "Default", "Meaning"], rows)


PAGES = {"commands": Commands, "experiment-file": ExperimentFile, "features": Features}


def render(name: str) -> str:
    """The text of one of PAGES."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(DOCS / "templates"), undefined=jinja2.StrictUndefined
    )
    page = PAGES[name]()
    text = environment.get_template(f"{name}.jinja").render(page=page)
    if page.missing:
        raise UndocumentedError(f"templates/{name}.jinja lacks {series(sorted(page.missing))}")
    return f"{HEADER.format(name)}{text.strip()}\n"


def path_of(name: str) -> Path:
    return DOCS / "reference" / f"{name}.md"


if __name__ == "__main__":
    for name in PAGES:
        path_of(name).write_text(render(name), "utf-8", newline="\n")
