"""The docs' examples run, and their tables name what the code has."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from rerank import References, check_feature
from rerank.experiments.cli import app
from rerank.experiments.config.sections import TuningSection
from rerank.plugins.metric_specs import resolve_metric
from rerank.runtime.settings import Section
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_example_plugins_work(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, cls, own_test = blocks("docs/plugins.md", "python")
    assert list(check_feature(write("ratio.py", blocks("README.md", "python")[0]))) == [
        "length_ratio"
    ]
    assert check_feature(write("rare.py", cls))["rare-words"][""].tolist()[:3] == [2, 2, 0]
    (verbless,) = blocks("docs/syntax.md", "python")
    assert check_feature(write("verbless.py", verbless))["verbless"][""].tolist()[:3] == [0, 0, 0]
    write("repeats.py", function)
    exec(f"{own_test}\ntest_repeats()", {})


def test_the_examples_for_ones_own_lists_work(write, capsys):
    metric, script = blocks("docs/your-lists.md", "python")
    same_length = resolve_metric(str(write("same.py", metric)))
    assert same_length.score_texts(["ab", "c"], References([["de", "fg"]])) == 50
    exec(script, {})
    assert capsys.readouterr().out == "['the cat sat down', 'it ran far away']\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("feature", ["every choice and score is the same", "unseen-bigrams:below=3"]),
        ("oracles", ["opt-1", "oracle higher", r"\begin{tabular}"]),
        ("team", ["time limit of 5 s", "1 run added", "without model1", "most like"]),
    ],
)
def test_the_tutorials_run(demo, tmp_path, name, expected):
    shutil.copytree(demo[0], tmp_path / "rerank-demo")
    script = "".join(blocks(f"docs/tutorials/{name}.md", "sh"))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    run = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (run.returncode, "warning" in run.stderr) == (0, False), run.stderr
    assert [text for text in expected if text not in run.stdout] == []


def test_the_papers_protocol_is_a_valid_setting():
    tuning = tomllib.loads(blocks("docs/experiments.md", "toml")[1])["tuning"]
    assert TuningSection(**tuning).build().average == 4


def test_every_key_and_command_is_documented():
    text = " ".join(page.read_text("utf-8") for page in PAGES)
    keys = {key for cls in Section.__subclasses__() for key in cls.model_fields}
    names = keys | {command.name for command in app.registered_commands}
    assert [name for name in names if not re.search(rf"`[\[{{ ]*{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        if not path.endswith(".md") and path:
            assert (page.parent / path).exists()
            continue
        target = (page.parent / (path or page.name)).read_text("utf-8").lower().replace("-", " ")
        target = target.replace("'", "").replace(",", "")
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target
