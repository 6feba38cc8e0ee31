"""A file's blocks, joined as they come, so that the lists are never held twice."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import DTypeLike

from rerank.data.links import LINK, PHRASE_PAIR
from rerank.data.sparse import Sparse
from rerank.data.text import Sentences, Vocabulary
from rerank.formats.common.candidates import is_always_dense
from rerank.formats.moses.blocks import Block, column_names
from rerank.runtime.arrays import Array
from rerank.runtime.mapped import Growing
from rerank.runtime.parallel import chunks
from rerank.runtime.ragged import Ragged

_ROWS_AT_ONCE = 1 << 15


class GrowingRows:
    def __init__(self, dtype: DTypeLike) -> None:
        self._values, self._offsets = Growing(dtype), Growing(np.int64)
        self._offsets.add(np.zeros(1))

    def add(self, rows: Ragged) -> None:
        self._offsets.add(rows.offsets[1:] + len(self._values))
        self._values.add(rows.values)

    def ragged(self) -> Ragged:
        return Ragged(self._values.array(), self._offsets.array())


@dataclass
class _Run:
    """Rows of one width. A block that brings a new feature starts a wider run."""

    width: int
    values: Growing
    rows: int = 0


class GrowingFeatures:
    """Columns while the features are few; from then on, only the values that are not 0."""

    def __init__(self) -> None:
        self.names = Vocabulary()
        self._runs: list[_Run] = []
        self._sparse: list[Sparse] = []

    def add(self, names: list[str], features: Array | Sparse) -> None:
        places, width = self.names.add(names).tolist(), len(self.names)
        if isinstance(features, Sparse):
            self._sparse.append(features)
        elif self._sparse or not is_always_dense(width):
            self._sparse.append(Sparse.from_dense(names, features))
        else:
            if not self._runs or self._runs[-1].width != width:
                self._runs.append(_Run(width, Growing(np.float64)))
            if places != list(range(width)):
                features, narrow = np.zeros((len(features), width)), features
                features[:, places] = narrow
            self._runs[-1].values.add(features)
            self._runs[-1].rows += len(features)

    def joined(self) -> Array | Sparse:
        runs = [run.values.array().reshape(run.rows, run.width) for run in self._runs]
        if self._sparse:
            first = [Sparse.from_dense(list(self.names)[: run.shape[1]], run) for run in runs]
            return Sparse.concatenate([*first, *self._sparse])
        if len(runs) == 1:
            return runs[0]
        features, width = Growing(np.float64), len(self.names)
        for run in runs:
            for start, stop in chunks(len(run), _ROWS_AT_ONCE):
                features.add(np.pad(run[start:stop], ((0, 0), (0, width - run.shape[1]))))
        return features.array().reshape(sum(map(len, runs)), width)


class Joined:
    def __init__(self) -> None:
        self.line_numbers, self.sentences = Growing(np.int64), Growing(np.int64)
        self.totals, self.features = Growing(np.float64), GrowingFeatures()
        self.alignments, self.phrases = GrowingRows(LINK), GrowingRows(PHRASE_PAIR)
        self._words, self._ids = Vocabulary(), GrowingRows(np.int32)

    def add(self, block: Block) -> None:
        self.line_numbers.add(block.line_numbers)
        self.sentences.add(block.sentences)
        self.totals.add(block.totals)
        self.features.add(list(column_names(block.labels)), block.features)
        self.alignments.add(block.alignments)
        self.phrases.add(block.phrases)
        # The scanner numbers labels along with words.
        text = block.hypotheses
        is_word, table = np.zeros(len(text.words), bool), np.zeros(len(text.words), np.int32)
        is_word[text.ids.values] = True
        table[is_word] = self._words.add(compress(text.words, is_word.tolist()))
        self._ids.add(text.mapped(table))

    def text(self) -> Sentences:
        return Sentences(list(self._words), self._ids.ragged())
