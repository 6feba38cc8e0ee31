"""A rule model as a feature that reranks lists."""

from abc import abstractmethod
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from rerank.baseline_decoder.common.feature import SearchFeature
from rerank.baseline_decoder.hiero import defaults
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.binding import BoundModels
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, check_range, unknown

# All batches of a set of lists have one table of rules, and binding takes a pass over the text.
_LAST_BOUND: WeakKeyDictionary[RuleModel, BoundModels] = WeakKeyDictionary()


@dataclass
class RuleFeature(SearchFeature):
    """`[decoder] features` puts its `model` in the search, where it gives the same values."""

    max_span: int = defaults.MAX_SPAN
    unaligned_edges: int = defaults.UNALIGNED_EDGES
    """The limits on the phrase pairs that it learns from, as in `[decoder]`."""

    def __post_init__(self) -> None:
        check_range("max_span", self.max_span, 1, 30)
        check_range("unaligned_edges", self.unaligned_edges, 0, 5)

    @property
    def units(self) -> str | None:
        return defaults.UNITS if "derivations" in self.needs else None

    @abstractmethod
    def train(self, text: RuleText) -> RuleModel: ...

    def fit(self, train: Bitext) -> None:
        self.model: RuleModel = self.train(RuleText(train, self.max_span, self.unaligned_edges))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        assert lists.derivations is not None
        assert lists.source is not None
        bound = _LAST_BOUND.get(self.model)
        if bound is None or bound.rules is not lists.derivations.rules:
            bound = _LAST_BOUND[self.model] = BoundModels.of([self.model], lists.derivations.rules)
        context = bound.context(lists.source, lists.source_syntax)
        values = bound.score(lists.derivations.nodes, context, lists.sizes)
        return dict(zip(bound.names, values.T, strict=True))


@dataclass
class FilteredFeature(RuleFeature):
    """One that learns from only the phrase pairs that a dependency grammar is made of."""

    well_formed: str = field(default="", kw_only=True)
    """The sides whose phrases must be well-formed in their trees: `target` or `source+target`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if strange := [side for side in self._sides if side not in defaults.TREE_NEEDS]:
            raise RerankError(unknown("side", strange[0], defaults.TREE_NEEDS))
        self.needs = (*self.needs, *(defaults.TREE_NEEDS[side] for side in self._sides))

    def fit(self, train: Bitext) -> None:
        self.model = self.train(RuleText(train, self.max_span, self.unaligned_edges, self._sides))

    @property
    def _sides(self) -> tuple[str, ...]:
        return tuple(filter(None, self.well_formed.split("+")))
