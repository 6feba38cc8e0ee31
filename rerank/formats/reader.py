"""Reading n-best lists."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from rerank import progress, storage
from rerank.arrays import Array, offsets_of
from rerank.errors import RerankError, some
from rerank.files import PathLike, display_name, read_blocks
from rerank.formats.blocks import Block, BlockParser, check_column_count, width_error
from rerank.formats.layout import ALIGNMENT, TOTAL, Layout, detect_layout
from rerank.links import LINK
from rerank.lists import NBestLists
from rerank.parallel import thread_map
from rerank.ragged import Ragged
from rerank.text import Sentences, Vocabulary

_SPAN_MARK = re.compile(r"\|\d+-\d+(?:,[^|]*)?\|")
# Past this, a gap in the numbering is a damaged id and not a sentence that failed to decode.
_MAX_MISSING = 1_000_000


def read_lists(
    path: PathLike, *, allow_missing: bool = False, jobs: int | None = None
) -> NBestLists:
    """Read a Moses, cdec or Joshua list (plain, compressed, or `-` for stdin), or our `.npz`.

    A sentence number that has no line is an error. With `allow_missing` it is a warning, and the
    sentence gets one empty hypothesis.
    """
    if storage.is_stored(path):
        return storage.load(path, NBestLists)
    file = display_name(path)
    with progress.task(f"Reading {file}") as advance:
        texts = _warning_if_cut(read_blocks(path), file)
        first = next((block for block in texts if block[1].strip()), None)
        if first is None:
            raise RerankError("the list is empty", file)
        layout = detect_layout(first[1].decode().split("\n"), file, first[0])
        blocks = []
        for block in thread_map(BlockParser(layout, file), chain([first], texts), jobs):
            blocks.append(block)
            advance(len(block.sentences))
        return _assemble(blocks, layout, file, allow_missing)


def _warning_if_cut(blocks: Iterator[tuple[int, bytes]], file: str) -> Iterator[tuple[int, bytes]]:
    for line, text in blocks:
        yield line, text
        if text.strip() and not text.endswith(b"\n"):
            progress.log.warning("%s:%d: no line feed ends the file; is it truncated?", file, line)


def _assemble(blocks: list[Block], layout: Layout, file: str, allow_missing: bool) -> NBestLists:
    sentences = np.concatenate([block.sentences for block in blocks])
    line_numbers = np.concatenate([block.line_numbers for block in blocks])
    missing = _missing_sentences(sentences, line_numbers, file, allow_missing)
    if len(missing):
        blocks.append(_empty_hypotheses(missing))
        sentences = np.append(sentences, missing)
    names, features = _join_features(blocks, file)
    hypotheses = _join_hypotheses(blocks, layout, file)
    alignments = None
    if ALIGNMENT in layout.roles:
        alignments = Ragged.concatenate([block.alignments for block in blocks])
        alignments = _within_hypotheses(alignments, hypotheses)
    sizes = np.bincount(sentences)
    lists = NBestLists(
        offsets_of(sizes),
        hypotheses,
        features,
        names,
        np.concatenate([block.totals for block in blocks]) if TOTAL in layout.roles else None,
        alignments=alignments,
        format=layout.format,
    )
    if (np.diff(sentences) < 0).any():
        return lists.take(np.argsort(sentences, kind="stable"), sizes)
    return lists


def _missing_sentences(sentences: Array, line_numbers: Array, file: str, allow: bool) -> Array:
    present = np.unique(sentences[np.diff(sentences, prepend=-1) != 0])
    count = int(present[-1]) + 1 - len(present)
    if not count:
        return present[:0]
    first = int((present != np.arange(len(present))).argmax())
    line = int(line_numbers[(sentences == present[first]).argmax()])
    if count > _MAX_MISSING:
        raise RerankError(f"the sentence numbers jump to {present[first]}", file, line)
    missing = np.setdiff1d(np.arange(present[-1]), present)
    cause = f"no hypothesis for sentence {some(missing)} (counted from 0)"
    if not allow:
        hint = "--allow-missing, or allow_missing = true in an experiment, counts them as empty"
        raise RerankError(f"{cause}; {hint}", file, line)
    progress.log.warning("%s:%d: %s; counted as empty", file, line, cause)
    return missing


def _empty_hypotheses(sentences: Array) -> Block:
    zeros = np.zeros(len(sentences), np.int64)
    words = Sentences([], Ragged.from_lengths(np.empty(0, np.int32), zeros))
    links = Ragged.from_lengths(np.empty(0, LINK), zeros)
    return Block(zeros, sentences, zeros * 0.0, words, links, {}, np.empty((len(zeros), 0)))


def _join_features(blocks: list[Block], file: str) -> tuple[tuple[str, ...], Array]:
    labels: dict[str, tuple[int, int]] = {}
    for block in blocks:
        for label, here in block.labels.items():
            if labels.setdefault(label, here)[0] != here[0]:
                raise width_error(label, here, labels[label], file)
    columns = Vocabulary()
    places = [columns.add(_column_names(block.labels)) for block in blocks]
    check_column_count(len(columns), file)
    features = np.zeros((sum(len(block.sentences) for block in blocks), len(columns)))
    row = 0
    for block, place in zip(blocks, places, strict=True):
        features[row : row + len(block.sentences), place] = block.features
        row += len(block.sentences)
        block.features = features[:0]  # Free each block as we go, to halve the peak.
    return tuple(columns), features


def _column_names(labels: dict[str, tuple[int, int]]) -> Iterator[str]:
    for label, (width, _) in labels.items():
        if label and width == 1:
            yield label
        else:
            yield from (f"{label or 'feature'}[{place}]" for place in range(width))


def _join_hypotheses(blocks: list[Block], layout: Layout, file: str) -> Sentences:
    text = Sentences.concatenate([block.hypotheses for block in blocks])
    # The scanner numbers labels along with words.
    used = np.zeros(len(text.words), bool)
    used[text.ids.values] = True
    words = [word if is_used else "" for word, is_used in zip(text.words, used, strict=True)]
    if layout.format == "moses":
        words = _without_factors(["" if _SPAN_MARK.fullmatch(w) else w for w in words], file)
    vocabulary = Vocabulary()
    table = np.array([vocabulary[word] if word else -1 for word in words], np.int32)
    ids = text.mapped(table)
    return Sentences(
        list(vocabulary), ids.filter(ids.values >= 0) if (table[used] < 0).any() else ids
    )


def _without_factors(words: list[str], file: str) -> list[str]:
    factors = {word.count("|") if word.split("|")[0] else 0 for word in words if word}
    if len(factors) != 1 or 0 in factors:
        return words
    progress.log.warning("%s: every word has factors, as in word|TAG; keeping the first", file)
    return [word.partition("|")[0] for word in words]


def _within_hypotheses(alignments: Ragged, hypotheses: Sentences) -> Ragged:
    # Neural toolkits also align the end-of-sentence mark, which is not in the text.
    lengths = np.repeat(hypotheses.lengths, alignments.lengths)
    return alignments.filter(alignments.values["target"] < lengths)
