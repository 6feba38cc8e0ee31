"""The commands of the baseline decoder: decode, translate, align, lm."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rerank.experiments.cli import options as o
from rerank.experiments.cli.experiment_options import load_experiment
from rerank.runtime.errors import counted


class SplitName(StrEnum):
    dev = "dev"
    test = "test"


def decode(
    experiment: o.ExperimentFile,
    split: Annotated[SplitName, typer.Option(help="The text to translate.")] = SplitName.test,
    n: Annotated[
        int | None,
        typer.Option(
            "-n", min=1, metavar="N", help="List size; by default the experiment's, 1000."
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="LIST", help="A name in .npz keeps derivations."),
    ] = None,
    format: o.Format = None,
    export: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the alignment, ARPA models, grammar and weights."),
    ] = None,
    trees: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the 1-best's dependency trees, as CoNLL-U."),
    ] = None,
    work: o.Work = None,
    metric: o.MetricOverride = None,
    tokenize: o.TokenizeOverride = None,
    lowercase: o.Lowercase = False,
    jobs: o.Jobs = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="In place of the decoder's seed.")
    ] = None,
    as_json: o.Json = False,
    scheduler: o.Scheduler = None,
) -> None:
    """Train and tune the decoder, and write n-best lists."""
    from rerank.experiments import decoding
    from rerank.formats.common.options import format_named

    format_named(format)
    loaded = load_experiment(experiment, work, metric, tokenize, lowercase)
    o.check_output(output, as_json, *loaded.files())
    o.check_output(trees, as_json, *loaded.files())
    loaded = loaded.overriding("decoder", n=n, seed=seed)
    done = decoding.decode(
        loaded,
        split.value,
        output,
        format=format,
        export=export,
        trees=trees,
        scheduler=scheduler,
    )
    name, hypotheses = loaded.metric.name.lower(), len(done.lists.hypotheses)
    data = {name: done.score, "signature": done.signature, "sentences": len(done.lists)}
    data |= {"hypotheses": hypotheses, "weights": done.weights}
    data |= {"output": str(done.output), "system": str(done.system)}
    text = (
        f"{split.value} {name.upper()} {done.score:.2f} ({done.signature})\n"
        f"{counted(hypotheses, 'hypothesis', 'hypotheses')} for "
        f"{counted(len(done.lists), 'sentence')} in {done.output}\n"
        f"To translate new text: rerank translate FILE --system {done.system}"
    )
    if output != "-":
        o.report(as_json, data, text)


def translate(
    path: Annotated[str, typer.Argument(metavar="[FILE]", help="Tokenised text, or stdin.")] = "-",
    system: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The system.npz that decode saved.")
    ] = None,
    grammar: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Instead, a Hiero grammar, or a folder of grammar.N.gz."),
    ] = None,
    phrase_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Instead, a Moses phrase table.")
    ] = None,
    reordering_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its msd-bidirectional-fe table.")
    ] = None,
    dictionary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a phrase system: source TAB target.")
    ] = None,
    lm: Annotated[
        list[Path] | None, typer.Option(metavar="ARPA", help="Without --system; repeatable.")
    ] = None,
    weights: Annotated[
        str | None, typer.Option("--weights", "-w", metavar="FILE", help="Needed without --system.")
    ] = None,
    n: Annotated[
        int | None, typer.Option("-n", min=1, metavar="N", help="Write N-best lists, not text.")
    ] = None,
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE")] = "-",
    format: o.Format = None,
    pop_limit: Annotated[int | None, typer.Option(min=1, max=100_000, metavar="N")] = None,
    max_span: Annotated[int | None, typer.Option(min=1, max=100, metavar="N")] = None,
    stack_size: Annotated[int | None, typer.Option(min=1, max=100_000, metavar="N")] = None,
    distortion_limit: Annotated[int | None, typer.Option(min=0, max=60, metavar="N")] = None,
    jobs: o.Jobs = None,
) -> None:
    """Translate text with a trained system, a given grammar or a phrase table."""
    from rerank.experiments.translating import TranslateOptions
    from rerank.formats.common.options import format_named
    from rerank.formats.texts import read_sentences
    from rerank.runtime.files import display_name, write_lines

    files = system, grammar, phrase_table, reordering_table, dictionary, weights
    options = TranslateOptions(*files, lm or (), pop_limit, max_span, stack_size, distortion_limit)
    format_named(format)
    o.check_output(output, False, path, *files, *(lm or ()))
    source = read_sentences(path)
    parts = options.translate(source, display_name(path), n or 1)
    if n or format:
        first = next(parts)
        # Only now, as extracting the rules needs the memory that this takes.
        from rerank.formats.writer import write_parts

        write_parts(first, parts, output, format)
    else:
        write_lines(output, (text for lists in parts for text in lists.texts()))


def align(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="Tokenised text.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="Its translation, line by line.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="LINKS")] = "-",
    jobs: o.Jobs = None,
) -> None:
    """Align parallel text both ways, and write the symmetrised links, such as 0-0 2-1."""
    from rerank import Bitext
    from rerank.data.links import format_links
    from rerank.models.alignment import Aligner
    from rerank.runtime.files import write_lines

    o.check_output(output, False, source, target)
    write_lines(output, map(format_links, Aligner().align(Bitext.read(source, target))))


def lm(
    path: Annotated[str, typer.Argument(metavar="TEXT", help="Tokenised text; - is stdin.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="ARPA")] = "-",
    order: Annotated[int, typer.Option(min=1, metavar="N")] = 3,
) -> None:
    """Estimate a Kneser-Ney language model, as ARPA."""
    from rerank.formats.texts import read_sentences
    from rerank.models.ngram import train_ngram_model, write_arpa

    o.check_output(output, False, path)
    write_arpa(train_ngram_model(read_sentences(path), order), output)
