"""The built-in annotator's accuracy on EWT, and its speed beside Stanza's on the same cores."""

import argparse
import logging
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from rerank.data.text import Sentences
from rerank.models.syntax.accuracy import measure_accuracy
from rerank.models.syntax.annotator import Annotator
from rerank.models.syntax.stanza_annotator import StanzaAnnotator
from rerank.models.syntax.training import train_annotator
from rerank.models.syntax.treebanks import read_treebank
from rerank.runtime.errors import RerankError
from rerank.runtime.files import read_lines
from rerank.runtime.parallel import cores

WARM_UP_SENTENCES = 200
# One pass of the built-in annotator is too short to time well.
REPEATS = 9
UNTRAINED = """\
Stanza's networks have the default sizes and one step of training: their accuracy is not meaningful.
They have no pretrained embeddings or character models, which only favours their speed. Decoding
trees from untrained scores is unrealistically slow, so the ratio counts it as taking no time."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds treebanks/")
    parser.add_argument("--stanza", metavar="MODEL", help="a language code or a folder of models")
    args = parser.parse_args()
    os.environ["CUDA_VISIBLE_DEVICES"] = ""  # The same cores, even where there is a GPU.
    train, test = (args.data / f"treebanks/en_ewt-ud-{s}.conllu.xz" for s in ("train", "test"))
    # Before any long step, so that a missing extra or folder is told at once.
    given = StanzaAnnotator(args.stanza or "en")
    given.check()
    if args.stanza and not given.has_trees:
        parser.error(f"{args.stanza} has no parser")
    text = read_treebank(test)[0]
    words = len(text.ids.values)

    started = time.perf_counter()
    builtin = train_annotator(train)
    print(f"Built-in annotator trained on EWT in {time.perf_counter() - started:.1f} s")
    print(f"\nEWT test, gold tokens\n{'':<36}{'UPOS':>7}{'UAS':>7}{'LAS':>7}")
    print_accuracy("built-in", builtin, test)
    if args.stanza:
        print_accuracy("Stanza", given, test)

    with tempfile.TemporaryDirectory() as scratch:
        stanza = given if args.stanza else untrained_stanza(train, Path(scratch))
        for annotator in (builtin, stanza):
            annotator.analyse(text.slice(0, WARM_UP_SENTENCES), None)
        ours = statistics.median(seconds_for(builtin, text) for _ in range(REPEATS))
        with stanza_stopwatches() as spent:
            whole = seconds_for(stanza, text)
    theirs = spent["pos"] + spent["depparse"]
    rows = [
        ("built-in, with phrases", ours),
        ("Stanza pos + depparse", theirs),
        ("  without decoding trees", theirs - spent["decoding"]),
        ("StanzaAnnotator, all that it does", whole),
    ]
    print(f"\nEWT test, {words:,} words, {cores()} cores\n{'':<36}{'seconds':>9}{'words/s':>11}")
    for name, seconds in rows:
        print(f"{name:<36}{seconds:9.3f}{words / seconds:11,.0f}")
    print(f"\nDecoding trees is {spent['decoding'] / theirs:.1%} of Stanza's pos + depparse.")
    if not args.stanza:
        print(UNTRAINED)
        theirs -= spent["decoding"]
    print(f"The built-in annotator is {theirs / ours:.0f}x as fast as Stanza's pos + depparse.")


def print_accuracy(name: str, annotator: Annotator, test: Path) -> None:
    for case, lowercase in (("cased", False), ("lower-cased", True)):
        found = measure_accuracy(annotator, test, lowercase=lowercase)
        print(f"{f'{name}, {case}':<36}{found.tags:7.2f}{found.uas:7.2f}{found.las:7.2f}")


def seconds_for(annotator: Annotator, text: Sentences) -> float:
    """All in one call: repeated sentences are not skipped, and Stanza gets full batches."""
    started = time.perf_counter()
    annotator.analyse(text, None)
    return time.perf_counter() - started


@contextmanager
def stanza_stopwatches() -> Iterator[dict[str, float]]:
    """Seconds inside Stanza's own steps, so that it is not charged for our conversions."""
    from stanza.models.depparse.model import GraphParser
    from stanza.pipeline.depparse_processor import DepparseProcessor
    from stanza.pipeline.pos_processor import POSProcessor

    spent = dict.fromkeys(["pos", "depparse", "decoding"], 0.0)

    def timed(step: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments, **options)
            spent[step] += time.perf_counter() - started
            return result

        return call

    decode = staticmethod(timed("decoding", GraphParser.decode_graph_predictions))
    with ExitStack() as stack:
        stack.enter_context(patch.object(GraphParser, "decode_graph_predictions", decode))
        for step, owner in (("pos", POSProcessor), ("depparse", DepparseProcessor)):
            stack.enter_context(patch.object(owner, "process", timed(step, owner.process)))
        yield spent


def untrained_stanza(train: Path, folder: Path) -> StanzaAnnotator:
    """From Stanza's own trainers. They read all of `train`, which sets the sizes of the outputs."""
    from stanza.models import parser, tagger

    logging.getLogger("stanza").setLevel(logging.ERROR)
    whole = "\n".join(read_lines(train)) + "\n"
    (folder / "train").write_text(whole, encoding="utf-8")
    # The trainers save a model when they score it, for which one sentence will do.
    (folder / "dev").write_text(whole[: whole.index("\n\n") + 2], encoding="utf-8")
    options = ["--lang", "en", "--shorthand", "en_ewt", "--no_pretrain", "--save_dir", str(folder)]
    options += ["--train_file", str(folder / "train"), "--eval_file", str(folder / "dev")]
    options += ["--max_steps", "1", "--eval_interval", "1"]
    tagger.main([*options, "--fix_eval_interval"])
    # The batch size only shortens this step: the annotator sets its own.
    parser.main([*options, "--no_checkpoint", "--batch_size", "500"])
    return StanzaAnnotator(str(folder))


if __name__ == "__main__":
    try:
        main()
    except RerankError as error:
        sys.exit(f"error: {error}")
