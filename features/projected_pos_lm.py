"""The projected POS language model (Och et al. 2004, section 5.1)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rerank import Bitext, Feature, NBestLists, Sentences
from rerank.data.keys import joined, row_keys, token_keys
from rerank.data.links import by_target, running_positions
from rerank.models.ngram import train_ngram_model
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range
from rerank.runtime.ragged import Ragged


@dataclass
class ProjectedPosLm(Feature):
    """An n-gram model of the source's tags in the target's word order, which models reordering.

    This follows Och et al. (2004, section 5.1). Each target word becomes one token: the
    part-of-speech tags of the source words that it is aligned to. An unaligned target word becomes
    NULL. With positions, each tag also says how far its word is from the first source word of the
    previous aligned target word:

        14            open     border   cities
        CD_+0_M_+1    NN_+3    NN_-1    NN_+2_NN_+3

    Columns:
    - `with-positions`, `without-positions`: the log10 probability of each kind of token sequence.
    """

    order: int = 3
    """The length of the longest n-grams."""
    positions: Literal["both", "with", "without"] = "both"
    """Whether the tags carry relative positions. `both` trains a model of each kind."""

    needs = ("train_alignments", "alignments", "source_tags")

    def __post_init__(self) -> None:
        check_range("order", self.order, 1, 20)

    def fit(self, train: Bitext) -> None:
        self.models = {
            kind: train_ngram_model(projected_tags(train, kind == "with"), self.order)
            for kind in ("with", "without")
            if self.positions in ("both", kind)
        }

    def score(self, lists: NBestLists) -> dict[str, Array]:
        pairs = lists.pairs()
        return {
            f"{kind}-positions": model.score(projected_tags(pairs, kind == "with"))
            for kind, model in self.models.items()
        }


def projected_tags(pairs: Bitext, with_positions: bool) -> Sentences:
    """A token for each target word, spelt as above."""
    assert pairs.alignments is not None
    assert pairs.source_syntax is not None
    links, tags = by_target(pairs.alignments), pairs.source_syntax.tags
    f, e = running_positions(links, pairs.source, pairs.target)
    is_first = np.diff(e, prepend=-1) != 0
    # For each aligned target word, where the one before it began; the sentence's start for none.
    starts = np.repeat(pairs.source.ids.offsets[:-1], links.lengths)[is_first]
    before = np.maximum(np.append(0, f[is_first])[:-1], starts)
    jumps = f - before[np.cumsum(is_first) - 1]
    per_word = np.bincount(e, minlength=len(pairs.target.ids.values))
    parts = Ragged.from_lengths(joined(token_keys(tags)[f], jumps * with_positions), per_word)
    _, examples, ids = np.unique(row_keys(parts), return_index=True, return_inverse=True)

    def spelt(link: int) -> str:
        tag = tags.words[tags.ids.values[f[link]]]
        return f"{tag}_{jumps[link]:+d}" if with_positions else tag

    spans = zip(parts.offsets[examples].tolist(), parts.offsets[examples + 1].tolist(), strict=True)
    words = ["_".join(map(spelt, range(*span))) or "NULL" for span in spans]
    return Sentences(words, pairs.target.ids.with_values(ids.astype(np.int32)))
