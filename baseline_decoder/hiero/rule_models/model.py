"""The interface of a rule model."""

from abc import ABC, abstractmethod
from typing import Any

from rerank.data.derivations import Rules

# The columns of each slot of `Scorer`, in the order of its values. Probabilities are log10.
COLUMNS = {
    "source_dependencies": ("SourceDependencyLM", "SourceIllFormed"),
    "target_dependencies": ("DependencyLM", "IllFormed"),
    "labels": ("LabelMismatches", "LabelShare"),
    "lengths": ("SpanLength",),
    "context": ("ContextLM",),
    "selection": ("RuleSelection", "AmbiguousRules"),
}


class RuleModel(ABC):
    """A trained model that scores each use of a rule, given its spans and what fills its gaps."""

    @property
    @abstractmethod
    def slot(self) -> str:
        """A key of COLUMNS."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of its slot that it gives."""
        return COLUMNS[self.slot]

    @property
    def reads_source_tags(self) -> bool:
        return False

    @property
    def reads_target_words(self) -> bool:
        """Whether it reads the words at the edges of partial translations."""
        return False

    @abstractmethod
    def bind(self, rules: Rules) -> Any:
        """The tables that score these rules, for its slot."""
