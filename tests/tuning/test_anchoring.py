"""Building on a system's scores."""

import numpy as np
import pytest

from rerank import NBestLists, References, get_metric
from rerank.tuning import Column, Problem
from rerank.tuning.anchoring import Anchored


@pytest.mark.parametrize("seed", range(3))
def test_what_is_new_in_a_column_is_the_sum_of_its_parts(seed):
    """Most of the rest is almost 0, so its few real values look like outliers."""
    rng, metric = np.random.default_rng(seed), get_metric("wer")
    own = rng.normal(size=2000)
    raw = {"own": own, "added": own + (rng.random(2000) < 0.005)}
    lists = NBestLists.from_texts([["a", "b", "c", "d"]] * 500, {"own": own})
    statistics = metric.statistics(lists, References([["a"] * 500]))
    anchored = Anchored(Problem.of(lists, statistics, metric, {}), {"own": 1.0}, ["own"])
    _, rest, _ = anchored.problem(0, [Column.of("added", raw["added"], lists.offsets)]).columns
    total = sum(share * raw[name] for name, share in rest.parts.items())
    assert rest.values * rest.scale == pytest.approx(total - total[::4].repeat(4), abs=1e-4)
