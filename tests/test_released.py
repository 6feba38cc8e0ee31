"""What a release offered keeps working. `released/COMMIT/` lists it, and is never edited."""

import dataclasses
import importlib
import inspect
import json
import pickle
import subprocess
import sys

import pytest
import typer

from rerank.experiments import cli
from rerank.plugins.registry import describe_features
from rerank.runtime import aliases, storage
from rerank.runtime.code.sources import our_files
from support import DATA, ROOT


def listed(kind):
    files = sorted((ROOT / "tests" / "released").glob(f"*/{kind}.txt"))
    assert files
    return [line for file in files for line in file.read_text().splitlines()]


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
    added = now[len(parameters) :]
    is_optional = all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)
    return [p.name for p in now[: len(parameters)]] != parameters or not is_optional


def test_every_name_imports_from_its_old_path_with_its_parameters():
    entries = [line.rstrip(")").partition("(") for line in listed("names")]
    assert len(entries) > 500
    assert [name for name, _, parameters in entries if breaks(name, parameters.split())] == []


@pytest.mark.corpora
def test_so_does_every_name_in_the_published_list():
    for file in (DATA.parent / "released").glob("*.json"):
        names = json.loads(file.read_text())["names"]
        assert [name for name, parameters in names.items() if breaks(name, parameters)] == []


def test_every_command_keeps_its_flags():
    for line in listed("commands"):
        words, _, flags = line.partition(":")
        command = typer.main.get_command(cli.app)
        for word in words.split()[1:]:
            command = command.commands[word]
        assert set(flags.split()) <= {flag for p in command.params for flag in p.opts}, words


def test_every_feature_keeps_its_settings():
    now = {entry["name"]: set(entry["settings"]) for entry in describe_features()}
    for name, *settings in map(str.split, listed("features")):
        assert set(settings) <= now[name], name


def test_every_stored_class_is_found_from_the_module_that_files_name():
    entries = list(map(str.split, listed("stored-classes")))
    assert len(entries) >= 62
    for kind, module, *fields in entries:
        names = vars(importlib.import_module(module)).values()
        # In the module itself, so that importing no other is enough to load the file.
        cls = storage._CLASSES[kind]
        assert any(value is cls for value in names), kind
        assert [field.name for field in dataclasses.fields(cls)][: len(fields)] == fields


def test_every_alias_leads_somewhere_and_hides_nothing():
    for old in aliases.MOVED:
        assert len(our_files(f"rerank.{old}")) == len(aliases.MOVED[old].split()), old
        path = old.replace(".", "/")
        left = [*ROOT.glob(f"rerank/{path}.py"), *ROOT.glob(f"{path}.py")]
        assert [*left, *ROOT.glob(f"rerank/{path}/*.py"), *ROOT.glob(f"{path}/*.py")] == []


def test_old_paths_work_in_every_form_of_import():
    code = """
import rerank
assert rerank.alignment.Aligner and rerank.syntax.Word
import rerank.ngram.classes, rerank.weights, rerank.models.ngram.classes
assert rerank.ngram.classes is rerank.models.ngram.classes
assert rerank.ngram.classes.__name__ == "rerank.models.ngram.classes"
assert rerank.weights.read_weights is rerank.read_weights and rerank.weights.choose
from rerank import progress, storage
from rerank.formats.reading import Reading
from rerank.baseline_decoder.rule_models import labels
from rerank.alignment import *
try:
    import rerank.alignment.absent
except ModuleNotFoundError as error:
    print(error.name)
"""
    found = subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True)
    assert found.split() == ["rerank.alignment.absent"]


def test_a_users_pickle_with_an_old_path_loads():
    assert pickle.loads(b"crerank.text\nSentences\n.") is imported("rerank.Sentences")


def test_a_metric_class_of_the_first_release_still_runs():
    from rerank import References
    from rerank.metrics import Metric

    class Words(Metric):
        name, tokenize = "words", "none"

        def signature(self, references):
            return "words"

        def _statistics(self, lists, references, jobs):
            return lists.hypotheses.lengths[:, None]

        def _score(self, totals):
            return totals[:, 0]

    assert Words().score_texts(["a b", "c"], References([["x", "y"]])) == 3
