"""Finding phrase pairs by their source sides."""

import numpy as np
import pytest

from rerank import Bitext, Sentences
from rerank.baseline_decoder.phrase import occurrences
from rerank.baseline_decoder.phrase.occurrences import PhraseText
from rerank.data.links import LINK
from rerank.runtime.ragged import Ragged


def random_text(rng):
    sizes = rng.integers(0, 7, 40)
    sides = ([" ".join(rng.choice(list("abcd"), n)) for n in sizes] for _ in range(2))
    links = [sorted(enumerate(rng.permutation(n).tolist()))[: n - 1] for n in sizes]
    return Bitext(*map(Sentences.from_lines, sides), Ragged.from_rows(links, LINK))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("row_bits", [20, 62])
def test_parts_of_the_text_and_keys_that_start_alike_change_nothing(seed, row_bits, monkeypatch):
    bitext = random_text(np.random.default_rng(seed))
    monkeypatch.setattr(occurrences, "_AT_ONCE", 3)
    monkeypatch.setattr(PhraseText, "_row_bits", (1 << row_bits) - 1)
    text = PhraseText(bitext)
    pairs = [row[:5] for row in text.occurrences.tolist()]
    sources = [bitext.source[n][start:end] for n, start, end, _, _ in pairs]
    wanted = text.source_keys[::11]
    expected = [row for row, words in enumerate(sources) if words in sources[::11]]
    assert sorted(text.with_sources(wanted)) == expected
    assert np.array_equal(text.target_keys, text.spans("target").keys(bitext.target))
    corners = {(n, i, j) for n, _, i, _, j in pairs} | {(n, 0, 0) for n, *_ in pairs}
    assert text.touches_previous.tolist() == [(n, i, j) in corners for n, i, _, j, _ in pairs]
