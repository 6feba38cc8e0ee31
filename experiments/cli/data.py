"""`rerank data`: fetch and list the public corpora."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rerank.experiments.cli.options import Json, report
from rerank.runtime.errors import counted

app = typer.Typer(help="Fetch public corpora, ready for an experiment.", no_args_is_help=True)


@app.command("get")
def get(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A corpus from 'rerank data list', as 'tanaka'.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write it.", show_default="its full name"),
    ] = None,
    from_folder: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="DIR",
            help="Work offline, from a checkout or a folder of published or prepared files.",
        ),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A server to use in place of raw.githubusercontent.com."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Fetch and prepare a corpus, and write its experiment file."""
    from rerank.experiments.corpora import find_corpus, get_corpus

    corpus = find_corpus(name)
    # Not through the log: the terms must show even when progress is silenced.
    typer.echo("\n".join(corpus.notice()), err=True)
    result = get_corpus(corpus, out, from_folder=from_folder, mirror=mirror)
    outcome = f"wrote {counted(len(result.written), 'file')}" if result.written else "up to date"
    text = (
        f"{result.folder}: {outcome} ({corpus.sizes})\n"
        f"Next: rerank bakeoff {shlex.quote(str(result.experiment))}"
    )
    report(as_json, result.summary(), text)


@app.command("list")
def list_corpora(as_json: Json = False) -> None:
    """Show the corpora, with their sizes, credit and terms."""
    from rerank.experiments.corpora import CORPORA

    entries = []
    for corpus in CORPORA:
        title, *details = corpus.notice()
        size = f"Size: {corpus.sizes}; {counted(corpus.references, 'reference')}"
        entries.append("\n  ".join([title, size, *details]))
    report(as_json, {"corpora": [corpus.summary() for corpus in CORPORA]}, "\n\n".join(entries))
