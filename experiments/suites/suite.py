"""A suite: its file, and running each of its experiments."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from rerank.experiments.bakeoff import run_bakeoff
from rerank.experiments.compare.features import find_features
from rerank.experiments.compare.results import Results
from rerank.experiments.config.experiment import Experiment, as_experiment
from rerank.experiments.config.toml_file import TomlFile
from rerank.experiments.runs.comparing import Comparing
from rerank.experiments.runs.store import RunStore
from rerank.experiments.steps.workspace import Workspace
from rerank.experiments.suites.results import SuiteResults, check_metrics
from rerank.plugins.api import PluginError
from rerank.plugins.registry import Grid, Spec
from rerank.runtime import storage
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import default_jobs
from rerank.runtime.processes.cluster import using
from rerank.runtime.progress import log
from rerank.runtime.settings import FileOrFolder, Section

FORMAT_VERSION = 1


class _SuiteFile(Section):
    version: int = FORMAT_VERSION
    sets: dict[str, FileOrFolder]


def sets_in(path: Path) -> dict[str, Path] | None:
    """The experiment files that a suite file names. None if it is no suite."""
    if path.suffix != ".toml" or "sets" not in (file := TomlFile.read(path)).data:
        return None
    storage.check_version(file.data.get("version", FORMAT_VERSION), FORMAT_VERSION, path)
    return file.validate(_SuiteFile, {"folder": path.parent}).sets


@checked
class Suite:
    """Several experiments in one metric, on which features get one table and a mean delta.

    Args:
        sets: For each set's name, an `Experiment`, its file or its folder.

    Example:
        >>> from rerank.experiments import Experiment, Suite
        >>> demo = Experiment.load("rerank-demo")
        >>> suite = Suite({"demo": demo, "mert": demo.overriding("tuning", optimizer="mert")})
        >>> list(suite.try_features(["length"]).rows[0].sets)
        ['demo', 'mert']
    """

    def __init__(self, sets: Mapping[str, Experiment | PathLike]) -> None:
        if len(sets) < 2:
            raise RerankError(f"a suite needs two sets or more, and this has {len(sets)}")
        self.sets = {name: as_experiment(given) for name, given in sets.items()}
        check_metrics({n: e.metric_in_use.build(e.path.parent) for n, e in self.sets.items()})

    @classmethod
    def load(cls, path: PathLike) -> "Suite":
        """Read and check a suite file, and each of its experiments.

        Args:
            path: The suite file.
        """
        if (sets := sets_in(Path(path))) is None:
            raise RerankError("a suite is a .toml file with the section [sets]", path)
        return cls(sets)

    def map(self, change: Callable[[Experiment], Experiment]) -> "Suite":
        """A copy in which each experiment is changed.

        Args:
            change: Takes an experiment, and returns another.
        """
        return Suite({name: change(experiment) for name, experiment in self.sets.items()})

    def try_features(
        self,
        features: Iterable[Spec],
        *,
        seed: int = 0,
        jobs: int | None = None,
        refresh: bool = False,
        grid: Grid | None = None,
        scheduler: Any = None,
        author: str | None = None,
    ) -> SuiteResults:
        """As `try_features`, on each set. Only if all fail on every set is an error raised.

        Args:
            features: The features, as for `try_features`.
            seed: The seed for resampling, tuning and the paired tests.
            jobs: The number of threads; by default, one for each core.
            refresh: Whether to fit and score the features again even if they are cached.
            grid: Values to try for settings, as in `{"order": [3, 4]}`.
            scheduler: The address of a Dask scheduler, or a Dask client, to run the work on.
            author: The name on the recorded runs.
        """

        def tried(experiment: Experiment, specs: list[Spec] | None) -> Results:
            workspace = Workspace(experiment, refresh)
            items = find_features(workspace, specs, grid)
            comparing = Comparing(workspace, items, seed, "try", author, may_all_fail=True)
            RunStore(workspace.folder).add(comparing.runs)
            return comparing.results

        with default_jobs(jobs), using(scheduler):
            found = self._run(tried, features, seed)
        rows = [row for results in found.sets.values() for row in results.rows]
        if rows and all(row.status == "failed" for row in rows):
            raise PluginError(str(rows[0].reason))
        return found

    def run_bakeoff(
        self, features: Iterable[Spec] | None = None, *, seed: int = 0, **options: Any
    ) -> SuiteResults:
        """As `run_bakeoff`, on each set. Each selects and saves a combination of its own.

        Args:
            features: The features, as for `try_features`; by default, each experiment's own.
            seed: The seed for resampling, tuning and the paired tests.
            **options: Any other arguments of `run_bakeoff`.
        """
        owners: dict[Path, str] = {}
        for name, experiment in self.sets.items():
            if (owner := owners.setdefault(experiment.work_folder.resolve(), name)) != name:
                cause = f"{owner} and {name} would save their combinations in one work folder"
                raise experiment.error(f"{cause}; give each its own", "work")
        return self._run(lambda e, f: run_bakeoff(e, f, seed=seed, **options), features, seed)

    def _run(
        self,
        run: Callable[[Experiment, list[Spec] | None], Results],
        features: Iterable[Spec] | None,
        seed: int,
    ) -> SuiteResults:
        found, specs = {}, None if features is None else list(features)
        for number, (name, experiment) in enumerate(self.sets.items(), 1):
            log.info("set %d of %d: %s", number, len(self.sets), name)
            found[name] = run(experiment, specs)
        return SuiteResults.of(found, min(e.bakeoff.alpha for e in self.sets.values()), seed)
