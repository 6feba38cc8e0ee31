"""The `rerank` command. Each subcommand imports what it needs when it runs, so help is instant."""

import os
import sys
from typing import Annotated

import typer

from rerank import progress
from rerank.errors import RerankError
from rerank.experiments.cli import (
    cache,
    convert,
    data,
    decoder,
    evaluation,
    experiment,
    lists,
    runs,
    syntax,
)
from rerank.interrupts import exit_on_interrupt
from rerank.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for _command in (
    experiment.demo,
    experiment.bakeoff,
    experiment.try_,
    runs.leaderboard,
    runs.report,
    experiment.ablate,
    experiment.correlate,
    experiment.diagnose,
    experiment.recipe,
    experiment.features,
    lists.inspect,
    lists.oracle,
    lists.tune,
    lists.apply,
    evaluation.eval_,
    convert.pool,
    convert.convert,
    convert.score,
    decoder.decode,
    decoder.translate,
    decoder.align,
    decoder.lm,
):
    app.command(_command.__name__.rstrip("_"))(_command)
app.add_typer(runs.app, name="runs")
app.add_typer(cache.app, name="cache")
app.add_typer(data.app, name="data")
app.add_typer(syntax.app, name="syntax")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rerank {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """N-best reranking experiments for machine translation. Start with `rerank demo`."""
    progress.show(verbose=not quiet)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake exits 2 with one message; RERANK_TRACEBACK=1 shows more."""
    if arguments is None:
        exit_on_interrupt()
    try:
        app(arguments, prog_name="rerank")
    except (RerankError, OSError, MemoryError) as error:
        if os.environ.get("RERANK_TRACEBACK"):
            raise
        cause = f"out of memory. {error}" if isinstance(error, MemoryError) else error
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2 if isinstance(error, RerankError) else 1)
