"""Minimum Bayes risk scores (Kumar and Byrne 2004) as features."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rerank import Feature, NBestLists
from rerank.metrics.consensus import Method, Utility, expected_utilities, posterior, systems_of
from rerank.metrics.consensus.posteriors import check_scale
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arrays import Array


@dataclass
class Consensus(Feature):
    """Agreement with the rest of the list, as expected sentence BLEU and chrF.

    U(e) = sum_r p(r) u(e, r), where p(r) is in proportion to exp(scale * total of r)

    `r` runs over the list's rows, so a repeated sample counts each time. In a pool, `bleu[NAME]`
    is the same over one system's rows, and the weights of those columns make a weighted MBR.
    """

    utility: Literal["both", "bleu", "chrf"] = "both"
    method: Method = "auto"
    scale: float = 0.0
    costs: bool | None = None
    """Whether a lower total is better; by default, where they rise from 0 or more down a list."""
    tokenize: str = "13a"
    systems: bool = True
    """Whether a pool gets columns for each system."""

    def __post_init__(self) -> None:
        check_scale(self.scale)
        Tokenizer(self.tokenize, lowercase=False)

    def score(self, lists: NBestLists) -> dict[str, Array]:
        names: tuple[Utility, ...] = ("bleu", "chrf") if self.utility == "both" else (self.utility,)
        columns: dict[str, Array] = {}
        for name in names:
            # A second column for each system gains nothing on held-out sentences.
            systems = systems_of(lists) if self.systems and name == names[0] else {}
            voters = {name: None, **{f"{name}[{key}]": rows for key, rows in systems.items()}}
            weights = [posterior(lists, self.scale, self.costs, rows) for rows in voters.values()]
            found = expected_utilities(
                lists, np.column_stack(weights), name, self.method, self.tokenize
            )
            columns.update(zip(voters, found.T, strict=True))
        return columns
