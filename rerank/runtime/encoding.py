"""Making the ways that text is saved read alike: byte-order marks, line ends and accents."""

import codecs
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain, filterfalse
from typing import IO

from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(stream: IO[bytes], size: int) -> Iterator[bytes]:
    """The stream, `size` bytes at a time, recoded as its byte-order mark says."""
    first = stream.read(size)
    rest = iter(lambda: stream.read(size), b"")
    encoding = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
    if encoding is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from rest
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    yield decoder.decode(first).encode()
    yield from (decoder.decode(data).encode() for data in rest)
    yield decoder.decode(b"", final=True).encode()


def with_line_feeds(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """With LF for CR, if the first piece shows that CR alone ends lines, as on old Macs."""
    first = next(pieces, b"")
    # A spreadsheet there still writes LF inside a cell.
    is_mac = (
        first.rfind(b"\r") > first.rfind(b"\n")
        and b"\r\n" not in first
        and first.count(b"\r") > first.count(b"\n")
    )
    for piece in chain([first], pieces):
        yield piece.replace(b"\r", b"\n") if is_mac else piece


def checked(block: bytes, name: str, first_line: int) -> bytes:
    """Whole lines, which must be text in UTF-8."""
    position = block.find(b"\0")
    cause = "holds a NUL byte: it is binary, or UTF-16 with no byte-order mark; save it as UTF-8"
    if block[257:263] in (b"ustar\0", b"ustar ") and position >= 0:
        raise RerankError("it is a tar archive; unpack it, and name a file or folder in it", name)
    if position < 0 and not block.isascii():
        try:
            block.decode()
        except UnicodeDecodeError as error:
            position = error.start
            cause = (
                f"byte 0x{block[position]:02x} is not UTF-8; if this is a legacy code page, "
                "convert it, as with iconv -f cp1252 -t utf-8"
            )
    if position >= 0:
        raise RerankError(cause, name, first_line + block.count(b"\n", 0, position))
    # Joining files leaves their byte-order marks at the starts of lines.
    if codecs.BOM_UTF8[:1] not in block:
        return block
    return block.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def in_runs(texts: Sequence[str]) -> Iterator[str]:
    """Thousands of texts at a time, joined: quick to search, and small enough for the cache."""
    return ("".join(texts[start : start + 4096]) for start in range(0, len(texts), 4096))


def composed(texts: list[str], name: str) -> list[str]:
    """As `Accents` does to a file, for texts that JSON or Parquet held."""
    if not _is_decomposed("\n".join(filterfalse(str.isascii, texts)), name):
        return texts
    return [unicodedata.normalize("NFC", text) for text in texts]


class Accents:
    """The first block with accents decides. Text with both forms stays as sacreBLEU sees it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._compose: bool | None = None

    def mended(self, block: bytes) -> bytes:
        if self._compose is False or block.isascii():
            return block
        text = block.decode()
        if self._compose is None:
            self._compose = _is_decomposed(text, self._name)
        return unicodedata.normalize("NFC", text).encode() if self._compose else block


def is_decomposed(text: str) -> bool | None:
    """None if it has no accents to tell by."""
    if not unicodedata.is_normalized("NFD", text):
        return False
    return None if unicodedata.is_normalized("NFC", text) else True


def _is_decomposed(text: str, name: str) -> bool | None:
    if found := is_decomposed(text):
        log.info("%s: its accents are decomposed (Unicode NFD); reading them composed", name)
    return found
