"""Giving features the metric's tokens of a text that is written without spaces."""

from dataclasses import dataclass, replace

from rerank.data import verbatim
from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.data.scripts import unspaced_tokenizer
from rerank.data.text import Sentences, Vocabulary
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.storage import storable

_SEGMENTERS = ("zh", "char", "ja-mecab", "spm", "flores101", "flores200")


@storable("segmentation")
@dataclass(frozen=True)
class Segmentation:
    """The tokeniser of each side; None where tokens are what stands between spaces."""

    source: str | None = None
    target: str | None = None

    @classmethod
    def of(cls, lists: NBestLists, tokenize: str | None = None) -> "Segmentation":
        """`tokenize` is the metric's. Lists that count positions keep the tokens that they have."""
        if any(part is not None for part in (lists.alignments, lists.phrases, lists.derivations)):
            return cls()
        source = lists.source and unspaced_tokenizer(lists.source.lines())
        target = unspaced_tokenizer(lists.sample_texts())
        return cls(source or None, tokenize if target and tokenize in _SEGMENTERS else target)

    def lists(self, lists: NBestLists) -> NBestLists:
        if self == Segmentation():
            return lists
        source = lists.source and _split(lists.source, self.source)
        return replace(lists, hypotheses=_split(lists.hypotheses, self.target), source=source)

    def bitext(self, text: Bitext) -> Bitext:
        if self == Segmentation():
            return text
        return Bitext(_split(text.source, self.source), _split(text.target, self.target))


def _split(text: Sentences, tokenize: str | None) -> Sentences:
    if tokenize is None:
        return text
    lines, vocabulary = text.exact_lines(), Vocabulary()
    ids = Tokenizer(tokenize, lowercase=False).retokenize(Sentences.from_lines(lines), vocabulary)
    tokens = Sentences(list(vocabulary), ids)
    return replace(tokens, written=verbatim.differing(lines, tokens))
