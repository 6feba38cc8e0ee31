"""No command loses a file, and none drops an option."""

import shlex
from pathlib import Path

import pytest
import typer

from rerank import Reranker, RerankError
from rerank.experiments import Experiment, decode, run_bakeoff, write_report
from rerank.experiments import cli as command_line
from support import cli, finished, noisy_lists, plugin_text, started, write_experiment

MORE = """weights = "start"
[bakeoff]
features = ["length", "plugins", "external:file=named.scores"]
"""
READS_A_FILE = "from pathlib import Path\nN = len(Path('wor' + 'ds.txt').read_text())"
METRIC = "from rerank import metric\n@metric\ndef one(hypothesis, references):\n    return 1\n"


@pytest.fixture
def home(tmp_path, write, monkeypatch):
    write_experiment(tmp_path, MORE, sentences=12)
    monkeypatch.chdir(tmp_path)
    count = len((tmp_path / "dev.nbest").read_text().splitlines())
    for name in ("scores", "named.scores"):
        write(name, "".join(f"{number % 7}\n" for number in range(count)))
    for name in ("groups", "ids"):
        write(name, "".join(f"{number}\n" for number in range(12)))
    for name in ("weights", "start"):
        write(name, "Good 1\nNoise 0.5\n")
    write("words.txt", "a few words\n")
    write("plugins/reads.py", plugin_text("reads", "N", READS_A_FILE))
    write("metric.py", METRIC)
    write("saved/reranker.json", '{"features": [], "weights": {"Good": 1}}')
    write("saved/notes", "mine\n")
    return tmp_path


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path: path.read_bytes() for path in files}


@pytest.mark.parametrize(
    "command",
    [
        "apply dev.nbest -w weights --scores scores -o scores",
        "apply dev.nbest -w weights --groups groups --nbest groups",
        "apply dev.nbest -w weights --ids ids -o ids",
        "apply dev.nbest -w weights -o weights",
        "apply dev.nbest -w weights --parses words.txt -o words.txt",
        "apply dev.nbest -w saved -o saved/reranker.json",
        "apply dev.nbest -w saved -o saved/notes",
        "tune dev.nbest -r dev.ref --init weights -o weights",
        "tune dev.nbest --metric scores:scores -o scores",
        "tune dev.nbest -r dev.ref --metric metric.py -o metric.py",
        "expand dev.nbest --groups groups -o groups",
        "convert dev.nbest -s dev.src -o dev.src",
        "score dev.nbest -f external:file=scores -o scores",
        "score dev.nbest -f plugins -o plugins/reads.py",
        "score dev.nbest -f plugins -o words.txt",
        "report exp.toml -o start",
        "report exp.toml -o named.scores",
        "report exp.toml -o plugins/reads.py",
        "decode exp.toml -o train.ref",
        "syntax strings exp.toml -o test.ref",
        "runs export exp.toml -o dev.ref",
        "lm train.ref -o train.ref",
    ],
)
def test_an_input_is_not_overwritten(home, command):
    before = contents(home)
    assert "and would be overwritten" in cli(*shlex.split(command)).error()
    assert contents(home) == before


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
@pytest.mark.parametrize("target", ["dev.nbest", "saved/notes"])
def test_no_spelling_gets_past(home, link, target):
    link(home / "other", home / target)
    run = cli("apply", "dev.nbest", "-w", "saved", "-o", "plugins/../other")
    assert "would be overwritten" in run.error()


def test_standard_input_is_an_input(home):
    with (home / "dev.nbest").open() as file:
        run = finished(started("convert", "-", "-o", "dev.nbest", stdin=file))
    assert "also an input" in run.error()


def test_a_file_in_an_output_folder_is_checked_too(home, write):
    reference = write("chosen/opt.1.txt", (home / "dev.ref").read_text())
    assert "also an input" in cli("oracle", "dev.nbest", "-r", reference, "-o", "chosen").error()
    assert reference.read_text() == (home / "dev.ref").read_text()


def test_a_command_may_replace_what_it_wrote_before(home):
    (home / "exp.toml").rename("experiment.toml")
    for command in ["tune dev.nbest -r dev.ref --optimizer mert -o mert", "report . -o x.md"] * 2:
        assert cli(*command.split()).code == 0


def test_two_outputs_do_not_share_a_file(home):
    run = cli("apply", "dev.nbest", "-w", "weights", "-o", "new", "--nbest", "./new")
    assert "two outputs" in run.error()


@pytest.mark.parametrize(
    "call",
    [
        lambda experiment: write_report(experiment, "test.ref"),
        lambda experiment: decode(experiment, output="exp.toml"),
        lambda experiment: decode(experiment, trees="named.scores"),
    ],
)
def test_python_functions_keep_their_inputs(home, call):
    with pytest.raises(RerankError, match="also an input"):
        call(Experiment.load("exp.toml"))


def test_report_replaces_only_a_report_unless_it_is_told_to(home, write):
    page = write("report.html", "<h1>Sales</h1>")
    assert "rerank did not write it" in cli("report", "exp.toml").error()
    assert page.read_text() == "<h1>Sales</h1>"
    assert cli("report", "exp.toml", "-o", "report.html").code == 0
    assert cli("report", "exp.toml").code == 0


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("bakeoff", "report.html"),
        ("bakeoff", "results.json"),
        ("decode", "system.npz"),
        ("decode", "test.nbest.gz"),
    ],
)
def test_a_work_folder_keeps_the_files_of_others(home, write, command, name):
    file = write(name, "mine")
    assert "choose another work folder" in cli(command, "exp.toml", "--work", ".").error()
    assert file.read_text() == "mine"


def test_a_bakeoff_replaces_its_own_files(home):
    for seed in (0, 1):
        results = run_bakeoff("exp.toml", ["length"], report=True, refresh=True, seed=seed)
        assert results.combination.saved


def test_saving_a_reranker_removes_only_the_parts_of_an_earlier_one(tmp_path, write):
    mine = write("parts-training/text", "mine")
    reranker = Reranker([]).fit(*noisy_lists(0))
    reranker.save(tmp_path)
    reranker.save(tmp_path)
    assert mine.exists()
    with pytest.raises(RerankError, match="rerank did not write it"):
        reranker.save(write("other/reranker.json", "{}").parent)


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"])
def test_an_open_file_is_appended_to(home, write, name):
    if not Path(name).parent.is_dir():
        pytest.skip("this system has no such folder")
    with (log := write("log", "earlier\n")).open("a") as file:
        run = finished(started("apply", "dev.nbest", "-w", "weights", "-o", name, stdout=file))
    assert run.code == 0
    assert log.read_text() == "earlier\n" + cli("apply", "dev.nbest", "-w", "weights").out


def test_a_usage_error_has_no_traceback():
    run = finished(started("eval", "a", "-r", "ref", "b"))
    assert run.code == 2
    assert run.err.splitlines()[-1].startswith("Error: Got unexpected extra argument")


def commands(group=None, words=()):
    group = group or typer.main.get_command(command_line.app)
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield (*words, name), command


def test_no_option_is_dropped_for_a_later_one(home):
    for words, command in commands():
        options = [p for p in command.params if p.param_type_name == "option"]
        for option in [option for option in options if not (option.multiple or option.is_flag)]:
            run = cli(*words, option.opts[0], "1", option.opts[-1], "2")
            assert (run.code, "takes one value" in run.err) == (2, True), (words, option.opts)


@pytest.mark.parametrize("name", ["", "x" * 300, "dev.ref/x", "loop", "/dev/fd/987", "/dev/fd/x"])
def test_an_output_that_cannot_be_written_is_named(home, name):
    Path("loop").symlink_to("loop")
    assert cli("convert", "dev.nbest", "-o", name).error()
