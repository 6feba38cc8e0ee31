"""The layout of `--help`."""

import re

import pytest

from support import cli


@pytest.mark.parametrize("command", [["try"], ["syntax", "train"]], ids=" ".join)
def test_help_has_no_python_types(command):
    assert not re.search(r"<(list|str|path)", cli(*command, "--help").out)


def test_only_inspect_describes_the_options_for_reading():
    own, reading = cli("oracle", "--help").out.split("Options for reading the files:")
    assert re.findall(r"^  (--sizes|--format|--remove) ", own, re.MULTILINE) == ["--sizes"]
    assert ("--remove," in reading, len(reading.splitlines()) < 7) == (True, True)
    assert "--remove MARKS " in cli("inspect", "--help").out
