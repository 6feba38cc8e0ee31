"""Reading lists of `id ||| hypothesis ||| ...`: Moses, cdec, Joshua, Marian and Travatar."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rerank import limits, progress
from rerank.arrays import Array, offsets_of
from rerank.errors import RerankError
from rerank.formats.blocks import Block, BlockParser, column_names, width_error
from rerank.formats.candidates import check_feature_count, is_always_dense, with_sparse
from rerank.formats.layout import ALIGNMENT, PHRASES, TOTAL, Layout, detect_layout
from rerank.formats.numbering import refuse_missing
from rerank.formats.reading import Reading
from rerank.formats.segments import SPAN_MARK, checked, marked_phrases
from rerank.links import LINK, PHRASE_PAIR
from rerank.lists import NBestLists
from rerank.parallel import thread_map
from rerank.ragged import Ragged
from rerank.sparse import Sparse
from rerank.text import Sentences, Vocabulary


def read_barred(
    texts: Iterable[tuple[int, bytes]],
    first_lines: list[str],
    file: str,
    reading: Reading,
    jobs: int | None,
    advance: progress.Advance,
) -> NBestLists:
    layout = detect_layout(first_lines, file, reading.format)
    blocks, labels = [], dict[str, tuple[int, int]]()
    for block in thread_map(BlockParser(layout, file), texts, jobs):
        for label, here in block.labels.items():
            if labels.setdefault(label, here)[0] != here[0]:
                raise width_error(label, here, labels[label], file)
        check_feature_count(labels, file)
        blocks.append(block)
        advance(len(block.sentences))
    names = list(dict.fromkeys(column_names(labels)))
    if len(names) < sum(width for width, _ in labels.values()):
        raise RerankError("a label such as 'f[0]' clashes with the values of the label 'f'", file)
    return _assemble(blocks, names, layout, file, reading.allow_missing)


def _assemble(
    blocks: list[Block], names: list[str], layout: Layout, file: str, allow_missing: bool
) -> NBestLists:
    sentences = np.concatenate([block.sentences for block in blocks])
    line_numbers = np.concatenate([block.line_numbers for block in blocks])
    missing = _missing_sentences(sentences, line_numbers, file, allow_missing)
    if len(missing):
        blocks.append(_empty_hypotheses(missing))
        sentences = np.append(sentences, missing)
    is_dense = is_always_dense(len(names))
    features = _join_columns(blocks, names) if is_dense else np.empty((len(sentences), 0))
    text = Sentences.concatenate([block.hypotheses for block in blocks])
    hypotheses = _cleaned(text, layout, file)
    phrases = marked_phrases(text) if layout.format == "moses" else None
    if PHRASES in layout.roles:
        phrases = Ragged.concatenate([block.phrases for block in blocks])
    alignments = None
    if ALIGNMENT in layout.roles:
        alignments = Ragged.concatenate([block.alignments for block in blocks])
        alignments = _within_hypotheses(alignments, hypotheses)
    sizes = np.bincount(sentences)
    lists = NBestLists(
        offsets_of(sizes),
        hypotheses,
        features,
        tuple(names) if is_dense else (),
        np.concatenate([block.totals for block in blocks]) if TOTAL in layout.roles else None,
        alignments=alignments,
        format=layout.format,
        phrases=checked(phrases, hypotheses, file),
    )
    if not is_dense:
        lists = with_sparse(lists, Sparse.concatenate(list(map(_sparse, blocks))), file)
    if (np.diff(sentences) < 0).any():
        was_in_order = bool((np.diff(sentences[: len(line_numbers)]) >= 0).all())
        lists = lists.take(np.argsort(sentences, kind="stable"), sizes)
        return replace(lists, in_file_order=was_in_order)
    return lists


def _missing_sentences(sentences: Array, line_numbers: Array, file: str, allow: bool) -> Array:
    present = np.unique(sentences[np.diff(sentences, prepend=-1) != 0])
    count = int(present[-1]) + 1 - len(present)
    if not count:
        return present[:0]
    first = int((present != np.arange(len(present))).argmax())
    line = int(line_numbers[(sentences == present[first]).argmax()])
    if count > limits.MISSING_SENTENCES:
        raise RerankError(f"the sentence numbers jump to {present[first]}", file, line)
    missing = np.setdiff1d(np.arange(present[-1]), present)
    refuse_missing(missing.tolist(), file, line, allow)
    return missing


def _empty_hypotheses(sentences: Array) -> Block:
    zeros = np.zeros(len(sentences), np.int64)
    words = Sentences([], Ragged.from_lengths(np.empty(0, np.int32), zeros))
    links, phrases = (Ragged.from_lengths(np.empty(0, kind), zeros) for kind in (LINK, PHRASE_PAIR))
    features = np.empty((len(zeros), 0))
    return Block(zeros, sentences, zeros * 0.0, words, links, {}, features, phrases)


def _join_columns(blocks: list[Block], names: list[str]) -> Array:
    features = np.zeros((sum(len(block.sentences) for block in blocks), len(names)))
    row = 0
    for block in blocks:
        assert not isinstance(block.features, Sparse)
        places = [names.index(name) for name in column_names(block.labels)]
        columns = slice(len(places)) if places == list(range(len(places))) else places
        features[row : row + len(block.sentences), columns] = block.features
        row += len(block.sentences)
        block.features = features[:0]  # Free each block as we go, to halve the peak.
    return features


def _sparse(block: Block) -> Sparse:
    if isinstance(block.features, Sparse):
        return block.features
    return Sparse.from_dense(list(column_names(block.labels)), block.features)


def _cleaned(text: Sentences, layout: Layout, file: str) -> Sentences:
    # The scanner numbers labels along with words.
    used = np.zeros(len(text.words), bool)
    used[text.ids.values] = True
    words = [word if is_used else "" for word, is_used in zip(text.words, used, strict=True)]
    if layout.format == "moses":
        words = _without_factors(["" if SPAN_MARK.fullmatch(w) else w for w in words], file)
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
