"""Tables 1 and 2 of Shen, Xu and Weischedel (2008): string-to-dependency against Hiero."""

from rerank.experiments.config.inputs import SPLITS
from rerank.experiments.recipes.report import Cell, Table
from rerank.experiments.recipes.systems import Systems, Variant, paper_deltas

_SYSTEMS = {
    "baseline": Variant("hiero"),
    "filtered": Variant("filtered"),
    "str-dep": Variant("string-to-dependency"),
}
_MILLIONS_OF_RULES = {"baseline": 140, "filtered": 26, "str-dep": 27}
# Lower-cased BLEU and TER, on NIST MT04 Chinese-English.
_DECODING = {"baseline": (38.18, 58.91), "filtered": (37.92, 57.80), "str-dep": (39.52, 56.27)}
_RESCORING = {"baseline": (40.53, 56.35), "filtered": (40.49, 55.57), "str-dep": (41.60, 55.06)}


def tables(systems: Systems) -> list[Table]:
    systems.check(_SYSTEMS.values())
    counts = {
        name: sum(len(systems.grammar(variant, split)) for split in SPLITS)
        for name, variant in _SYSTEMS.items()
    }
    rules: dict[str, dict[str, Cell]] = {
        name: {
            "rules": count,
            "% of baseline": 100 * count / max(counts["baseline"], 1),
            "paper's %": 100 * _MILLIONS_OF_RULES[name] / _MILLIONS_OF_RULES["baseline"],
        }
        for name, count in counts.items()
    }
    decoded = {name: systems.decoded(variant) for name, variant in _SYSTEMS.items()}
    rescored = {name: systems.rescored(variant) for name, variant in _SYSTEMS.items()}
    return [
        Table("Table 1: rules for dev and test", rules),
        systems.compared("Table 2: decoding", decoded, paper_deltas(_DECODING, "bleu", "ter")),
        systems.compared(
            "Table 2: 5-gram rescoring", rescored, paper_deltas(_RESCORING, "bleu", "ter")
        ),
    ]
