"""What dependency rules and each feature in the search cost, beside plain Hiero."""

import tempfile
import time
from pathlib import Path

from harness import arguments, write_experiment
from rerank.baseline_decoder import Decoder, initial_weights
from rerank.experiments import Experiment
from rerank.experiments.steps.workspace import Workspace

SOURCE_TREEBANK = {"de": "de_gsd-ud-test", "ja": "ja_gsd-ud-test", "es": "es_gsd-ud-dev"}
SYSTEMS = [
    ("hiero", []),
    ("string-to-dependency", []),
    ("dependency-to-dependency", []),
    ("string-to-dependency", ["labels", "span-length", "context-lm"]),
]


def timed(function, *values):
    started = time.perf_counter()
    return function(*values), time.perf_counter() - started


def measure(experiment: Experiment) -> list[float]:
    """Seconds for the test text's grammar with its models' tables, its 1-best and its 1000-best."""
    workspace = Workspace(experiment)
    system, source = workspace.maker.baseline.system(), workspace.inputs.source("test")
    system.translate(source.slice(0, 1), 2)  # Compiles what has not run yet.

    def prepare() -> Decoder:
        grammar = system.extractor.extract(system.bitext, source)
        return Decoder(grammar, system.language_models, source, system.search, system.rule_models)

    decoder, seconds = timed(prepare)
    weights = initial_weights(1, decoder.names)
    return [seconds, *(timed(decoder.decode, weights, n)[1] for n in (1, 1000))]


def main() -> None:
    args = arguments(__doc__)
    source, target = (
        args.data.resolve() / f"treebanks/{name}.conllu.xz"
        for name in (SOURCE_TREEBANK[args.language], "en_ewt-ud-train")
    )
    print(f"{args.corpus} test, untuned: seconds, and times Hiero's")
    print(f"{'':<56}{'rules':>14}{'1-best':>14}{'1000-best':>14}")
    with tempfile.TemporaryDirectory() as scratch:
        path, first = write_experiment(args, Path(scratch), given_lists=False), None
        syntax = f"[syntax]\nsource_treebank = '{source}'\ntarget_treebank = '{target}'\n"
        path.write_text(path.read_text() + syntax)
        for model, features in SYSTEMS:
            settings = {"model": model, "features": features, "rounds": 0}
            seconds = measure(Experiment.load(path).overriding("decoder", **settings))
            first = first or seconds
            cells = (
                f"{own:8.1f}{own / base:5.1f}x" for own, base in zip(seconds, first, strict=True)
            )
            print(f"{' + '.join([model, *features]):<56}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
