"""The interface of every source of syntax."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from rerank.data.annotations import MAX_WORDS, Annotations
from rerank.data.keys import sentence_keys
from rerank.data.text import Sentences
from rerank.models.syntax.store import Store
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.parallel import chunks, requested_jobs, takes_jobs
from rerank.runtime.processes.cluster import spread

UNIVERSAL_TAGS = frozenset(
    "ADJ ADP ADV AUX CCONJ DET INTJ NOUN NUM PART PRON PROPN PUNCT SCONJ SYM VERB X".split()
)
_WORD_AND_MARK = re.compile(r"\w{3}[.,;:!?]$")
# Abbreviations make up far less of tokenised text than this.
_UNTOKENISED_SHARE = 0.03
# Gathering rows takes 16 bytes of indices for each word, more than the result itself.
_SENTENCES_PER_COPY = 100_000


@checked
class Annotator(ABC):
    """The base class of everything that gives tags and trees for tokenised sentences.

    A subclass defines `has_trees` and `analyse`. Callers use `annotate`.

    Example:
        >>> from rerank import Sentences
        >>> from rerank.models.syntax import Annotations, Annotator, Word
        >>> class Numbers(Annotator):
        ...     has_trees = False
        ...
        ...     def analyse(self, text, jobs):
        ...         rows = [[Word(w, "NUM" if w.isdigit() else "X") for w in row] for row in text]
        ...         return Annotations.from_words(rows, has_trees=False)
        >>> Numbers().annotate(Sentences.from_lines(["2 cats"])).tags[0]
        ['NUM', 'X']
    """

    batch = 100_000
    """The sentences that `analyse` gets at once, and so the most that an interruption loses."""

    @property
    @abstractmethod
    def has_trees(self) -> bool:
        """Whether it gives more than tags."""

    @property
    def tag_set(self) -> Collection[str]:
        """The tags that it can give."""
        return UNIVERSAL_TAGS

    def relocated(self, move: Callable[[str], str]) -> "Annotator":
        """The same, with any paths that it keeps passed through `move`."""
        return self

    def fingerprint(self) -> object:
        """A storable value that changes whenever its results could, its own code aside."""
        return self

    @abstractmethod
    def analyse(self, text: Sentences, jobs: int | None) -> Annotations:
        """Annotate one batch, with a row for each sentence and a record for each token.

        Args:
            text: The sentences, none of which is empty.
            jobs: The number of threads, or None for the default.
        """

    @takes_jobs
    def annotate(
        self, text: Sentences, jobs: int | None = None, store: Store | None = None, name: str = ""
    ) -> Annotations:
        """Annotate sentences. Each distinct sentence is analysed only once.

        Args:
            text: The tokenised sentences.
            jobs: The number of threads; by default, one for each core.
            store: An experiment's cache of annotations. A sentence in it is not analysed again.
            name: What the text is called in progress messages.
        """
        if text.lengths.max(initial=0) > MAX_WORDS:
            cause = f"sentence {int(text.lengths.argmax()):,} has more than {MAX_WORDS:,} words"
            raise RerankError(f"cannot annotate {name or 'the text'}: {cause}")
        _warn_if_untokenised(text, name or "the text")
        keys, firsts, rows = np.unique(sentence_keys(text), return_index=True, return_inverse=True)
        parts = [Annotations.from_words([[]], self.has_trees)]
        places, count = np.where(text.lengths[firsts] == 0, 0, -1), 1

        def add(numbers: Array, part: Annotations) -> None:
            nonlocal count
            places[numbers], count = count + np.arange(len(numbers)), count + len(numbers)
            parts.append(part)

        for numbers, part in store.find(keys) if store else ():
            add(numbers, part)
        # In the text's own order, where neighbours are alike and share the processor's cache.
        missing = np.flatnonzero(places < 0)
        missing = missing[np.argsort(firsts[missing])]
        batches = [missing[start:stop] for start, stop in chunks(len(missing), self.batch)]
        texts = (text.take(firsts[numbers]) for numbers in batches)
        analyse = partial(self.analyse, jobs=requested_jobs())
        analysed = spread(analyse, texts, 1) if batches else iter(())
        with progress.task(f"Annotating {name}".strip(), len(missing)) as advance:
            for numbers, part in zip(batches, analysed, strict=True):
                add(numbers, part)
                if store:
                    store.add(keys[numbers], part)
                advance(len(numbers))
        whole = Annotations.concatenate(parts)
        parts.clear()
        blocks = chunks(len(text), _SENTENCES_PER_COPY) or [(0, 0)]
        return Annotations.concatenate([whole.take(places[rows[a:b]]) for a, b in blocks])


def _warn_if_untokenised(text: Sentences, name: str) -> None:
    uses = np.bincount(text.ids.values[:1_000_000], minlength=len(text.words))
    glued = [
        word for word in np.flatnonzero(uses).tolist() if _WORD_AND_MARK.search(text.words[word])
    ]
    if len(glued) > 2 and uses[glued].sum() > _UNTOKENISED_SHARE * uses.sum():
        cause = "%s is not tokenised, as in '%s', so its tags and trees are poor"
        progress.log.warning(cause, name, text.words[glued[0]])
