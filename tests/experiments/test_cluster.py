"""A real scheduler and two worker processes on loopback, against a local run."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

from rerank import feature
from rerank.experiments import try_features, write_demo
from rerank.runtime.arrays import frozen
from rerank.runtime.processes.cluster import cluster as in_use
from rerank.runtime.processes.cluster import spread, using
from support import cli, finished, numbers, plugin_text, started, wait_until, write_experiment

pytestmark = pytest.mark.services

distributed = pytest.importorskip("distributed")

STALLING = """
import os, pathlib, time
def stall():
    mark = pathlib.Path({mark!r} + ".pid")
    if not mark.exists():
        mark.write_text(str(os.getppid()))
        time.sleep(600)
"""

# An innocent feature lingers on each of the first four workers, and the killer waits for it there.
MEETING = """
import os, pathlib, time
def marks():
    return [path.stem for path in pathlib.Path({folder!r}).glob("*.met")]
def linger():
    if len(marks()) < 4:
        pathlib.Path({folder!r}, str(os.getppid()) + ".met").touch()
        time.sleep(600)
def wait():
    while len(marks()) < 4 and str(os.getppid()) not in marks():
        time.sleep(0.05)
"""
KILLING = """
import os, signal, time
from dataclasses import dataclass
from rerank import Feature
@dataclass
class Killer(Feature):
    step: str = "score"
    def kill(self, step):
        if step == self.step:
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(600)
    def fit(self, train):
        self.kill("fit")
    def score(self, lists):
        self.kill("score")
"""


class Cluster:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        self.start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.client = distributed.Client(scheduler_file=str(self.file), set_as_default=False)
        self.address = self.client.scheduler.address

    def start(self, kind, *options):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", self.file, *options]
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *options]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))

    def with_two_workers(self):
        for _ in range(2 - len(self.client.nthreads())):
            self.start(
                "worker", "--no-nanny", "--nthreads", "2", "--dashboard-address", "127.0.0.1:0"
            )
        self.client.wait_for_workers(2, timeout=120)
        return self

    def close(self):
        self.client.close()
        for process in self.processes:
            children = psutil.Process(process.pid).children(True) if process.poll() is None else []
            for member in [process, *children]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            process.wait()

    def tasks(self):
        """For each kind of task, how many have ended."""
        prefixes = self.client.run_on_scheduler(
            lambda dask_scheduler: {
                name: prefix.state_counts["memory"]
                for name, prefix in dask_scheduler.task_prefixes.items()
            }
        )
        return {name.removeprefix("rerank_"): count for name, count in prefixes.items()}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("elsewhere"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(running):
    return running.with_two_workers()


@pytest.fixture(scope="module")
def mortal(tmp_path_factory):
    """One worker, which runs all tasks side by side, and which its nanny starts again."""
    cluster = Cluster(tmp_path_factory.mktemp("mortal"))
    cluster.start("worker", "--nthreads", "3", "--dashboard-address", "127.0.0.1:0")
    cluster.client.wait_for_workers(1, timeout=120)
    yield cluster
    cluster.close()


def test_a_feature_that_kills_its_workers_costs_its_own_row(mortal, tmp_path, write):
    path = write_experiment(tmp_path, "[bakeoff]\nrepeats = 1\nfolds = 2\n")
    write("_meeting.py", MEETING.format(folder=str(tmp_path)))
    waiting = f"import _meeting{KILLING}".replace("os.kill(", "_meeting.wait(); os.kill(")
    killer = write("killer.py", waiting)
    value = "hyp.rank == 0 and linger() or hyp.tokens.count('oops')"
    innocent = write("oops.py", plugin_text("oops", value, "from _meeting import linger"))
    options = ["bakeoff", path, "-f", innocent, "-f", "length", "--json"]
    run = cli(*options, "-f", killer, "--scheduler", mortal.address)
    found = run.json()
    assert [row["status"] for row in found["rows"]] == ["ok", "ok", "failed"]
    assert "4 Dask workers died" in found["rows"].pop()["reason"]
    assert "Running oops by itself" in run.err
    # A failure counts in the correction, so the local bake-off has one too.
    broken = write("broken.py", plugin_text("broken", "1 / 0"))
    local = cli(*options, "-f", broken, "--work", tmp_path / "local").json()
    local["rows"].pop()
    assert numbers(found) == numbers(local)


def test_trying_a_feature_whose_fitting_kills_its_workers_names_it(mortal, tmp_path, write):
    killer = write("killer.py", KILLING.replace('= "score"', '= "fit"'))
    run = cli("try", killer, "-e", write_experiment(tmp_path), "--scheduler", mortal.address)
    assert "killer was given up: 4 Dask workers died" in run.error()
    assert "by itself" not in run.err


def test_other_work_that_kills_its_workers_is_finished_here(mortal, caplog):
    ours, table = os.getpid(), frozen(np.arange(100_000))

    def look_up(item):
        if item == 3 and os.getpid() != ours:
            os._exit(1)
        return int(table[item]) * 2

    with using(mortal.client):
        assert list(spread(look_up, iter(range(8)))) == list(range(0, 16, 2))
        assert "doing the rest of that step on this machine" in caplog.text
        # The cluster still serves, with the same array.
        [(value, pid)] = spread(lambda item: (table[item], os.getpid()), [5])
    assert value == 5
    assert pid != ours


def test_waiting_with_no_worker_left_is_said(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("rerank.runtime.processes.dask_cluster._SECONDS_BETWEEN_COUNTS", 0.1)
    with closing(Cluster(tmp_path)) as own:
        own.start("worker", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
        own.client.wait_for_workers(1, timeout=120)
        with using(own.client):
            task = in_use().submit(lambda: os._exit(1))
            wait_until(lambda: task.done() or "no workers left" in caplog.text)
            assert not task.done()


def test_everything_is_spread_and_survives_a_worker_killed_while_decoding(cluster, tmp_path):
    path = write_demo(tmp_path)
    text = path.read_text().replace("rounds = 2", "rounds = 1").replace(" = 50", " = 30")
    path.write_text(text.replace("repeats = 1", "repeats = 1\nfolds = 2"))
    options = ["-f", "model1", "-f", "pos-lm", "-f", tmp_path / "plugins", "--json"]
    local = cli("bakeoff", path, *options, "--work", tmp_path / "local").json()
    process = started("bakeoff", path, *options, "--scheduler", cluster.address)
    wait_until(lambda: cluster.tasks().get("decoding") or process.poll() is not None)
    cluster.processes[-1].kill()
    run = finished(process)
    assert numbers(run.json()) == numbers(local)
    assert {"decoding", "analyse", "feature", "tuning"} <= cluster.tasks().keys()
    assert len(cluster.client.nthreads()) == 1
    assert cli("bakeoff", path, *options).json()["computed"] == []


def test_plugins_are_shipped_and_one_that_loses_its_worker_runs_again(cluster, tmp_path, write):
    path = write_experiment(tmp_path, "[bakeoff]\nrepeats = 1\nfolds = 2\n")
    stalling = STALLING.format(mark=str(tmp_path / "worker"))
    write("plugins/_words.py", f"WORD = 'oops'\n{stalling}")
    value = "hyp.rank == 0 and stall() or hyp.tokens.count(WORD)"
    write("plugins/oops.py", plugin_text("oops", value, "from _words import WORD, stall"))
    write("plugins/crash.py", plugin_text("crash", "os._exit(3)", "import os"))
    options = ["-f", tmp_path / "plugins", "-f", "model1", "--json"]
    process = started("bakeoff", path, *options, "--scheduler", cluster.file)
    mark = tmp_path / "worker.pid"
    wait_until(lambda: (mark.exists() and mark.read_text()) or process.poll() is not None)
    # The next worker finds no plugin files, as one on another machine would not.
    shutil.move(tmp_path / "plugins", tmp_path / "away")
    psutil.Process(int(mark.read_text())).kill()
    spread = finished(process).json()
    shutil.move(tmp_path / "away", tmp_path / "plugins")
    assert [row["status"] for row in spread["rows"]] == ["failed", "ok", "ok"]
    local = cli("bakeoff", path, *options, "--work", tmp_path / "local").json()
    assert numbers(spread) == numbers(local)


@pytest.mark.parametrize("optimizer", ["expected-bleu", "mira", "pro"])
def test_a_live_feature_and_a_metric_plugin_through_a_client(cluster, tmp_path, write, optimizer):
    write(
        "same.py",
        "from rerank import metric\n@metric\ndef same(texts, golds, _):\n"
        "    return [len(set(t.split()) & set(g[0].split())) / 10 for t, g in zip(texts, golds)]\n",
    )
    path = write_experiment(tmp_path, f'optimizer = "{optimizer}"\n[metric]\nname = "same.py"\n')
    ours = os.getpid()
    live = feature(lambda hyp: hyp.tokens.count("oops") * (os.getpid() != ours), name="live")
    spread = try_features(path, [live], scheduler=cluster.client).to_dict()
    shutil.rmtree(tmp_path / "exp.work")
    assert numbers(spread) == numbers(try_features(path, [live]).to_dict())
    assert spread["rows"][0]["delta"] > 0


def test_the_phrase_decoder_gives_the_same_lists(cluster, tmp_path):
    path = write_experiment(tmp_path, "[decoder]\nmodel = 'phrase'\nfeatures = 'context-lexical'\n")
    path.write_text(f"{path.read_text()}rounds = 0\nn = 5\n")
    local = cli("decode", path, "-o", "-", "--work", tmp_path / "local").out
    assert cli("decode", path, "-o", "-", "--scheduler", cluster.address).out == local != ""


def test_a_scheduler_that_is_not_there_is_one_message(tmp_path, monkeypatch):
    monkeypatch.setattr("rerank.runtime.processes.dask_cluster._SECONDS_TO_CONNECT", 1)
    path = write_experiment(tmp_path)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{ours.getsockname()[1]}", "nothing://", "absent.json"):
            assert "scheduler" in cli("try", "length", "-e", path, "--scheduler", address).error()
