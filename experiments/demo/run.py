"""Laying out the demo experiment and running it."""

import tempfile
from pathlib import Path
from typing import Any

from rerank.experiments.bakeoff import run_bakeoff
from rerank.experiments.compare.results import Results
from rerank.experiments.demo.corpus import write_corpus
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, atomic_write
from rerank.runtime.parallel import takes_jobs

_EXPERIMENT = """\
# The demo's text is generated, so its scores say nothing about translation quality.
# To use your own data, copy this file and change the paths, which are relative to it.

[train]
source = "train.de"
target = "train.en"

[dev]
source = "dev.de"
references = ["dev.en.0", "dev.en.1", "dev.en.2", "dev.en.3"]
# nbest = "dev.nbest.gz"    # with your own lists here and in [test], the decoder is skipped

[test]
source = "test.de"
references = ["test.en.0", "test.en.1", "test.en.2", "test.en.3"]

[decoder]
n = 200

[syntax]
source_treebank = ["train.de.conllu"]
target_treebank = ["train.en.conllu"]

[metric]
name = "bleu"
tokenize = "none"

[bakeoff]
repeats = 1                 # half the default, to keep the demo short
features = [
    "model1", "ngram-lm", "length", "consensus",
    "pos-lm", "projected-pos-lm", "parse-probability", "tree-to-string", "tree-to-tree",
    "markov-fragments", "tag-unigram", "tag-bigram", "plugins",
]
"""

_PLUGIN = '''\
from rerank import feature


@feature
def length_ratio(hyp):
    """Words out per word in."""
    return len(hyp.tokens) / max(len(hyp.source.tokens), 1)
'''


def write_demo(folder: PathLike) -> Path:
    """Write the corpus, a plugin and the experiment file, whose path is returned.

    In an earlier demo's folder, files that are there stay as they are, edits and all.
    """
    folder = Path(folder)
    with tempfile.TemporaryDirectory() as scratch:
        write_corpus(Path(scratch))
        files = {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}
    files |= {"plugins/ratio.py": _PLUGIN.encode(), "experiment.toml": _EXPERIMENT.encode()}
    present = {name: (folder / name).read_bytes() for name in files if (folder / name).is_file()}
    differing = [name for name in present if present[name] != files[name]]
    if differing and len(differing) == len(present):
        raise RerankError(f"it has a {differing[0]} of its own; choose another --out", folder)
    for name in [name for name in files if name not in present]:
        with atomic_write(folder / name) as stream:
            stream.write(files[name])
    return folder / "experiment.toml"


@takes_jobs
def run_demo(
    folder: PathLike = "rerank-demo",
    *,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
) -> Results:
    return run_bakeoff(write_demo(folder), seed=seed, scheduler=scheduler, report=True)
