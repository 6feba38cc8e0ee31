"""An experiment and the reranker that it saves meet a feature's needs alike."""

import pytest

from rerank import NBestLists
from rerank.experiments.steps.workspace import Workspace
from rerank.plugins.api import UnmetNeedError
from rerank.plugins.needs import Supplies
from rerank.runtime import storage
from support import write_experiment

TREEBANK = "1\tw1\t_\tNOUN\t_\t_\t2\tnsubj\t_\t_\n2\tw2\t_\tVERB\t_\t_\t0\troot\t_\t_\n\n"
SYNTAX = '[syntax]\nsource_treebank = "trees.conllu"\ntarget_treebank = "trees.conllu"\n'


@pytest.mark.parametrize(
    ("needs", "added"),
    [
        ([], []),
        (["alignments"], ["alignments"]),
        (["derivations", "phrases"], ["alignments", "phrases", "derivations"]),
        (["trees", "source_tags"], ["source_syntax", "syntax"]),
    ],
)
def test_both_add_the_same(tmp_path, write, needs, added):
    write("trees.conllu", TREEBANK * 5)
    workspace = Workspace(write_experiment(tmp_path, SYNTAX, sentences=6))
    provider, dev = workspace.provider, workspace.splits["dev"]
    storage.save(tmp_path / "supplies.npz", provider.supplies(needs))
    saved = storage.load(tmp_path / "supplies.npz", Supplies)
    assert provider.plan(dev.lists, needs) == saved.plan(dev.lists, needs) == added
    ours, theirs = (
        provider.lists(needs, dev.lists, "dev", dev.lists_key),
        saved.complete(dev.lists, needs),
    )
    assert storage.digest(ours) == storage.digest(theirs)
    assert [field for field in added if getattr(ours, field) is None] == []


@pytest.mark.parametrize("need", ["source", "alignments", "phrases", "tags", "source_trees"])
def test_what_cannot_be_had_is_named(need):
    with pytest.raises(UnmetNeedError) as caught:
        Supplies().complete(NBestLists.from_texts([["a"]]), [need])
    assert str(caught.value) == str(UnmetNeedError(need))
