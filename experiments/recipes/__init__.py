"""Recipes: a paper's tables, made on an experiment's data and set beside the paper's figures."""

from typing import Any

from rerank.experiments.config.experiment import Experiment
from rerank.experiments.recipes import gimpel2008, he2008, och2004, shen2008, shen2009
from rerank.experiments.recipes.report import Report
from rerank.experiments.recipes.systems import Systems
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.processes.cluster import using

RECIPES = {
    "och2004": och2004.tables,
    "gimpel2008": gimpel2008.tables,
    "shen2008": shen2008.tables,
    "shen2009": shen2009.tables,
    "he2008": he2008.tables,
}


@takes_jobs
def run_recipe(
    name: str,
    experiment: Experiment | PathLike,
    *,
    seeds: int = 1,
    jobs: int | None = None,
    scheduler: Any = None,
) -> Report:
    """Each system is the experiment's decoder with the recipe's model and features, tuned anew.

    Lists that the experiment names are not used. Every step is cached, and recipes share systems.
    """
    if name not in RECIPES:
        raise RerankError(unknown("recipe", name, RECIPES))
    if not isinstance(experiment, Experiment):
        experiment = Experiment.load(experiment)
    with using(scheduler):
        return Report(name, seeds, RECIPES[name](Systems(experiment, seeds)))
