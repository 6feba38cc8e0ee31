"""What the released README and manual show keeps working. `../shared/released` lists it."""

import importlib
import inspect
import json

import pytest
import typer

from rerank.experiments import cli
from rerank.plugins.registry import describe_features
from support import DATA


def released(kind):
    files = sorted((DATA.parent / "released").glob("*.json"))
    assert files
    return [entry for file in files for entry in json.loads(file.read_text())[kind].items()]


def imported(dotted):
    """As `from module import Name` does, and then by attributes."""
    parts = dotted.split(".")
    count = next((n for n, part in enumerate(parts) if part[0].isupper()), len(parts) - 1)
    module = __import__(".".join(parts[:count]), fromlist=[parts[count]])
    found = getattr(module, parts[count])
    for part in parts[count + 1 :]:
        found = getattr(found, part)
    return found


def breaks(dotted, parameters):
    """Whether a call with these parameters, by position or by name, would now fail."""
    found = imported(dotted)
    if not parameters:
        return False
    if hasattr(found, "model_fields"):  # pydantic shows the fields, once it has built the model.
        return parameters != ["data"]
    now = list(inspect.signature(found).parameters.values())
    if now and now[-1].kind is now[-1].VAR_KEYWORD and now[-1].name == parameters[-1]:
        parameters = parameters[:-1]
    added = now[len(parameters) :]
    is_optional = all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)
    return [p.name for p in now[: len(parameters)]] != parameters or not is_optional


@pytest.mark.corpora
def test_every_name_imports_with_its_parameters():
    assert [name for name, parameters in released("names") if breaks(name, parameters)] == []


@pytest.mark.corpora
def test_every_command_keeps_its_flags():
    for words, flags in released("commands"):
        command = typer.main.get_command(cli.app)
        for word in words.split():
            command = command.commands[word]
        now = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        assert set(flags) <= now | {"-h", "--help"}, words


@pytest.mark.corpora
def test_every_feature_keeps_its_settings():
    now = {entry["name"]: set(entry["settings"]) for entry in describe_features()}
    for name, settings in released("features"):
        assert set(settings) <= now[name], name


@pytest.mark.parametrize("module", ["rerank.ngram", "rerank.text", "rerank.formats.reading"])
def test_the_paths_of_the_first_release_are_gone(module):
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module(module)
