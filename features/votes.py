"""Votes for a candidate's answer, which are also known as self-consistency."""

from dataclasses import dataclass

from rerank import Feature, NBestLists
from rerank.data.votes import ballots, votes, weighable
from rerank.runtime.arrays import Array

_MOST_COLUMNS = 20


@dataclass
class Votes(Feature):
    """The share of a list's candidates that have the same answer.

    Candidates that were given no answers vote with their whole texts. One whose answer is absent
    has no vote.

    Columns:
    - `share`: the share of the votes.
    - `COLUMN`: the same, with each vote weighted by one of the list's own columns. Where a list has
      negative values, the weights are their exponentials. Lists with more than 20 such columns get
      none of these.
    """

    reads_list = True
    waits_for = "votes"

    def score(self, lists: NBestLists) -> dict[str, Array]:
        cast, names = ballots(lists), weighable(lists)
        names = names if len(names) <= _MOST_COLUMNS else []
        weighted = {name: votes(lists, cast, lists.column(name)) for name in names}
        return weighted | {"share": votes(lists, cast)}
