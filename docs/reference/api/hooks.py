"""What mkdocstrings needs to read this project: the installed layout, and fields as a list.

mkdocs.yml loads this file both as a MkDocs hook and as a Griffe extension.
"""

import shutil
import tempfile
from pathlib import Path

import griffe
from mkdocs.plugins import event_priority

ROOT = Path(__file__).resolve().parents[3]
MAPPED_FOLDERS = ("baseline_decoder", "experiments", "features", "oracles")

_copies = []


@event_priority(100)  # Before mkdocstrings reads its options.
def on_config(config):
    """Griffe does not follow setup.py's package_dir, so it reads a copy laid out as installed."""
    _copies[:] = [copy := tempfile.TemporaryDirectory()]
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "rerank", Path(copy.name, "rerank"), ignore=ignore)
    for folder in MAPPED_FOLDERS:
        shutil.copytree(ROOT / folder, Path(copy.name, "rerank", folder), ignore=ignore)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [copy.name]


def on_shutdown():
    _copies.pop().cleanup()


class Sections(griffe.Extension):
    """Renders `Example:` as a console session, and lists a record's fields under its docstring."""

    def on_function(self, *, func, **_):
        _mark_example(func)

    def on_class(self, *, cls, **_):
        has_example = _mark_example(cls)
        if not cls.docstring or not _is_record(cls):
            return
        # Users make the classes that have an example, and so need every field with its default.
        owners = [*reversed(cls.mro()), cls] if has_example else [cls]
        fields = {field.name: field for owner in owners for field in _fields(owner)}.values()
        kind = griffe.DocstringParameter if has_example else griffe.DocstringAttribute
        items = [
            kind(f.name, description=f.docstring.value, annotation=f.annotation, value=f.value)
            for f in fields
        ]
        if items:
            section = (
                griffe.DocstringSectionParameters
                if has_example
                else griffe.DocstringSectionAttributes
            )
            cls.docstring.parsed.insert(1, section(items, title="Fields:"))


def _mark_example(item):
    """Griffe takes only the plural for a doctest."""
    if not item.docstring or "\nExample:\n" not in item.docstring.value:
        return False
    item.docstring.value = item.docstring.value.replace("\nExample:\n", "\nExamples: Example:\n")
    return True


def _is_record(cls):
    bases = {str(base) for base in cls.bases}
    decorators = {decorator.callable_path for decorator in cls.decorators}
    return "dataclasses.dataclass" in decorators or bool(bases & {"NamedTuple", "_Model"})


def _fields(cls):
    if not _is_record(cls):
        return []
    return [
        member
        for member in cls.members.values()
        if member.is_attribute
        and member.docstring
        and member.annotation
        and "instance-attribute" in member.labels
        and not member.name.startswith("_")
    ]
