"""A copy of the installed source that a test can edit."""

import os
import shutil
import subprocess
import sys

from rerank.runtime.code import sources
from support import Run


class Copy:
    def __init__(self, folder):
        self.folder = folder
        for name, source in sources._folders().items():
            # With the compiled kernels, which are known by their code and not by their place.
            shutil.copytree(source, folder / "rerank" / name, dirs_exist_ok=True)

    def edit(self, name, old, new):
        file = self.folder / "rerank" / name
        text = file.read_text("utf-8")
        assert old in text
        file.write_text(text.replace(old, new, 1), "utf-8")

    def python(self, *arguments):
        done = subprocess.run(
            [sys.executable, "-P", *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": str(self.folder)},
            capture_output=True,
            text=True,
        )
        return Run(done.returncode, done.stdout, done.stderr)

    def rerank(self, *arguments):
        return self.python("-m", "rerank", *arguments)
