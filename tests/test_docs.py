"""The docs' examples run, and their tables name what the code has."""

import re
import tomllib

import pytest

from rerank import References, check_feature
from rerank.experiments import config
from rerank.experiments.cli import app
from rerank.plugins.metrics import resolve_metric
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_papers_protocol_is_a_valid_setting():
    tuning = tomllib.loads(blocks("docs/experiments.md", "toml")[1])["tuning"]
    assert config.TuningSection(**tuning).build().average == 4


def test_every_key_and_command_is_documented():
    text = " ".join(page.read_text("utf-8") for page in PAGES)
    keys = {key for cls in config.Section.__subclasses__() for key in cls.model_fields}
    names = keys | {command.name for command in app.registered_commands}
    assert [name for name in names if not re.search(rf"`[\[{{ ]*{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = (page.parent / (path or page.name)).read_text("utf-8").lower().replace("-", " ")
        target = target.replace("'", "")
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target
