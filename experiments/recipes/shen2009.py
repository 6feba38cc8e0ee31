"""Tables 1 and 2 of Shen et al. (2009): labels, lengths, context and the source's dependencies."""

from rerank.experiments.recipes.report import Table
from rerank.experiments.recipes.systems import Systems, Variant, paper_deltas

_BASE = "string-to-dependency"
_SYSTEMS = {
    "BASE": Variant(_BASE),
    "SLM": Variant("dependency-to-dependency"),
    "CLM": Variant(_BASE, ("context-lm",)),
    "LEN": Variant(_BASE, ("span-length",)),
    "LBL": Variant(_BASE, ("labels",)),
    "LBL+LEN": Variant(_BASE, ("labels", "span-length")),
    "LBL+LEN+CLM": Variant(_BASE, ("labels", "span-length", "context-lm")),
}
# Lower-cased BLEU of decoding on NIST MT06, from Arabic and from Chinese; 0 where it was not run.
_PAPER = {
    "BASE": (48.75, 37.44),
    "SLM": (0, 37.30),
    "CLM": (49.44, 37.66),
    "LEN": (49.37, 38.09),
    "LBL": (49.33, 38.37),
    "LBL+LEN": (49.91, 38.36),
    "LBL+LEN+CLM": (50.75, 38.41),
}


def tables(systems: Systems) -> list[Table]:
    decoded = {name: systems.decoded(variant) for name, variant in _SYSTEMS.items()}
    return [systems.compared("Tables 1 and 2: decoding", decoded, paper_deltas(_PAPER, "ar", "zh"))]
