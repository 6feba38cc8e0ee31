"""Reading lists of `id ||| hypothesis ||| ...`: Moses, cdec, Joshua, Marian and Travatar."""

from dataclasses import replace

import numpy as np

from rerank.data.links import LINK, PHRASE_PAIR
from rerank.data.lists import NBestLists
from rerank.data.sparse import Sparse
from rerank.data.text import Sentences, Vocabulary
from rerank.formats.common.attempts import attempt, decide, is_piece
from rerank.formats.common.candidates import check_feature_count, with_sparse
from rerank.formats.common.list_file import ListFile, Read
from rerank.formats.common.numbering import refuse_missing
from rerank.formats.moses.blocks import Block, BlockParser, width_error
from rerank.formats.moses.joining import Joined
from rerank.formats.moses.layout import ALIGNMENT, PHRASES, TOTAL, Layout, detect_layout
from rerank.formats.moses.names import have_named_sentences, numbered
from rerank.formats.moses.segments import SPAN_MARK, checked, marked_phrases
from rerank.runtime import limits, progress
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.errors import RerankError
from rerank.runtime.parallel import thread_map
from rerank.runtime.ragged import Ragged


def read_moses(given: ListFile) -> Read:
    file, options = given.name, given.options
    decided = attempt().decided or {}
    layout = decided.get("layout") or detect_layout(given.first_lines, file, options.format)
    decide("layout", layout)
    names: dict[str, int] = {}
    if have_named_sentences(given.first_lines):
        given = replace(given, blocks=numbered(given.blocks, names))
    joined, labels = Joined(), dict[str, tuple[int, int]]()
    for block in thread_map(BlockParser(layout, file), given.blocks):
        for label, here in block.labels.items():
            if labels.setdefault(label, here)[0] != here[0]:
                raise width_error(label, here, labels[label], file)
        check_feature_count(labels, file)
        joined.add(block)
        given.advance(len(block.sentences))
    if len(joined.features.names) < sum(width for width, _ in labels.values()):
        raise RerankError("a label such as 'f[0]' clashes with the values of the label 'f'", file)
    if is_piece():
        numbers, sentences = np.unique(joined.sentences.array(), return_inverse=True)
        ids = tuple(names or map(str, numbers.tolist()))
        lines = joined.line_numbers.array()[np.argsort(sentences, kind="stable")]
        return Read(replace(_assemble(joined, sentences, 0, layout, file), ids=ids), lines=lines)
    if len(missing := _missing_sentences(joined, file, options.allow_missing)):
        joined.add(_empty_hypotheses(missing))
    lists = _assemble(joined, joined.sentences.array(), len(missing), layout, file)
    return Read(replace(lists, ids=tuple(names)) if names else lists)


def _assemble(
    joined: Joined, sentences: Array, missing: int, layout: Layout, file: str
) -> NBestLists:
    """The last rows stand for the `missing` sentences."""
    text, features = joined.text(), joined.features.joined()
    names = tuple(joined.features.names)
    hypotheses, phrases = text, None
    if layout.format == "moses":
        hypotheses, phrases = _cleaned(text, file), marked_phrases(text)
    if PHRASES in layout.roles:
        phrases = joined.phrases.ragged()
    alignments = None
    if ALIGNMENT in layout.roles:
        alignments = _within_hypotheses(joined.alignments.ragged(), hypotheses)
    sizes = np.bincount(sentences)
    lists = NBestLists(
        offsets_of(sizes),
        hypotheses,
        np.empty((len(sentences), 0)) if isinstance(features, Sparse) else features,
        () if isinstance(features, Sparse) else names,
        joined.totals.array() if TOTAL in layout.roles else None,
        alignments=alignments,
        format=layout.format,
        phrases=checked(phrases, hypotheses, file),
        omits_zeros=True,
    )
    if isinstance(features, Sparse):
        lists = with_sparse(lists, features, file)
    if (np.diff(sentences) < 0).any():
        was_in_order = bool((np.diff(sentences[: len(sentences) - missing]) >= 0).all())
        lists = lists.take(np.argsort(sentences, kind="stable"), sizes)
        return replace(lists, in_file_order=was_in_order)
    return lists


def _missing_sentences(joined: Joined, file: str, allow: bool) -> Array:
    sentences, line_numbers = joined.sentences.array(), joined.line_numbers.array()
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


def _cleaned(text: Sentences, file: str) -> Sentences:
    """Without Moses' span marks and factors."""
    words = _without_factors(["" if SPAN_MARK.fullmatch(w) else w for w in text.words], file)
    if tuple(words) == text.words:
        return text
    vocabulary = Vocabulary()
    ids = text.mapped(np.array([vocabulary[word] if word else -1 for word in words], np.int32))
    return Sentences(list(vocabulary), ids if all(words) else ids.filter(ids.values >= 0))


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
