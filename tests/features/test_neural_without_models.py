"""What the neural features do without torch."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import PluginError, check_feature
from rerank.models.pretrained.examples import Example, windows

LISTING = """
import sys
from rerank.plugins.registry import describe_features, load
describe_features()
for name in ("neural-lm", "neural-mt", "kenlm"):
    (plugin,) = load(f"{name}:model=absent")
    plugin.key()
    assert not plugin.learns
assert not {"torch", "transformers", "kenlm"} & sys.modules.keys()
"""


def test_listing_and_creating_load_nothing():
    subprocess.run([sys.executable, "-c", LISTING], check=True)


@pytest.mark.parametrize("name", ["neural-lm", "neural-mt"])
def test_a_missing_extra_is_one_clear_message(monkeypatch, name):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(PluginError, match=r"pip install '\.\[neural\]'"):
        check_feature(f"{name}:model=someone/model")


@given(st.integers(0, 40), st.integers(1, 40), st.integers(0, 40), st.integers(8, 30))
def test_windows_fit_and_score_every_token_once(source, context, scored, limit):
    tokens = tuple(range(context + scored))
    example = Example(tuple(range(source)), tokens[:context], tokens[context:])
    pieces = list(windows(example, limit))
    assert tuple(token for piece in pieces for token in piece.scored) == example.scored
    for piece in pieces:
        assert max(len(piece.source), len(piece.inputs)) <= limit
        recent = range(piece.scored[0] - len(piece.context) + 1, piece.scored[0])
        assert piece.context == (0, *recent)
        assert len(piece.context) >= min(piece.scored[0], limit // 2)
    if scored and max(source, len(example.inputs)) <= limit:
        assert pieces == [example]
