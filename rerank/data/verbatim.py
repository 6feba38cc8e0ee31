"""Text as it was written. Tokens alone would lose the line breaks of a prompt or of its answer."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rerank.runtime.encoding import in_runs
from rerank.runtime.ragged import Ragged

_RUN = 1 << 16


class _Tokens(Protocol):
    @property
    def words(self) -> Sequence[str]: ...

    @property
    def ids(self) -> Ragged: ...

    def lines(self) -> list[str]: ...


def verbatim_of(texts: Sequence[str], tokens: _Tokens) -> Ragged | None:
    """The UTF-8 of each text that is more than its tokens joined by spaces; None if none is."""
    return None if _are_plain(texts, tokens) else differing(texts, tokens)


def differing(texts: Sequence[str], tokens: _Tokens) -> Ragged:
    """As `verbatim_of`, for tokens that may have been cut where there is no space."""
    rows = [
        b"" if text == line else text.encode(errors="surrogatepass")
        for text, line in zip(texts, tokens.lines(), strict=True)
    ]
    return Ragged.from_lengths(np.frombuffer(b"".join(rows), np.uint8), list(map(len, rows)))


def restored(tokens: _Tokens, verbatim: Ragged | None) -> list[str]:
    """The texts that `verbatim_of` was given."""
    lines = tokens.lines()
    if verbatim is not None:
        for row in np.flatnonzero(verbatim.lengths).tolist():
            lines[row] = verbatim[row].tobytes().decode(errors="surrogatepass")
    return lines


def joined(parts: Sequence[Ragged | None], sizes: Sequence[int]) -> Ragged | None:
    """The rows of all `parts`, where None stands for that many plain rows."""
    if all(part is None for part in parts):
        return None
    nothing = np.empty(0, np.uint8)
    return Ragged.concatenate(
        [
            Ragged.from_lengths(nothing, np.zeros(size, np.int64)) if part is None else part
            for part, size in zip(parts, sizes, strict=True)
        ]
    )


def _are_plain(texts: Sequence[str], tokens: _Tokens) -> bool:
    """No text is shorter than its tokens joined, so equal totals mean no spare space anywhere."""
    sizes, ids = np.fromiter(map(len, tokens.words), np.int32), tokens.ids.values
    letters = sum(int(sizes[ids[at : at + _RUN]].sum()) for at in range(0, len(ids), _RUN))
    left = letters + len(ids) - np.count_nonzero(tokens.ids.lengths)
    for run in in_runs(texts):
        left -= len(run)
        if any(other in run for other in "\t\n\r\f\v"):
            return False
    return not left
