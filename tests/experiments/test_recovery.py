"""Real processes that share a work folder, are killed, are interrupted, or run out of disk."""

import os
import random
import resource
import signal
import time

import psutil
import pytest

from rerank.experiments import Reranker, RunStore
from support import cli, finished, numbers, plugin_text, started, wait_until, write_experiment

SETTINGS = '[bakeoff]\nfeatures = ["plugins", "model1"]\nrepeats = 1\nfolds = 3\n'


@pytest.fixture
def path(tmp_path, write):
    for word in ("oops", "w1", "w2"):
        write(f"plugins/{word}.py", plugin_text(word, f"hyp.tokens.count({word!r})"))
    return write_experiment(tmp_path, SETTINGS)


@pytest.fixture
def table(path, tmp_path):
    return numbers(cli("bakeoff", path, "--work", tmp_path / "undisturbed", "--json").json())


@pytest.mark.slow
def test_eight_at_once_record_eight_rows_and_compute_the_baseline_once(path, write):
    plugins = [write(f"p{n}.py", plugin_text(f"p{n}", f"hyp.rank % {n + 2}")) for n in range(8)]
    processes = [started("try", plugin, "-e", path, "--json") for plugin in plugins]
    results = [finished(process).json() for process in processes]
    computed = [step for result in results for step in result["computed"]]
    assert {"lists dev", "statistics test", "tuning baseline"} < set(computed)
    # The baseline is cross-validated as it is, and retuned.
    assert len(computed) == len(set(computed)) + 1
    assert len({result["baseline"]["test"] for result in results}) == 1
    (board,) = cli("leaderboard", path, "--json").json()["boards"]
    assert sorted(row["feature"] for row in board["rows"]) == [f"p{n}" for n in range(8)]


@pytest.mark.slow
def test_a_bakeoff_resumes_after_twenty_kills(path, table, tmp_path):
    """Each kill comes at a random moment after the next write, so they fall all along the way."""
    work, rng, killed = tmp_path / "exp.work", random.Random(0), 0

    def files():
        try:
            return {file for file in work.rglob("*") if file.suffix != ".lock"}
        except FileNotFoundError:
            return set()

    for _ in range(20):
        before, wanted = files(), rng.randint(1, 3)
        with started("bakeoff", path) as process:
            wait_until(lambda: len(files() - before) >= wanted or process.poll() is not None)  # noqa: B023
            time.sleep(rng.random() * 0.005)
            process.kill()
        killed += process.returncode == -signal.SIGKILL
    run = cli("bakeoff", path, "--json")
    assert (numbers(run.json()), killed >= 18) == (table, True)
    assert "warning" not in run.err + cli("leaderboard", path).err
    assert Reranker.load(work / "combination").features


def test_a_full_disk_costs_neither_the_table_nor_what_was_stored(path, table):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    first = cli("bakeoff", path, "-f", "length", "--json").json()
    # Python would leave its own bytecode cut short.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    run = finished(started("bakeoff", path, "--json", preexec_fn=no_room, env=environment))
    assert (run.code, run.err.count("error: "), "Traceback" in run.err) == (2, 1, False), run.err
    assert "cannot write it: file too large" in run.err
    run.code = 0
    assert numbers(run.json()) == table
    assert [run.id for run in RunStore.of(path).runs()] == [first["rows"][0]["run"]]
    assert not list(path.parent.rglob("*.partial"))
    assert numbers(cli("bakeoff", path, "--json").json()) == table


def test_damaged_cache_files_are_computed_again(path, table, tmp_path):
    rng, work = random.Random(0), tmp_path / "undisturbed"
    for file in work.glob("cache/**/*.npz"):
        data, middle = file.read_bytes(), file.stat().st_size // 2
        zeroed = data[:middle] + bytes(len(data) - middle)
        file.write_bytes(rng.choice([b"", data[:middle], zeroed, rng.randbytes(len(data))]))
    run = cli("bakeoff", path, "--work", work, "--json")
    assert (numbers(run.json()), "computing it again" in run.err) == (table, True)
    assert cli("bakeoff", path, "--work", work, "--json").json()["computed"] == []


SPINNING = """
import os, pathlib, re
def spin():
    pathlib.Path(__file__).with_suffix(".pid").write_text(f"{os.getpid()} ")
    re.match("(a+)+$", "a" * 60 + "b")
"""
KERNEL = """
import os, pathlib, numba
loop = numba.njit("f8(f8)", nogil=True)(lambda x: sum([x for i in range(2**62) if x * i < 0]))
def spin():
    pathlib.Path(__file__).with_suffix(".pid").write_text(f"{os.getpid()} ")
    loop(1.0)
"""


@pytest.mark.parametrize(("code", "options"), [(SPINNING, []), (KERNEL, ["--no-isolate"])])
def test_ctrl_c_stops_what_would_never_end(path, write, code, options):
    plugin = write("spin.py", plugin_text("spin", "spin()", code))

    def foreground():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = started("try", plugin, "-e", path, *options, preexec_fn=foreground)
    mark = plugin.with_suffix(".pid")
    wait_until(lambda: mark.exists() and mark.read_text())
    spinner = psutil.Process(int(mark.read_text()))
    process.send_signal(signal.SIGINT)
    run = finished(process)
    assert (run.code, run.out, "Traceback" in run.err) == (130, "", False)
    wait_until(lambda: not spinner.is_running() or spinner.status() == psutil.STATUS_ZOMBIE)
