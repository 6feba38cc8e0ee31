"""Table 2 of Gimpel and Smith (2008), with the feature selection of their section 6.4.

The paper tunes the decoder anew for every candidate of every step. Here candidates are evaluated by
cross-validation on the baseline's dev lists, and the decoder is tuned with those that are chosen.
"""

from rerank.experiments.compare.retuning import Retuner
from rerank.experiments.compare.selection import select
from rerank.experiments.recipes.report import Table
from rerank.experiments.recipes.systems import Systems, Variant, paper_deltas
from rerank.plugins.registry import load

_KINDS = {
    "None": (),
    "Lexical": ("lexical",),
    "Shallow": ("shallow",),
    "Lexical + Shallow": ("lexical", "shallow"),
    "Syntactic": ("syntactic",),
    "Positional": ("positional",),
    "All": ("lexical", "shallow", "syntactic", "positional"),
}
_SYSTEMS = {
    name: Variant("phrase", tuple(f"context-{kind}" for kind in kinds))
    for name, kinds in _KINDS.items()
}
# Chinese to English, on United Nations text. Selection is from their Table 3, with more text.
_PAPER = {
    "None": (34.26, 7.740, 64.16),
    "Lexical": (36.78, 8.107, 66.27),
    "Shallow": (34.73, 7.724, 64.52),
    "Lexical + Shallow": (36.69, 8.117, 66.09),
    "Syntactic": (35.23, 7.791, 64.81),
    "Positional": (34.80, 7.764, 64.46),
    "All": (36.20, 7.953, 65.70),
    "Feature selection": (35.36, 7.878, 65.25),
}
_METRICS = ("bleu", "nist", "meteor")


def tables(systems: Systems) -> list[Table]:
    systems.check(_SYSTEMS.values())
    decoded = {name: systems.decoded(variant) for name, variant in _SYSTEMS.items()}
    workspace = systems.workspace(_SYSTEMS["None"])
    features = (workspace.scored(*load(name)) for name in _SYSTEMS["All"].features)
    retuner = Retuner(workspace, 0)
    path = select(retuner, [column for item in features for column in item.singly()])
    chosen: dict[str, list[str]] = {}
    for item, _ in path:
        chosen.setdefault(item.plugin.name, []).append(item.column or "all")
    specs = tuple(f"{name}:columns={'+'.join(columns)}" for name, columns in chosen.items())
    decoded["Feature selection"] = systems.decoded(Variant("phrase", specs))
    steps = {"None": retuner.cross_validated([])}
    for number, (item, _) in enumerate(path, 1):
        steps[f"+ {item.label}"] = retuner.cross_validated([each for each, _ in path[:number]])
    return [
        systems.compared("Table 2", decoded, paper_deltas(_PAPER, *_METRICS), _METRICS[1:]),
        Table("Feature selection, on dev", {name: {"cv": cv} for name, cv in steps.items()}),
    ]
