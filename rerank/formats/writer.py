"""Writing n-best lists in any format that is read."""

from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from rerank.data.lists import NBestLists
from rerank.formats.common.holding import as_held, holds
from rerank.formats.common.options import (
    FORMATS,
    IN_PIECES,
    JSON,
    MOSES_STYLE,
    READ_ONLY,
    TABLES,
    UNNUMBERED,
    format_named,
)
from rerank.formats.gathering import as_lists
from rerank.formats.llm.writer import openai_lines
from rerank.formats.moses.writer import moses_text
from rerank.formats.tables.writer import table_lines, write_parquet
from rerank.formats.toolkits.fairseq import fairseq_lines
from rerank.formats.toolkits.sockeye import sockeye_lines
from rerank.formats.toolkits.unnumbered import unnumbered_lines
from rerank.runtime import progress, storage
from rerank.runtime.arguments import checked
from rerank.runtime.errors import NeedsWholeError, some
from rerank.runtime.files import PathLike, display_name
from rerank.runtime.outputs import output_in_parts, write_lines
from rerank.runtime.parallel import takes_jobs

_SUFFIXES = {".jsonl": "jsonl", ".json": "jsonl", **{f".{name}": name for name in TABLES}}
_COMPRESSED = (".gz", ".xz", ".bz2")
# The features that a format with no room for features still holds.
_HELD = {"lines": (), "openai": ("truncated",)}


@checked
@takes_jobs
def write_lists(
    lists: NBestLists, path: PathLike, format: str | None = None, *, jobs: int | None = None
) -> str:
    """Write n-best lists to a file.

    Args:
        lists: The lists to write, or anything that `read_lists` takes.
        path: The file, or `-` for standard output. A name that ends in `.gz`, `.xz` or `.bz2` gives
            a compressed file.
        format: The name of a format. By default, a name that ends in `.npz` keeps everything, and
            `.jsonl`, `.csv`, `.tsv` and `.parquet` give those formats. Any other name gives the
            format that the lists were read from: `moses` if there was none, and `jsonl` if that
            format cannot be written or has no room for their exact text or their fields.
        jobs: The number of threads; by default, one for each core.

    Returns:
        The name of the format that was written.

    Example:
        >>> from rerank import NBestLists, read_lists, write_lists
        >>> lists = NBestLists.from_texts([["a cat", "the cat"]], {"lm": [-9, -7]})
        >>> write_lists(lists, "dev.jsonl.gz")
        'jsonl'
        >>> read_lists("dev.jsonl.gz").column("lm").tolist()
        [-9.0, -7.0]
    """
    with ListWriter(path) as writer:
        return writer.add(as_lists(lists), format)


class ListWriter(ExitStack):
    """Writes lists as they come. Unless the format `takes_parts`, they must all come at once."""

    def __init__(self, path: PathLike, is_held: bool = False) -> None:
        super().__init__()
        self._path, self._is_held, self._done = path, is_held, 0
        self._blanks: dict[str, Any] = {}

    def add(self, lists: NBestLists, format: str | None) -> str:
        """As `write_lists`."""
        path = self._path
        if format is None and Path(path).suffix == ".npz":
            storage.save(path, lists)
            return "rerank"
        format = format_named(format) or _default_format(lists, Path(path))
        lists = as_held(lists, format)
        if not takes_parts(path, format):
            _write_at_once(lists, path, format)
            return format
        # Joshua's values have no names, so they must keep their places.
        shape = format, format == "joshua" and lists.names
        if not self._done:
            self._shape = shape
            self._write = self.enter_context(output_in_parts(path, self._is_held))
        elif shape != self._shape:
            raise NeedsWholeError(f"the later lists do not fit the format '{self._shape[0]}'")
        if format in MOSES_STYLE:
            name = display_name(path).replace("<stdin>", "the lists")
            with progress.task(f"Writing {name}", len(lists)) as advance:
                for sentences, text in moses_text(lists, self._done, format):
                    self._write([text])
                    advance(sentences)
        else:
            self._write(f"{line}\n".encode() for line in table_lines(lists, format, self._blanks))
        self._done += len(lists)
        return format


def takes_parts(path: PathLike, format: str | None) -> bool:
    """With no `format`, for lists that were read from one that does."""
    if format is None and Path(path).suffix == ".npz":
        return False
    return (format_named(format) or _format_of_suffix(Path(path))) in (None, *IN_PIECES)


def _write_at_once(lists: NBestLists, path: PathLike, format: str) -> None:
    if format == "parquet":
        write_parquet(lists, path)
    else:
        if lost := [name for name in lists.all_names if name not in _HELD.get(format, ["score"])]:
            progress.log.warning("the format '%s' has no room for %s", format, some(lost))
        writers = {"fairseq": fairseq_lines, "sockeye": sockeye_lines, "openai": openai_lines}
        lines = unnumbered_lines(lists, format) if format in UNNUMBERED else writers[format](lists)
        write_lines(path, lines)


def write_parts(
    first: NBestLists, rest: Iterable[NBestLists], path: PathLike, format: str | None = None
) -> None:
    """`write_lists` of the parts together. Formats like Moses' need only one part at a time."""
    chosen = format_named(format) or _default_format(first, Path(path))
    if chosen in MOSES_STYLE and (format or Path(path).suffix != ".npz"):
        with ListWriter(path) as writer, progress.warnings_once():
            for lists in chain([first], rest):
                writer.add(lists, chosen)
    else:
        write_lists(NBestLists.concatenate([first, *rest]), path, format)


def format_with_columns(lists: NBestLists, path: PathLike) -> str | None:
    """Another format, if the one that `write_lists` would choose has no room for named features."""
    default = _default_format(lists, Path(path))
    if Path(path).suffix == ".npz":
        return None
    if default == "joshua":
        return "cdec"
    return None if default in (*MOSES_STYLE, "jsonl", *TABLES) else "jsonl"


def names_a_table(path: PathLike) -> bool:
    """Whether the file's suffix asks for a format with a record for each candidate."""
    return Path(path).suffix == ".npz" or _format_of_suffix(Path(path)) is not None


def _format_of_suffix(path: Path) -> str | None:
    return _SUFFIXES.get((path.with_suffix("") if path.suffix in _COMPRESSED else path).suffix)


def _default_format(lists: NBestLists, path: Path) -> str:
    named = _format_of_suffix(path)
    if named and not (named == "jsonl" and lists.format in JSON):
        return named
    own = lists.format if lists.format in FORMATS else "moses"
    return own if lists.format not in READ_ONLY and holds(lists, own) else "jsonl"
