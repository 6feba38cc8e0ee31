"""Synchronous rules, and the trees of them that produced hypotheses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.links import format_links
from rerank.data.text import Vocabulary
from rerank.runtime.arrays import Array, cast_index, copied, frozen, record
from rerank.runtime.mapped import Growing
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

# A symbol is a word id, or one of these. Gaps are numbered in their order on the source side.
FIRST_GAP = -1
SECOND_GAP = -2

# Kinds of rule.
TRANSLATION = 0
PASS_THROUGH = 1
GLUE = 2

# A rule's dependency structure gives each symbol the position of its head in the rule, or one of
# these (Shen et al. 2008, section 2.1). The top of a fixed structure:
FIXED = -1
# Sisters whose head is still to come: they are its left dependents, or its right ones.
FLOATS_LEFT = -2
FLOATS_RIGHT = -3
# Every symbol of a rule that has no well-formed structure.
ILL_FORMED = -4

NO_CHILD = -1
# Spans are half-open. Children are positions among the nodes of the same hypothesis.
NODE = record(
    rule=np.int32,
    source_start=np.int16,
    source_end=np.int16,
    target_start=np.int16,
    target_end=np.int16,
    first_child=np.int16,
    second_child=np.int16,
)


@storable("rules")
@dataclass(frozen=True, eq=False)
class Rules:
    """A table of synchronous rules, with one row for each rule.

    A symbol is a position in that side's vocabulary, or -1 or -2 for the first or second gap.
    """

    source_words: Sequence[str]
    """The source vocabulary."""
    target_words: Sequence[str]
    """The target vocabulary."""
    source: Ragged
    """The symbols of each rule's source side."""
    target: Ragged
    """The symbols of each rule's target side."""
    links: Ragged
    """The word links of each rule. Positions count all symbols, gaps included."""
    kinds: Array
    """For each rule, 0 if it translates, 1 if it passes a word through, and 2 if it is glue."""
    source_heads: Ragged | None = None
    """The dependency structure of each source side, as one int8 for each symbol."""
    target_heads: Ragged | None = None
    """The dependency structure of each target side, as one int8 for each symbol."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "kinds", frozen(self.kinds, np.int8))
        object.__setattr__(self, "source_words", tuple(self.source_words))
        object.__setattr__(self, "target_words", tuple(self.target_words))

    def __len__(self) -> int:
        return len(self.source)

    def take(self, rules: ArrayLike) -> "Rules":
        columns = (column.take(rules) for column in (self.source, self.target, self.links))
        source, target, links = columns
        kinds = self.kinds[cast_index(rules)]
        heads = [None if side is None else side.take(rules) for side in self.heads()]
        return Rules(self.source_words, self.target_words, source, target, links, kinds, *heads)

    def heads(self) -> tuple[Ragged | None, Ragged | None]:
        return self.source_heads, self.target_heads

    @classmethod
    def concatenate(cls, parts: Sequence["Rules"]) -> "Rules":
        sources, targets = Vocabulary(), Vocabulary()
        source = Ragged.concatenate([_renumber(p.source, p.source_words, sources) for p in parts])
        target = Ragged.concatenate([_renumber(p.target, p.target_words, targets) for p in parts])
        links = Ragged.concatenate([part.links for part in parts])
        kinds = np.concatenate([part.kinds for part in parts])
        heads = [[p.heads()[side] for p in parts] for side in (0, 1)]
        known = [[part for part in side if part is not None] for side in heads]
        joined = [Ragged.concatenate(side) if len(side) == len(parts) else None for side in known]
        return cls(list(sources), list(targets), source, target, links, kinds, *joined)

    def sides(self, rule: int) -> tuple[list[str], list[str]]:
        """The source and target symbols of a rule, with gaps as `[X,1]` and `[X,2]`.

        Args:
            rule: The rule's number.
        """
        gaps = {FIRST_GAP: "[X,1]", SECOND_GAP: "[X,2]"}
        if self.kinds[rule] == GLUE and len(self.source[rule]) == 2:
            gaps[FIRST_GAP] = "[S,1]"
        source = [gaps.get(s) or self.source_words[s] for s in self.source[rule].tolist()]
        return source, [gaps.get(s) or self.target_words[s] for s in self.target[rule].tolist()]

    def describe(self, rule: int, values: str | None = None) -> str:
        """The rule as a line of a Hiero grammar; with `values`, its alignment too."""
        label = "[S]" if self.kinds[rule] == GLUE else "[X]"
        fields = [label, *map(" ".join, self.sides(rule))]
        if values is not None:
            fields += [values, format_links(self.links[rule])]
        return " ||| ".join(fields)


@storable("derivations")
@dataclass(frozen=True, eq=False)
class Derivations:
    """The derivations of a set of hypotheses, as arrays."""

    nodes: Ragged
    """For each hypothesis, its nodes, with the root first and parents before children.

    A node is a record with the fields `rule`, `source_start`, `source_end`, `target_start`,
    `target_end`, `first_child` and `second_child`. A child is a position in the same row, or -1.
    """
    rules: Rules
    """The rules that the nodes refer to by number."""
    induced: bool = False
    """Whether they were made up from word alignments, and are not the system's own."""

    def slice(self, start: int, stop: int) -> "Derivations":
        return replace(self, nodes=self.nodes.slice(start, stop))

    def take(self, hypotheses: ArrayLike) -> "Derivations":
        return replace(self, nodes=self.nodes.take(hypotheses))

    def tree(self, hypothesis: int) -> "Derivation | None":
        """A hypothesis's derivation as objects; None for the translation of an empty line.

        Args:
            hypothesis: The hypothesis's row.
        """
        rows = self.nodes[hypothesis].tolist()
        built: dict[int, Derivation] = {}
        for position in reversed(range(len(rows))):
            rule, source_start, source_end, target_start, target_end, *children = rows[position]
            built[position] = Derivation(
                self.rules.describe(rule),
                (source_start, source_end),
                (target_start, target_end),
                tuple(built[child] for child in children if child != NO_CHILD),
            )
        return built.get(0)

    @classmethod
    def concatenate(cls, parts: Sequence["Derivations"]) -> "Derivations":
        nodes, first_rule = Growing(parts[0].nodes.values.dtype), 0
        for part in parts:
            values = copied(part.nodes.values)
            values["rule"] += first_rule
            nodes.add(values)
            first_rule += len(part.rules)
        lengths = np.concatenate([part.nodes.lengths for part in parts])
        rules = Rules.concatenate([part.rules for part in parts])
        is_induced = any(part.induced for part in parts)
        return cls(Ragged.from_lengths(nodes.array(), lengths), rules, is_induced)


@dataclass(frozen=True)
class Derivation:
    """One use of a rule in a derivation, with all the uses below it."""

    rule: str
    """The rule, as `[X] ||| source ||| target`."""
    source_span: tuple[int, int]
    """The start and the exclusive end of the source words that it covers."""
    target_span: tuple[int, int]
    """The start and the exclusive end of the target words that it covers."""
    children: tuple["Derivation", ...]
    """The derivations that fill its gaps, in source order."""


def _renumber(symbols: Ragged, words: Sequence[str], vocabulary: Vocabulary) -> Ragged:
    # Gaps are negative, so they index the two entries at the end.
    table = np.append(vocabulary.add(words), np.array([SECOND_GAP, FIRST_GAP], np.int32))
    return symbols.with_values(table[symbols.values])
