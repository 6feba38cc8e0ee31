"""Another program's scores, from a file or a command."""

import json
import os
import shlex
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from rerank import Feature, NBestLists, PluginError, RerankError
from rerank.data.awkward import filled
from rerank.formats.common.number_lines import NumberLines
from rerank.formats.scores import Scores
from rerank.plugins.kept.pieces import kept_scores
from rerank.runtime.arrays import Array
from rerank.runtime.errors import counted
from rerank.runtime.progress import log


@dataclass
class External(Feature):
    """Scores from another program, which are read from a file or computed by a command.

    Give either files or a command. Each set of lists needs its own file, and no file stands in for
    another. A file has one of these forms:

    - A line of numbers for each hypothesis, with or without a header, or the output of
      `comet-score`.
    - A list or table that holds the hypotheses, in any order. It is joined to the lists on the
      sentence and the text. Copies of one text take their scores in order.
    - Lines with an id and a score, in any order. The id is a sentence's id, repeated for each of
      its hypotheses, or it ends in a rank, as in `utt-2`.
    - For a pooled list, lines with a system's name and a score, as in the `.seg.score` files of the
      WMT metrics task, or the output of `comet-score` on the systems' own files.

    A command reads one line for each hypothesis, and writes a line of numbers for each:

        rerank try 'external:command=python qe.py,input=pair' -e dev.nbest -r dev.ref -s dev.src

    Columns:
    - One for each column of numbers in the file or in the command's output.
    - `missing`, or `NAME.missing`: 1 where a score is blank, `None`, NaN or infinite. Such a score
      is filled in from the rest of its list.

    Limits:
    - Plain lines of numbers are refused if the list's own file is out of order, as fairseq's is,
      because the scores could be in either order. `rerank convert` sorts the list.
    - A command that contains a comma must be given in an experiment file, as
      `{ use = "external", command = "..." }`.
    - The cache notices changes to the files that the command names. After any other change, pass
      `--refresh`.
    """

    file: Path | None = field(default=None, metadata={"saved": False})
    """The file of scores, if there is only one set of lists."""
    dev: Path | None = field(default=None, metadata={"saved": False})
    """The file of scores for the dev lists."""
    test: Path | None = field(default=None, metadata={"saved": False})
    """The file of scores for the test lists."""
    new: Path | None = None
    """The file of scores for the lists that a saved combination is applied to. Give it to
    `rerank apply` as `--set external:new=FILE`.
    """
    column: str | None = None
    """The one column of the file or output to use. By default all are used."""
    command: str | None = None
    """A shell command that computes the scores. It runs in the experiment's folder, once for each
    batch of 50,000 hypotheses.
    """
    input: Literal["hypothesis", "pair", "json"] = "hypothesis"
    """What each input line of the command holds. `pair` is the source, a tab and the hypothesis.
    `json` is an object with the keys `source` and `hypothesis`, and keeps line breaks.
    """

    runs_by_default = False

    def __post_init__(self) -> None:
        self._files: dict[Path, Scores] = {}
        self._folder = Path()
        self.per_string, self.reads_set = self.command is not None, self.command is None
        self.needs = ("source",) if self.command and self.input != "hypothesis" else ()
        if self.command and (self.file or self.dev or self.test or self.new):
            raise ValueError("give a command or files, not both")

    def locate(self, folder: Path) -> list[Path]:
        self._folder = folder
        words = shlex.split(self.command or "")
        # Unlike Path.is_file, this takes any string for no file, however long.
        return [folder / word for word in words if os.path.isfile(folder / word)]  # noqa: PTH113

    def score(self, lists: NBestLists) -> dict[str, Array]:
        try:
            score = self._from_command if self.command else self._from_file
            columns = kept_scores(self, lists, score, len(lists.hypotheses))
        except RerankError as error:
            raise PluginError(error.cause, error.file, error.line) from None
        if gaps := sum(int((~np.isfinite(values)).sum()) for values in columns.values()):
            log.warning("external: %s missing or infinite", counted(gaps, "score is", "scores are"))
        return filled(columns, lists.sentence_numbers())

    def _from_file(self, lists: NBestLists) -> dict[str, Array]:
        # No file stands in for another, as two sets of lists are often equally long.
        split = lists.part.split if lists.part else ""
        files = {"": self.file, "dev": self.dev or self.file, "test": self.test, "new": self.new}
        if (path := files.get(split)) is None:
            hint = {"": "external:file=FILE", "new": "--set external:new=FILE"}.get(
                split, "external:dev=FILE,test=FILE, or a command"
            )
            raise RerankError(
                f"external has no scores for the {split or 'given'} lists; give {hint}"
            )
        if path not in self._files:
            self._files[path] = Scores.read(path, self.column)
        return self._files[path].of(lists)

    def _from_command(self, lists: NBestLists) -> dict[str, Array]:
        assert self.command
        lines = self._lines(lists)
        # What it says on stderr, progress or a failure, reaches the user as it is.
        done = subprocess.run(
            self.command,
            shell=True,
            cwd=self._folder,
            input="".join(f"{line}\n" for line in lines).encode(),
            stdout=subprocess.PIPE,
            check=False,
        )
        if done.returncode:
            raise RerankError(f"`{self.command}` ended with status {done.returncode}")
        output = done.stdout.decode(errors="replace").replace("\r\n", "\n").split("\n")
        numbers = NumberLines.parse(output, f"the output of `{self.command}`", allow_gaps=True)
        numbers.check(len(lines))
        return Scores(numbers).only(self.column).numbers.columns

    def _lines(self, lists: NBestLists) -> list[str]:
        # Some programs would end a line at U+2028 and its like too.
        texts = [" ".join(line.split()) for line in lists.exact_texts()]
        if self.input == "hypothesis":
            return texts
        sources = lists.pairs().source.exact_lines()
        if self.input == "pair":
            return [f"{' '.join(f.split())}\t{e}" for f, e in zip(sources, texts, strict=True)]
        pairs = zip(sources, lists.exact_texts(), strict=True)
        return [json.dumps({"source": f, "hypothesis": e}) for f, e in pairs]
