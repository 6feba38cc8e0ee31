"""Another program's scores, from a file or a command."""

import json
import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from rerank import Feature, NBestLists, PluginError, RerankError
from rerank.formats.common.number_lines import NumberLines
from rerank.formats.scores import Scores
from rerank.runtime.arrays import Array


@dataclass
class External(Feature):
    """Scores from a file, or from a command that reads lines and writes numbers.

    A file holds a line of numbers for each hypothesis, or is a list or table of its own.
    """

    file: Path | None = None
    """For the only set of lists."""
    dev: Path | None = None
    test: Path | None = None
    new: Path | None = None
    """For the lists that a saved combination is applied to."""
    column: str | None = None
    command: str | None = None
    """Run by the shell in the experiment's folder, once for each batch of distinct hypotheses."""
    input: Literal["hypothesis", "pair", "json"] = "hypothesis"
    """The command's lines: a hypothesis; a source, a tab and a hypothesis; or an object of both."""

    runs_by_default = False

    def __post_init__(self) -> None:
        self._files: dict[Path, Scores] = {}
        self._folder = Path()
        self.per_string = self.command is not None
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
            return self._from_command(lists) if self.command else self._from_file(lists)
        except RerankError as error:
            raise PluginError(error.cause, error.file, error.line) from None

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
        numbers = NumberLines.parse(output, f"the output of `{self.command}`")
        numbers.check(len(lines))
        return Scores(numbers).only(self.column).numbers.columns

    def _lines(self, lists: NBestLists) -> list[str]:
        # Some programs would end a line at U+2028 and its like too.
        texts = [" ".join(line.split()) for line in lists.hypotheses.lines()]
        if self.input == "hypothesis":
            return texts
        sources = lists.pairs().source.lines()
        if self.input == "pair":
            return [f"{' '.join(f.split())}\t{e}" for f, e in zip(sources, texts, strict=True)]
        pairs = zip(sources, lists.exact_texts(), strict=True)
        return [json.dumps({"source": f, "hypothesis": e}) for f, e in pairs]
