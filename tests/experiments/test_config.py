import pytest

from rerank import RerankError
from rerank.experiments import Experiment
from support import cli, write_experiment


@pytest.fixture
def path(tmp_path):
    return write_experiment(tmp_path / "deep", sentences=5)


def test_paths_are_relative_to_the_file(path):
    experiment = Experiment.load(path)
    assert experiment.dev.references == [path.parent / "dev.ref"]
    assert experiment.work_folder == path.parent / "exp.work"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'references = ["dev',
            'refrences = ["dev',
            r":7: in \[dev\]: unknown key 'refrences'; did you mean 'references'",
        ),
        ("[tuning]", "[tunning]", ":15: unknown key 'tunning'; did you mean 'tuning'"),
        ('references = ["dev.ref"]\n', "", r":5: \[dev\] lacks the key 'references'"),
        ('["test.ref"]', '[\n"test.ref",\n"absent",\n]', ":14: .*there is no file .*absent"),
        ("resamples = 6", 'seeds = "many"', r":16: seeds in \[tuning\] cannot be 'many'"),
        ("resamples = 6", "seeds = 0", ":16: .*greater than or equal to 1"),
        ("resamples = 6", "seeds = ", ":16: not valid TOML"),
        ("resamples = 6", "average = 9", ":15: .*average is 9"),
        ("resamples = 6", 'optimizer = "pso"', "unknown optimizer 'pso'"),
        ("[tuning]", '[metric]\nname = "blue"\n[tuning]', "did you mean 'bleu'"),
        ("[tuning]", '[decoder]\nmodel = "rnn"\n[tuning]', ":16: .*should be 'hiero'"),
        (
            "[tuning]",
            "[decoder]\nlanguage_models = [{ ordr = 3 }]\n[tuning]",
            ":16: .*did you mean 'order'",
        ),
        ("[train]", "version = 2\n[train]", "upgrade rerank"),
        ("[train]", "metric = 'bleu'\n[train]", ":1: metric must be a table"),
    ],
)
def test_mistakes_name_the_line_and_cause(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(RerankError, match=f"exp.toml.*{message}"):
        Experiment.load(path)


@pytest.mark.parametrize(
    ("name", "keep", "message"),
    [
        ("dev.ref", 4, "dev.src:5: the file has 5 lines, but {}/dev.ref has 4"),
        ("train.src", 7, "train.ref:8: the file has 300 lines, but {}/train.src has 7"),
        (
            "test.nbest",
            1,
            "but the list {}/test.nbest ends after 1 sentence; is the list truncated?",
        ),
    ],
)
def test_mismatched_line_counts(path, name, keep, message):
    file = path.parent / name
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:keep]))
    assert message.format(path.parent) in cli("bakeoff", path).error()


def test_an_unknown_feature_stops_the_run_before_any_work(tmp_path):
    path = write_experiment(tmp_path, '[bakeoff]\nfeatures = [\n"length",\n"modle1",\n]\n')
    assert "exp.toml:21: unknown feature 'modle1'" in cli("bakeoff", path).error()
    assert not (tmp_path / "exp.work" / "cache").exists()
