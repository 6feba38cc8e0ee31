"""Reading a file of lists a piece at a time, with the readers that read whole files.

Each piece is read behind the file's first few records, its *head*. So it has the header and the
columns of the file, and the readers guess from more than one list however small the piece is. A
list that may go on in the next piece is read again with that.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from rerank.data.awkward import MISSING
from rerank.data.groups import cuts_between
from rerank.data.lists import NBestLists
from rerank.data.subwords import unmarked_lines
from rerank.data.text import Sentences
from rerank.formats.common.attempts import Attempt, attempting, decide, encoding_of, use
from rerank.formats.common.list_file import Blocks, ListFile, Read
from rerank.formats.common.options import IN_PIECES, MOSES_STYLE, ReadOptions
from rerank.formats.companions import is_same
from rerank.formats.gathering import Given
from rerank.formats.opening import Begun, open_input
from rerank.formats.sequence import IdSequence, Seen
from rerank.runtime.errors import NeedsWholeError, RerankError
from rerank.runtime.files import PathLike, display_name, is_pipe, lines_in, read_blocks
from rerank.runtime.progress import log

_HEAD_BYTES, _THREAD_BYTES = 1 << 14, 1 << 20
_FIRST_LINES = 2000
# A pipe's first lines may be too few to read, but these many are not.
_ENOUGH_BYTES = 1 << 16
# The options that speak of all the lists, or of a file that is matched with them all.
_OF_THE_WHOLE = ("allow_missing", "per_sentence", "scores", "records", "ids", "groups")


class Pieces:
    """The lists of a file with their source: in `runs`, or else `whole`."""

    def __init__(
        self,
        path: PathLike,
        source: PathLike | None,
        reading: ReadOptions,
        usual: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.path, self._source, self._reading, self._usual = path, source, reading, usual
        self._is_inside = source is not None and is_same(source, path)
        self._taken: dict[PathLike, tuple[list[tuple[int, bytes]], Blocks]] = {}
        self._used: set[tuple[str, str]] = set()
        self.done = 0
        """The number of lists that `runs` has given."""
        self.can_restart = True
        """Whether `whole` may still be called. Until it is unset, what pipes gave is kept."""

    def whole(self) -> NBestLists:
        again = {p: Begun(p, chain(kept, _filled(rest))) for p, (kept, rest) in self._taken.items()}
        source = self._source and again.get(self._source, self._source)
        return self._read(again.get(self.path, self.path), source).labelled_lists()

    def runs(self, whole_groups: bool) -> Iterator[NBestLists]:
        """They are what `whole` would give, unless they end in NeedsWholeError."""
        if any(getattr(self._reading, option) for option in _OF_THE_WHOLE):
            raise NeedsWholeError("an option for reading is about all the lists")
        self._sources = self._source_lines()
        line, text, left = 1, b"", 0
        for block, following in pairwise(chain((b for _, b in self._blocks(self.path)), [None])):
            text += block or b""
            if following is None and not self.done:
                raise NeedsWholeError("it is only one piece")
            # With a list or a group of many blocks, reading is tried when the text has doubled.
            is_early = following and (len(text) < 2 * left or not following.endswith(b"\n"))
            if is_early or not (block or following is None) or not text or text.isspace():
                continue
            lists, count = self._tried(line, text, following is None, whole_groups)
            line, text = line + count, text[_start_of(count, text) :]
            left = len(text)
            if lists is not None:
                yield lists
        if not self.done:
            raise NeedsWholeError("the list is empty")
        if self._source and any(map(str.strip, self._sources)):
            cause = f"it has more lines than the {self.done:,} lists; is the list truncated?"
            raise NeedsWholeError(cause, display_name(self._source), self.done + 1)

    def _blocks(self, path: PathLike) -> Blocks:
        blocks = read_blocks(path, encoding_of(path, self._reading), live=True)
        kept: list[tuple[int, bytes]] = []
        if is_pipe(path):
            self._taken[path] = kept, blocks
        try:
            for block in blocks:
                kept += [block] * (self.can_restart and path in self._taken and bool(block[1]))
                yield block
        except RerankError as error:
            if self.done or is_pipe(path):
                self.can_restart = False  # A pipe would seem to end here.
                raise
            raise NeedsWholeError("it may not be text") from error

    def _source_lines(self) -> Iterator[str]:
        if self._source is None or self._is_inside:
            return
        blocks = _filled(self._blocks(self._source))
        first = list(islice(blocks, 1))
        if open_input(Begun(self._source, first), self._reading, "source").format != "lines":
            raise NeedsWholeError("the source is not plain lines")
        yield from lines_in(chain(first, blocks))

    def _tried(
        self, line: int, text: bytes, is_last: bool, whole_groups: bool
    ) -> tuple[NBestLists | None, int]:
        """The lists that have ended, and the number of their lines."""
        if not self.done:
            self._head, self._skipped = list[tuple[int, bytes]](), 0
            self._decided, self._groups = dict[str, object](), Seen("group")
        attempt = Attempt(used=self._used, decided=self._decided)
        try:
            with attempting(attempt):
                lists, count = self._cut(line, text, is_last, whole_groups)
        except RerankError as error:
            if not self.done and len(text) < _ENOUGH_BYTES and is_pipe(self.path):
                return None, 0
            if self.can_restart or isinstance(error, NeedsWholeError):
                place = error.file or display_name(self.path), error.line
                raise NeedsWholeError(error.cause, *place) from error
            raise
        if lists is not None:
            for message in attempt.messages:
                log.handle(message)
            lists = self._with_source(lists)
            self.done += len(lists)
        return lists, count

    def _cut(
        self, line: int, text: bytes, is_last: bool, whole_groups: bool
    ) -> tuple[NBestLists | None, int]:
        if not self.done:
            self._file = open_input(Begun(self.path, [(line, text)]), self._reading)
            _check_format(self._file)
            del self._file.first_lines[_FIRST_LINES:]
            if self._source and not self._is_inside:  # It is opened after the list.
                encoding_of(self._source, self._reading)
                use("source_format")
        if self._file.format in ("csv", "tsv") and not is_last:
            from rerank.formats.tables.delimited import whole_rows

            text = whole_rows(self._file, text)
        # Threads pay only for lists that are longer than the head, since those repeat their words.
        blocks = _for_threads(line, text) if self._skipped == 1 else [(line, text)]
        piece = Begun(self.path, [*self._head, *blocks], self._file)
        read = self._read(piece, piece if self._is_inside else None)
        lists, lines, skipped = read.labelled_lists(), read.lines, self._skipped
        if lines is None or lists.format not in IN_PIECES:
            raise NeedsWholeError(f"the format '{lists.format}' is read whole")
        firsts, lasts = (f.reduceat(lines, lists.offsets[:-1]) for f in (np.minimum, np.maximum))
        for at in np.flatnonzero(firsts[1:] <= lasts[:-1])[:1]:
            cause = f"sentence {lists.sentence_ids()[at][:60]} comes after a later one"
            raise NeedsWholeError(cause, line=int(lasts[at]))
        is_wide = (firsts == lasts).all() and lists.sizes.max() > 1
        if lists.ids is None and not is_wide:
            raise NeedsWholeError("no ids say where a list ends")
        stop = len(lists) - (not (is_last or is_wide))
        groups = lists.groups[skipped:] if whole_groups and lists.groups else None
        if groups and not is_last:
            stop = skipped + int(cuts_between(groups, len(groups))[-2])
        if stop <= skipped and not is_last:
            return None, 0
        end = int(firsts[stop]) if stop < len(lists) else line + text.count(b"\n")
        if self.done:
            rows = np.arange(lists.offsets[min(skipped, len(lists))])
        else:
            after = lines[lines > line + text.count(b"\n", 0, _HEAD_BYTES)].min(initial=end)
            self._head = [(line, text[: _start_of(after - line, text)])]
            self._skipped, rows = int((firsts < after).sum()), np.flatnonzero(lines < after)
        decide("ids or texts", sorted(lists.texts(rows)))
        self._check_columns(read)
        if stop == skipped:
            return None, 0
        self._groups.add(list(dict.fromkeys(groups[: stop - skipped])) if groups else [])
        return self._named(lists.slice(skipped, stop)), end - line

    def _read(self, path: PathLike, source: PathLike | None) -> Read:
        return Given(path, source=source).gather(self._reading, self._usual).read

    def _check_columns(self, read: Read) -> None:
        lists = read.lists
        decide("columns", (read.notes, lists.groups is None, "answer" in lists.fields))
        # A pipe cannot be read again, so there a column may be absent where it has no value.
        if not is_pipe(self.path):
            names = {name for name in lists.names if not name.endswith(MISSING)}
            decide("fields", (lists.omits_zeros or names, set(lists.fields)))

    def _named(self, lists: NBestLists) -> NBestLists:
        """With ids, unless they are the first lists and just counted."""
        ids = lists.ids or tuple(map(str, range(self.done, self.done + len(lists))))
        if not self.done:
            are_places = lists.format in MOSES_STYLE and ids[0].isdigit()
            self._ids = IdSequence(ids, are_places, self._reading.file_order)
        self._ids.add(ids)
        is_counted = not self.done and list(ids) == list(map(str, range(len(ids))))
        return replace(lists, ids=None if is_counted else ids)

    def _with_source(self, lists: NBestLists) -> NBestLists:
        if self._source is None or self._is_inside:
            return lists
        lines = unmarked_lines(list(islice(self._sources, len(lists))), self._reading.remove)
        if len(lines) < len(lists):
            cause, name = "the file ends here, but the lists go on", display_name(self._source)
            raise NeedsWholeError(cause, name, self.done + len(lines))
        starts = (word for line in lines for word in line.split(None, 1)[:1] if not word.isdigit())
        if not self.done and not set(lists.ids or ()).isdisjoint(starts):
            raise NeedsWholeError("the lines of the source may start with ids")
        return lists.with_source(Sentences.as_written(lines))


def _check_format(file: ListFile) -> None:
    first = next(filter(None, map(str.strip, file.first_lines)))
    if file.format not in IN_PIECES or (file.format == "jsonl" and first[-1] not in "}]"):
        raise NeedsWholeError("its format is read whole")


def _filled(blocks: Blocks) -> Blocks:
    return (block for block in blocks if block[1])


def _for_threads(line: int, text: bytes) -> Blocks:
    """In several blocks, which a reader can take side by side."""
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + _THREAD_BYTES) + 1 or len(text)
        yield line, text[start:end]
        line, start = line + text.count(b"\n", start, end), end


def _start_of(line: int, text: bytes) -> int:
    """Where the line with this number from 0 starts."""
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    return int(np.r_[0, ends + 1, len(text)][line])
