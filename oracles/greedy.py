"""The best or worst choice from each list, for a corpus-level metric (Och et al. 2004, 3.1).

BLEU does not split into sentences, so, as in the paper's footnote 1, the search is greedy: change
one sentence's choice at a time while the corpus score improves. The result is a local optimum.
"""

import numpy as np

from rerank.arrays import Array
from rerank.metrics import Metric

_MIN_GAIN = 1e-11


def oracle_rows(
    metric: Metric,
    statistics: Array,
    offsets: Array,
    n: int | None = None,
    *,
    worst: bool = False,
    start: Array | None = None,
) -> Array:
    """A row from the first `n` of each list. It scores no worse than `start`, or the 1-best."""
    firsts = offsets[:-1]
    ends = offsets[1:] if n is None else np.minimum(offsets[1:], firsts + min(n, offsets[-1]))
    rows = (firsts if start is None else start).copy()
    spans = list(enumerate(zip(firsts.tolist(), ends.tolist(), strict=True)))
    sign = -1.0 if worst else 1.0
    totals = statistics[rows].sum(axis=0, dtype=np.float64)
    changed = True
    while changed:
        changed = False
        for sentence, (first, end) in spans:
            if end - first == 1:
                continue
            candidates = (totals - statistics[rows[sentence]]) + statistics[first:end]
            scores = sign * metric.merit(candidates)
            best = int(scores.argmax())
            if scores[best] > scores[rows[sentence] - first] + _MIN_GAIN:
                rows[sentence], totals, changed = first + best, candidates[best], True
    return rows
