"""Making the records of a contest's runs."""

import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from rerank import storage
from rerank.arrays import Array
from rerank.cache import ABSENT, Cache
from rerank.errors import RerankError
from rerank.experiments.config import Experiment, Split
from rerank.experiments.contest import Contest, Judged
from rerank.experiments.results import Outcome
from rerank.experiments.runs.record import PluginFile, PluginRecord, Run
from rerank.experiments.workspace import SplitData, Workspace
from rerank.fingerprint import file_hash, own_code_hash
from rerank.keys import sentence_keys
from rerank.locks import user_name
from rerank.metrics.given import GivenScores
from rerank.metrics.mean import MeanScore
from rerank.plugins.live import live_source
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Broken
from rerank.version import __version__

_PACKAGES = "numpy scipy numba sacrebleu scikit-learn torch transformers stanza kenlm".split()


class Recorder:
    def __init__(self, contest: Contest, command: str, author: str | None) -> None:
        workspace, self._contest = contest.workspace, contest
        self._folder = workspace.experiment.path.parent
        self._common = {
            "author": author or os.environ.get("RERANK_AUTHOR") or user_name(),
            "command": command,
            "board": board_of(workspace),
            "metric": workspace.metric.name,
            "signature": workspace.metric.signature(contest.test.references),
            "lower_is_better": workspace.metric.sign < 0,
            "cross_validated": not contest.has_test,
            "sentences": {"dev": len(contest.dev.lists), "test": len(contest.test.lists)},
            "settings": settings_of(workspace.experiment),
            "optimizer": workspace.experiment.tuning.name,
            "seed": contest.seed,
            "tuner_seeds": contest.trials.seeds,
            "versions": versions(),
            "baseline": contest.baseline.outcome,
        }

    def of(self, judged: Judged) -> Run:
        return self._run(
            feature=" + ".join(item.label for item in judged.features),
            status="ok",
            plugins=[self._plugin(item.plugin, item.column) for item in judged.features],
            candidates=[self._plugin(item.plugin, item.column) for item in judged.candidates],
            outcome=judged.outcome,
            seconds=sum({item.plugin: item.seconds for item in judged.features}.values()),
            steps=judged.steps,
            choices=ranks_of(self._contest, judged.choices),
            baseline_choices=ranks_of(self._contest, self._contest.baseline.choices),
        )

    def of_failure(self, item: Broken) -> Run:
        plugins = [self._plugin(item.plugin)] if item.plugin else []
        return self._run(
            feature=item.label,
            status="failed",
            reason=str(item.error),
            plugins=plugins,
            outcome=Outcome(),
        )

    def _run(self, **fields: Any) -> Run:
        return Run.create(time=datetime.now(UTC), **self._common, **fields)

    def _plugin(self, plugin: Plugin, column: str | None = None) -> PluginRecord:
        facts: dict[str, Any] = {
            "name": plugin.name,
            "column": column,
            "hash": plugin_hash(plugin),
            "settings": to_jsonable_python(
                dict(plugin.settings), fallback=repr, inf_nan_mode="strings"
            ),
            "folder": _relative(plugin.folder, self._folder),
        }
        if bundle := plugin.bundle():
            files = {name: PluginFile.of(name, bundle) for name in bundle.hashes}
            home = _relative(bundle.home, self._folder)
            return PluginRecord(**facts, origin="file", home=home, main=bundle.main, files=files)
        if plugin.code:
            return PluginRecord(**facts, origin="installed")
        code = plugin.scoring_code()
        return PluginRecord(**facts, origin="live", source=live_source(code) if code else None)


def plugin_hash(plugin: Plugin) -> str | None:
    try:
        key = plugin.key()
    except RerankError:
        return plugin.code
    # A file's key starts with a hash that covers rerank's code too, which `versions` has.
    return None if key is None else storage.digest(key[1:] if plugin.file else key)


def ranks_of(contest: Contest, choices: dict[Split, Array]) -> dict[Split, list[list[int]]]:
    lists = {"dev": contest.dev.lists, "test": contest.test.lists}
    return {split: (rows - lists[split].offsets[:-1]).tolist() for split, rows in choices.items()}


def board_of(workspace: Workspace) -> str:
    """By content, so that it is the same on any machine, in any format and in any release."""
    metric, sha = workspace.metric, hashlib.sha256()
    for data in workspace.splits.values():
        key = Cache.key(data.statistics_key, code=[sentence_keys])
        # Not through `get`, since it is no step of the experiment.
        if (contents := workspace.cache.find("board", key)) is ABSENT:
            workspace.cache.put("board", key, contents := _contents(data))
        sha.update(contents.encode())
        if isinstance(metric, GivenScores):
            sha.update(data.statistics.astype("<f4").tobytes())
        signature = metric.signature(data.references)
        # Neither sacreBLEU's release nor the name of a file of scores changes the metric.
        pattern = r"^scores:[^|]*" if isinstance(metric, MeanScore) else r"\|version:[^|]*"
        sha.update(f"{metric.name}\n{metric.sign}\n{re.sub(pattern, '', signature)}\n".encode())
    return sha.hexdigest()[:16]


def settings_of(experiment: Experiment) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return {"path": _relative(value, experiment.path.parent), "sha256": file_hash(value)}
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        return (
            min(value, sys.float_info.max) if isinstance(value, float) else value
        )  # JSON has no inf.

    # What a feature was listed with, and how it was fenced in, move no number.
    unrelated = {"features", "isolate", "time_limit", "memory_limit"}
    settings = experiment.model_dump(exclude={"work": True, "bakeoff": unrelated})
    for model in settings["decoder"]["language_models"]:
        if model["arpa"]:
            del model["order"], model["text"]
    return dict(plain(settings))


def versions() -> dict[str, str]:
    found = {"rerank": __version__, "rerank-code": own_code_hash()[:16]}
    found |= {"python": platform.python_version()}
    found |= {"platform": f"{platform.system()} {platform.machine()}"}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _contents(data: SplitData) -> str:
    lists, sha = data.lists, hashlib.sha256()

    def add(values: Array, kind: str) -> None:
        sha.update(np.ascontiguousarray(values, kind).data)

    add(lists.offsets, "<i8")
    add(sentence_keys(lists.hypotheses), "<i8")
    for name in sorted(lists.names):
        add(lists.column(name) + 0.0, "<f8")  # Adding turns -0 into 0.
    add(lists.totals() + 0.0, "<f8")
    if lists.sparse:
        add(lists.sparse.entries.offsets, "<i8")
        add(lists.sparse.values, "<f8")
    sha.update(ascii([sorted(lists.all_names), data.references.streams]).encode())
    return sha.hexdigest()


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # Another drive.
        return path.resolve().as_posix()
