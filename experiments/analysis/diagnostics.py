"""What a feature thinks of good translations (Och et al. 2004, sections 6.1 to 6.3).

This is the one place where a feature sees references. Nothing here is tuned, and nothing that a
feature returns after seeing them is stored. It sees them in a process of its own, so nothing that
it keeps in memory reaches a later experiment.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from rerank.data.lists import NBestLists
from rerank.data.weights import choose
from rerank.experiments.analysis.contrast import Contrast
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.steps.features import FeatureScorer
from rerank.experiments.steps.workspace import Workspace
from rerank.plugins import scoring
from rerank.plugins.api import Feature, PluginError, UnmetNeedError
from rerank.plugins.needs import reads_links
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Spec, load
from rerank.reranking.scored import Split
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, unknown
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.processes.isolation import Isolated, StoppedError
from rerank.runtime.sheets import Column, Sheet, Tabular, p_value


@dataclass(frozen=True)
class ColumnDiagnosis:
    """The values of one column of a feature on three kinds of translation."""

    feature: str
    """The feature's name, with any settings."""
    column: str
    """The column's name; empty for a feature of one column."""
    first_best: float
    """The mean value of the choices without a reranker, such as the 1-best."""
    oracle: float
    """The mean value of the oracle's choices."""
    reference: float | None
    """The mean value of the references; None if the feature cannot score them."""
    prefers_oracle: float | None
    """Of the sentences whose oracle is not their 1-best, the share where it scores higher."""
    ties: float | None
    """Of the same sentences, the share where the two have the same value."""
    prefers_first_best: float | None = None
    """Of the same sentences, the share where the oracle's choice scores lower."""
    stake: float | None = None
    """On dev, the points of the gap that go with a higher value, or if negative a lower one."""
    p: float | None = None
    """The p-value of `stake`, corrected for all the rows."""


@dataclass(frozen=True)
class Diagnosis(Tabular):
    """What `diagnose_features` found."""

    split: str
    """The split that was examined."""
    sentences: int
    """The number of its sentences."""
    compared: int
    """The number of sentences whose oracle is not their 1-best."""
    rows: list[ColumnDiagnosis]
    """One row for each dense column of each feature."""
    notes: list[str]
    """Remarks, such as why a feature was skipped or could not score the references."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def sheet(self) -> Sheet:
        means = {"first_best": "1-best", "oracle": "oracle", "reference": "reference"}
        columns = [
            Column(self.split, lambda row: f"{row['feature']} {row['column']}".strip(), True),
            *(Column.number(key, heading, "z.3f") for key, heading in means.items()),
            Column.number("prefers_oracle", "oracle higher", ".0%"),
            Column.number("prefers_first_best", "oracle lower", ".0%"),
            Column.number("ties", "tied", ".0%"),
        ]
        columns += (self.split == "dev") * [
            Column.number("stake", "at stake", "+z.2f"),
            Column("p", lambda row: p_value(row["p"])),
        ]
        summary = (
            f"Means over {counted(self.sentences, 'sentence')}. The shares are of the "
            f"{self.compared:,} whose oracle is not their 1-best."
        )
        if self.split == "dev":
            summary += " A stake counts only if its p is small: any other candidate may differ too."
        return Sheet(columns, list(map(asdict, self.rows)), [*self.notes, summary])

    def __str__(self) -> str:
        return self.sheet().text() if self.rows else "\n".join(self.notes)


@checked
@takes_jobs
def diagnose_features(
    experiment: Experiment | PathLike,
    features: Iterable[Spec],
    split: str = "dev",
    *,
    jobs: int | None = None,
) -> Diagnosis:
    """Compare features' values on the 1-best, the oracle and the reference translations.

    This is the only function that hands dev or test references to a feature. Every feature is first
    fitted and scores the real lists, and those results are cached. Then its `score` gets each
    reference of `split` as a list of one. Those scores are averaged, and are never stored or tuned
    on.

    The references are scored in a separate process, which ends afterwards. With `isolate = false`,
    and on Windows, that is the calling process. A feature could then keep them in a global, so
    start a new process before you measure its delta.

    Args:
        experiment: An `Experiment`, its file, or a folder that holds `experiment.toml`.
        features: The features, as for `try_features`.
        split: `dev` or `test`.
        jobs: The number of threads; by default, one for each core.

    Example:
        >>> from rerank.experiments import diagnose_features
        >>> (row,) = diagnose_features("rerank-demo", ["rerank-demo/plugins/ratio.py"]).rows
        >>> row.feature, 0.5 < row.reference < 1.5
        ('length_ratio', True)
    """
    workspace, notes, scored = Workspace(experiment), [], []
    known: dict[str, Split] = {name: name for name in workspace.experiment.splits}
    if split not in known:
        raise RerankError(unknown("split", split, known))
    scorer = FeatureScorer(workspace)
    for plugin in [plugin for spec in features for plugin in load(spec)]:
        try:
            columns = scoring.dense_columns(scorer.columns(plugin, known[split]))
            scored.append((plugin, columns, scorer.models.fitted(plugin)))
        except UnmetNeedError as error:
            notes.append(f"{plugin.label} skipped: {error.cause}")
    data, rows = workspace.splits[known[split]], []
    first, best = choose(data.lists, workspace.splits["dev"].before.weights), data.oracle_rows()
    ours, oracles = (data.lists.hypotheses.take(rows).lines() for rows in (first, best))
    differs = np.array(ours, object) != np.array(oracles, object)
    for plugin, columns, feature in scored:
        label, on_references = plugin.label, None
        try:
            on_references = _reference_means(workspace, known[split], plugin, feature)
        except (PluginError, UnmetNeedError) as error:
            notes.append(f"{label} cannot score references: {error.cause}")
        for name, values in columns.items():
            mine, theirs = values[best][differs], values[first][differs]
            tied = np.isclose(mine, theirs, rtol=1e-9, atol=0)
            row = ColumnDiagnosis(
                label,
                name.removeprefix(f"+{label}").removeprefix("."),
                float(values[first].mean()),
                float(values[best].mean()),
                None if on_references is None else on_references.get(name, 0.0),
                _share((mine > theirs) & ~tied),
                _share(tied),
                _share((mine < theirs) & ~tied),
            )
            rows.append(row)
    if split == "dev" and rows:
        contrast = Contrast(data, first)
        own = [values[contrast.rows] for _, columns, _ in scored for values in columns.values()]
        traits = sparse.csr_array(np.column_stack(own).astype(float).round(9))
        found = contrast.stakes(traits, workspace.experiment.bakeoff.alpha)
        tests = zip(rows, found.stake.tolist(), found.p.tolist(), strict=True)
        rows = [replace(row, stake=stake, p=p) for row, stake, p in tests]
    if data.lists.alignments is not None and any(reads_links(p.needs) for p, *_ in scored):
        notes.append("References are aligned by the aligner, and hypotheses by their own system.")
    return Diagnosis(split, len(first), int(differs.sum()), rows, notes)


def _share(flags: Array) -> float | None:
    return float(flags.mean()) if len(flags) else None


def _reference_means(
    workspace: Workspace, split: Split, plugin: Plugin, feature: Feature
) -> dict[str, float]:
    """Each reference is a list of one, and each sentence counts once."""
    data, texts, sentences = workspace.splits[split], [], []
    for sentence, lines in enumerate(zip(*data.references.streams, strict=True)):
        present = [line for line in lines if line and line.strip()] or [""]
        texts += [[line] for line in present]
        sentences += [sentence] * len(present)
    source = data.lists.source and data.lists.source.take(sentences)
    groups = data.lists.groups and [data.lists.groups[number] for number in sentences]
    lists = replace(NBestLists.from_texts(texts), source=source, groups=groups)
    workspace.provider.check(plugin.needs, lists, workspace.experiment.training)
    name = f"{split} references"
    try:
        lists = workspace.provider.lists(plugin.needs, lists, name, data.statistics_key)
    except RerankError as error:
        # The user's own parses need not cover the references.
        raise PluginError(error.cause) from None
    score = partial(scoring.score, plugin, feature, lists, name)
    limits = workspace.experiment.bakeoff.limits(plugin.is_installed)
    try:
        found = Isolated(score, limits).result() if limits else score()
    except StoppedError as error:
        raise PluginError(f"it {error}") from None
    columns = scoring.column_names(plugin.label, found)
    weights = 1 / np.bincount(sentences)[sentences]
    return {
        key: float(np.average(values, weights=weights))
        for key, values in scoring.dense_columns(columns).items()
    }
