"""METEOR (Banerjee and Lavie 2005), with the paper's parameters.

    METEOR = 10 P R / (R + 9 P) * (1 - 0.5 * (chunks / matches) ** 3)

Words are matched in stages: as they are, by their stems, and as synonyms if there is a WordNet. A
hypothesis counts against the reference that scores it best, and a corpus by its summed counts.

One departure: of the largest alignments, the paper takes the one with the fewest crossings, for
which it gives no algorithm. Each stage here takes the longest runs of matches first, which aims at
the fewest chunks. That finds every exact and stem match, but a word with synonyms may take the only
partner of another. These are not the scores of Meteor 1.5, which has paraphrases and other weights.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Vocabulary
from rerank.metrics.base import Metric
from rerank.metrics.sides import Side, sides
from rerank.metrics.tokenizers import Tokenizer
from rerank.metrics.wordnet import load_wordnet
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.hashing import append_symbol
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.parallel import thread_map
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

MATCHES, CHUNKS, LENGTH, REFERENCE_LENGTH, WIDTH = range(5)
_EXACT, _STEM, _SYNONYM = range(3)
_FREE = -2
_SKETCH_BITS = 61
# Runs are looked up by this many of their first words, which few places of a text share.
_KEY_WORDS = 4


@checked
@storable("meteor")
@dataclass(frozen=True)
class Meteor(Metric):
    """METEOR (Banerjee and Lavie 2005), with that paper's parameters and not Meteor 1.5's.

    Example:
        >>> from rerank import References
        >>> from rerank.metrics import Meteor
        >>> references = References([["the cat sat down"]])
        >>> round(Meteor().score_texts(["the cats sat down"], references), 1)
        99.2
    """

    name = "meteor"
    skips_repeats = True

    tokenize: str = "13a"
    """The name of a sacreBLEU tokeniser, such as `13a`, `intl`, `zh`, `char` or `none`."""
    lowercase: bool = True
    """Whether to ignore case."""
    stemmer: str | None = "porter"
    """The name of a Snowball stemmer, such as `german`. With None, stems are not matched."""
    wordnet: str | None = None
    """The folder of WordNet's files. With None, synonyms are not matched."""
    no_punct: bool = False
    """Whether to remove punctuation from both sides before comparing them."""

    def __post_init__(self) -> None:
        import snowballstemmer

        Tokenizer(self.tokenize, self.lowercase)
        if self.stemmer not in (None, *snowballstemmer.algorithms()):
            raise RerankError(unknown("stemmer", str(self.stemmer), snowballstemmer.algorithms()))

    def signature(self, references: References) -> str:
        stages = ["exact", *[f"stem({self.stemmer})"] * bool(self.stemmer)]
        stages += ["synonym(wordnet)"] * bool(self.wordnet)
        signed = Tokenizer(self.tokenize, self.lowercase).signed(references, self.no_punct)
        return f"{signed}|match:{'+'.join(stages)}|params:2005"

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        vocabulary = Vocabulary()
        side, gold = sides(lists, references, Tokenizer(self.tokenize, self.lowercase), vocabulary)
        lexicon = self._lexicon(list(vocabulary))
        statistics = np.zeros((len(lists.hypotheses), WIDTH), np.float32)
        statistics[:, LENGTH] = np.diff(side.texts)

        def count(span: tuple[int, int]) -> None:
            words, wanted = side.longest(*span) + 2, gold.longest(*span) + 2
            shapes = words, wanted, wanted, (2, 3 * wanted)
            links = _Links(*(np.empty(shape, np.int64) for shape in shapes))
            _count_matches(*span, side, gold, lexicon, links, statistics)

        list(thread_map(count, side.spans()))
        return statistics

    def _lexicon(self, words: list[str]) -> "_Lexicon":
        import snowballstemmer

        stems = snowballstemmer.stemmer(self.stemmer).stemWords(words) if self.stemmer else words
        senses = (
            load_wordnet(self.wordnet).synsets(word) if self.wordnet else () for word in words
        )
        synsets = Ragged.from_rows(senses, np.int64)
        sketches = np.zeros(len(words), np.int64)
        owners = np.repeat(np.arange(len(words)), synsets.lengths)
        np.bitwise_or.at(sketches, owners, 1 << synsets.values % _SKETCH_BITS)
        return _Lexicon(Vocabulary().add(stems), synsets.offsets, synsets.values, sketches)

    def _score(self, totals: Array) -> Array:
        scores = np.empty(len(totals))
        _score_rows(totals, scores)
        return scores


class _Lexicon(NamedTuple):
    stems: Array
    senses: Array
    """Where each word's synsets start."""
    synsets: Array
    sketches: Array
    """A bit for each of a word's synsets, so that most pairs are told apart in one step."""


class _Links(NamedTuple):
    """Each word's partner, or _FREE. Positions count from 1, with a free one at either end."""

    forward: Array
    backward: Array
    heads: Array
    """For each place of the reference, the head of the chain that it belongs in."""
    chains: Array
    """For each place and then each head, the next place, or 0. A chain of row 0 leads left from
    the place of the word at hand, and one of row 1 right."""


@helper
def _score(matches: float, chunks: float, length: float, reference_length: float) -> float:
    if matches <= 0:
        return 0.0
    return (
        100 * 10 * matches / (length + 9 * reference_length) * (1 - 0.5 * (chunks / matches) ** 3)
    )


@kernel
def _score_rows(totals: Array, scores: Array) -> None:
    for index in range(len(totals)):
        row = totals[index]
        scores[index] = _score(row[MATCHES], row[CHUNKS], row[LENGTH], row[REFERENCE_LENGTH])


@kernel
def _count_matches(
    first: int, last: int, side: Side, gold: Side, lexicon: _Lexicon, links: _Links, found: Array
) -> None:
    for sentence in range(first, last):
        for row in range(side.sentences[sentence], side.sentences[sentence + 1]):
            words, best = side.words[side.texts[row] : side.texts[row + 1]], -1.0
            for text in range(gold.sentences[sentence], gold.sentences[sentence + 1]):
                reference = gold.words[gold.texts[text] : gold.texts[text + 1]]
                links.forward[: len(words) + 2] = links.backward[: len(reference) + 2] = _FREE
                for stage in range(_SYNONYM + 1 if len(lexicon.synsets) else _SYNONYM):
                    worth = len(words) + _KEY_WORDS
                    while worth:
                        worth = _link_runs(words, reference, stage, worth, lexicon, links)
                matches = chunks = 0.0
                for i in range(1, len(words) + 1):
                    if links.forward[i] != _FREE:
                        matches += 1
                        chunks += links.forward[i - 1] != links.forward[i] - 1
                score = _score(matches, chunks, 1.0 * len(words), 1.0 * len(reference))
                if score > best:
                    best, found[row, REFERENCE_LENGTH] = score, len(reference)
                    found[row, MATCHES], found[row, CHUNKS] = matches, chunks


@helper
def _link_runs(
    words: Array, reference: Array, stage: int, wanted: int, lexicon: _Lexicon, links: _Links
) -> int:
    """Link the runs that are worth `wanted`. Returns a bound on the worth of the others.

    A run is worth its length, and one more for each chunk that it joins. Of equals, the nearest to
    the word's own place is taken.
    """
    size, count, forward = min(wanted, _KEY_WORDS), len(reference), links.forward
    links.chains[:, : 3 * count + 2] = 0
    for j in range(count, 0, -1):
        links.heads[j] = _head(reference, links.backward, j, size, count, stage, lexicon)
        _push(links.chains[1], links.heads[j], j)
    best, passed, stop = size - 1, 0, 0
    for i in range(1, len(words) + 1):
        if forward[i] != _FREE:
            continue
        place, chosen, chosen_length = i * count / len(words), 0, 0
        while passed + 1 <= place:
            passed += 1
            _push(links.chains[0], links.heads[passed], passed)
        while stop <= i or (stop <= len(words) and forward[stop] == _FREE):
            stop += 1
        head = _head(words, forward, i, size, count, stage, lexicon)
        # The nearest on each side, and the two that would join a chunk, which may be shorter.
        for way in range(4):
            if way < 2:
                j = _next(links, way, head, size, passed) if head else 0
            else:
                j = forward[i - 1] + 1 if way == 2 else forward[stop] - (stop - i)
            while 1 <= j <= count:
                length = _run_length(words, reference, i, j, stage, lexicon, links)
                joins = (forward[i - 1] == j - 1) + (forward[i + length] == j + length)
                if length and length + joins >= wanted:
                    if not chosen or (abs(j - place), j) < (abs(chosen - place), chosen):
                        chosen, chosen_length = j, length
                    break
                best = max(best, length + joins if length else 0)
                j = _next(links, way, j, size, passed) if way < 2 else 0
        for offset in range(chosen_length):
            forward[i + offset], links.backward[chosen + offset] = chosen + offset, i + offset
    return wide(best)


@helper
def _head(
    text: Array, partners: Array, at: int, size: int, count: int, stage: int, lexicon: _Lexicon
) -> int:
    """The chain for the `size` words at `at`, or 0 unless all are free.

    The reference has `count` places, and twice as many heads follow them.
    """
    key = 0
    for position in range(at, at + size):
        if position > len(text) or partners[position] != _FREE:
            return 0
        word = text[position - 1]
        # Synonyms fall into no classes, so all words that have any share a chain.
        if stage != _SYNONYM:
            key = append_symbol(key, wide(word if stage == _EXACT else lexicon.stems[word]))
        elif not lexicon.sketches[word]:
            return 0
    return count + 1 + ((key >> 32 & 0xFFFFFFFF) * 2 * count >> 32)


@helper
def _push(chain: Array, head: int, place: int) -> None:
    chain[place], chain[head] = chain[head], place


@helper
def _next(links: _Links, way: int, after: int, size: int, passed: int) -> int:
    """The next place of a chain. Those that are taken or on the wrong side leave it for good."""
    chain, partners = links.chains[way], links.backward
    j = chain[after]
    while j and (partners[j] != _FREE or partners[j + size - 1] != _FREE or (j > passed) != way):
        j = chain[after] = chain[j]
    return wide(j)


@helper
def _run_length(
    words: Array, reference: Array, i: int, j: int, stage: int, lexicon: _Lexicon, links: _Links
) -> int:
    """0 unless the run starts here: measuring it from each word would make a looping text cubic."""
    if min(i, j) > 1 and _can_link(words, reference, i - 1, j - 1, stage, lexicon, links):
        return 0
    length, room = 0, min(len(words) - i, len(reference) - j)
    while length <= room and _can_link(
        words, reference, i + length, j + length, stage, lexicon, links
    ):
        length += 1
    return length


@helper
def _can_link(
    words: Array, reference: Array, i: int, j: int, stage: int, lexicon: _Lexicon, links: _Links
) -> bool:
    is_free = links.forward[i] == _FREE and links.backward[j] == _FREE
    return bool(is_free and _is_match(words[i - 1], reference[j - 1], stage, lexicon))


@helper
def _is_match(word: int, other: int, stage: int, lexicon: _Lexicon) -> bool:
    if stage != _SYNONYM:
        return bool(
            word == other if stage == _EXACT else lexicon.stems[word] == lexicon.stems[other]
        )
    if lexicon.sketches[word] & lexicon.sketches[other] == 0:
        return False
    position, theirs = lexicon.senses[word], lexicon.senses[other]
    while position < lexicon.senses[word + 1] and theirs < lexicon.senses[other + 1]:
        if lexicon.synsets[position] == lexicon.synsets[theirs]:
            return True
        if lexicon.synsets[position] < lexicon.synsets[theirs]:
            position += 1
        else:
            theirs += 1
    return False
