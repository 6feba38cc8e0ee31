"""No public function answers an argument of the wrong kind with a bare Python error."""

import inspect

import pytest

from rerank import RerankError, read_lists, tune
from test_api_reference import ENTRIES, RECEIVED, by_path

# These only hold what they are given.
HOLDERS = {*RECEIVED, "PhraseSystem", "RerankError", "System", "Word"}
WRONG = [object(), 3.5, "no such thing", [["a cat"], ["a dog"]], None]
CALLED = [
    entry
    for entry in ENTRIES
    if inspect.isfunction(entry.value)
    or (inspect.isclass(entry.value) and entry.shows_constructor and entry.name not in HOLDERS)
]


def required(function):
    parameters = inspect.signature(function).parameters.values()
    return [p for p in parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("entry", [e for e in CALLED if required(e.value)], ids=by_path)
def test_a_wrong_argument_raises_our_error(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = 0
    for value in WRONG:
        try:
            entry.value(*[value] * len(required(entry.value)))
        except RerankError:
            refused += 1
    assert refused


def test_plain_values_serve_for_lists_references_metrics_and_sources(write):
    lists = read_lists([["a cat sat", "the cat sat"]], source=write("src", "die  Katze\n"))
    assert lists.source.exact_lines() == ["die  Katze"]
    assert tune(lists.with_columns({"x": [0, 1]}), ["the cat sat"], "chrf").after == 100
