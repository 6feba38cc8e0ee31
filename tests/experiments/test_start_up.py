"""A command loads only what it uses."""

import json
import subprocess
import sys

import pytest

from support import finished, started, write_experiment

LOADED = """
import json, sys
from rerank.experiments.cli import main
try:
    main(sys.argv[1:])
except SystemExit as stop:
    assert not stop.code
print(json.dumps(sorted(sys.modules)))
"""
HEAVY = {"scipy.optimize", "scipy.stats", "pandas", "pyarrow", "sklearn", "matplotlib"}


def loaded(folder, *arguments):
    out = subprocess.check_output([sys.executable, "-c", LOADED, *arguments], cwd=folder, text=True)
    return set(json.loads(out.splitlines()[-1]))


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        ("eval dev.ref -r test.ref --against train.few", ["formats.records", "tuning", "models"]),
        ("oracle dev.nbest -r dev.ref", ["models"]),
        ("tune dev.nbest -r dev.ref", ["models", "oracles"]),
    ],
)
def test_small_files_are_scored_without_the_large_libraries(tmp_path, arguments, unused):
    write_experiment(tmp_path)
    (tmp_path / "train.few").write_text("w1 w2\n" * 60)
    modules = loaded(tmp_path, *arguments.split())
    assert not modules & HEAVY
    # The first run may have had to compile.
    assert "numba.np.linalg" not in loaded(tmp_path, *arguments.split())
    assert not modules & {f"rerank.{layer}" for layer in [*unused, "features", "baseline_decoder"]}


def test_only_a_first_run_waits_for_the_compiler_and_it_says_so(tmp_path, write, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    write("text", "the cat sat down\n")
    runs = [finished(started("eval", "text", "-r", "text", cwd=tmp_path)) for _ in range(2)]
    assert [run.err.count("Compiling") for run in runs] == [1, 0]
    assert runs[0].out == runs[1].out != ""


def test_given_lists_load_no_decoder(tmp_path, write):
    write_experiment(tmp_path)
    write("words.py", "import rerank\n@rerank.feature\ndef words(hyp):\n    return len(hyp.tokens)")
    modules = loaded(tmp_path, "try", "words.py", "-e", "exp.toml")
    ours = [name for name in modules if name.startswith("rerank.")]
    assert [name for name in ours if name.endswith((".decoder", ".trainer"))] == []


@pytest.mark.parametrize(("given", "used"), [(None, "PASSIVE"), ("ACTIVE", "ACTIVE")])
def test_torchs_threads_do_not_spin_unless_the_user_says_so(monkeypatch, given, used):
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    if given:
        monkeypatch.setenv("OMP_WAIT_POLICY", given)
    script = (
        "import atexit, os; atexit.register(lambda: print(os.environ['OMP_WAIT_POLICY']));"
        "from rerank.experiments.cli import main; main()"
    )
    out = subprocess.check_output([sys.executable, "-c", script, "--version"], text=True)
    assert out.split()[-1] == used


def test_help_loads_no_array_library(tmp_path):
    assert not loaded(tmp_path, "--help") & {"numpy", "numba", "scipy", *HEAVY}


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["inspect", "absent"], ["evl"]])
def test_python_m_is_the_command(tmp_path, arguments):
    command = [sys.executable, "-m", "rerank", *arguments]
    module = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    script = finished(started(*arguments, cwd=tmp_path))
    assert (module.returncode, module.stdout, module.stderr) == (
        script.code,
        script.out,
        script.err,
    )
