"""The features that a command is to evaluate: found, told apart, and scored."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from rerank.experiments.compare.outcomes import Row
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.steps.features import FeatureScorer, Meanwhile
from rerank.experiments.steps.workspace import Workspace
from rerank.plugins.api import PluginError
from rerank.plugins.outline import outlines
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Broken, Grid, Item, Spec, check_grid, installed, resolve
from rerank.reranking.contest import have_rules
from rerank.reranking.scored import Scored
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.progress import log

FeatureResult = Scored | Broken | Row
"""A row stands for a feature that was skipped."""


def find_features(
    workspace: Workspace,
    features: Iterable[Spec] | None,
    grid: Grid | None = None,
    folder: PathLike = ".",
) -> list[Item]:
    """`features`, or else the experiment's own, at each point of `grid`."""
    experiment = workspace.experiment
    if features is None and experiment.bakeoff.features is None:
        every = installed().values()
        features = [p for p in every if p.runs_by_default and _is_due(p, workspace)]
    if features is None:
        items = _listed(experiment, "bakeoff", grid)
    else:
        items = [item for spec in features for item in finder(experiment, grid)(spec, folder)]
    check_grid(grid or {}, items)
    return _distinct(items)


def _is_due(plugin: Plugin, workspace: Workspace) -> bool:
    match plugin.definition.waits_for:
        case "groups":
            groups = workspace.splits["dev"].lists.groups or ()
            return len(set(groups)) < len(groups)
        case "votes":
            return have_rules(workspace.splits["dev"].lists)
        case awaited:
            return awaited in (None, *workspace.experiment.given_sets)


def find_costly_features(
    workspace: Workspace, features: Iterable[Spec] | None, cheap: Sequence[Item]
) -> list[Item]:
    """`features`, or else those of the experiment's cascade. None may be among `cheap`."""
    experiment = workspace.experiment
    if features is None:
        items = _distinct(_listed(experiment, "cascade", None))
    else:
        items = find_features(workspace, features)
    if both := [item.label for item in items if item.label in {other.label for other in cheap}]:
        cause = f"{both[0]} is in the cascade, so leave it out of the bake-off's own features"
        raise experiment.error(cause, "cascade", "features")
    return items


def _listed(experiment: Experiment, section: str, grid: Grid | None) -> list[Item]:
    items = []
    for index, spec in enumerate(getattr(experiment, section).features or ()):
        try:
            if not isinstance(spec, str | dict):
                raise RerankError(f"{spec!r} is not a feature's name, a file or a folder")
            items += finder(experiment, grid)(spec, experiment.path.parent)
        except RerankError as error:
            raise experiment.error(str(error), section, "features", index) from None
    return items


def finder(experiment: Experiment, grid: Grid | None) -> Callable[[Spec, PathLike], list[Item]]:
    limits = experiment.bakeoff.limits()
    return partial(resolve, grid=grid, opener=partial(outlines, limits) if limits else None)


def score_features(
    workspace: Workspace,
    items: Sequence[Item],
    meanwhile: Meanwhile | None = None,
    warm_up: bool = False,
) -> list[FeatureResult]:
    """Each feature with its scores, or with why it has none. Some go to `meanwhile` early."""
    plugins = [item for item in items if isinstance(item, Plugin)]
    found = FeatureScorer(workspace, warm_up).in_isolation(plugins, meanwhile)
    results = dict(zip(plugins, found, strict=True))

    def result_of(item: Item) -> FeatureResult:
        if isinstance(item, Broken):
            return item
        if isinstance(result := results[item], Scored):
            return result
        if isinstance(result, PluginError):
            return Broken(item.label, result, item)
        return Row(feature=item.label, status="skipped", reason=result.cause)

    return list(map(result_of, items))


def raise_if_all_failed(scored_features: Sequence[FeatureResult]) -> None:
    failures = [item.error for item in scored_features if isinstance(item, Broken)]
    if failures and len(failures) == len(scored_features):
        raise failures[0]


def required(result_of: FeatureResult) -> Scored:
    if isinstance(result_of, Broken):
        raise result_of.error
    if isinstance(result_of, Row):
        raise RerankError(f"{result_of.feature} {result_of.reason}")
    return result_of


def scored_only(scored_features: Sequence[FeatureResult]) -> list[Scored]:
    """For a table that has no row for the others, which are warned of."""
    raise_if_all_failed(scored_features)
    for item in scored_features:
        if isinstance(item, Broken):
            log.warning("leaving out %s: %s", item.label, item.error)
        elif isinstance(item, Row):
            log.warning("leaving out %s: it %s", item.feature, item.reason)
    return [item for item in scored_features if isinstance(item, Scored)]


def _distinct(plugins: Sequence[Item]) -> list[Item]:
    """A feature that is listed twice runs once; a second one of the same name cannot run."""
    first: dict[str, Plugin] = {}
    kept: list[Item] = []
    for plugin in plugins:
        if isinstance(plugin, Broken) or first.setdefault(plugin.label, plugin) is plugin:
            kept.append(plugin)
        elif plugin.code is None or plugin.code != first[plugin.label].code:
            cause = f"the name '{plugin.label}' is taken by {first[plugin.label].place()[0]}"
            kept.append(Broken(plugin.label, PluginError(cause, *plugin.place())))
    return kept
