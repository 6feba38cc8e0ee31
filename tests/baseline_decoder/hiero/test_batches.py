"""However the input is divided, a sentence gets the same list."""

import numpy as np
import pytest

from rerank import NBestLists, Sentences, write_lists
from rerank.baseline_decoder import Decoder, Extractor, Search, System, initial_weights
from rerank.baseline_decoder.hiero import batches
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.context import ContextModel
from rerank.baseline_decoder.phrase import PhraseDecoder, PhraseExtractor
from rerank.models.ngram import train_ngram_model
from rerank.runtime import storage
from rerank.runtime.files import read_lines
from rerank.runtime.parallel import default_jobs
from rules import make_bitext, random_triples
from support import cli

TRAIN = make_bitext(random_triples(0, 800))
LM = train_ngram_model(TRAIN.target, 3)
LINES = ["", *(" ".join(source) for source, *_ in random_triples(1, 70)), "a new b", ""]
SOURCE, WEIGHTS = Sentences.from_lines(LINES), initial_weights(1, ["ContextLM", "Distortion"])
SYSTEM = System(TRAIN, [LM], initial_weights(1), Extractor(), Search(20))


def contents(lists):
    rows = range(len(lists.hypotheses))
    trees = [lists.derivations.tree(row) for row in rows] if lists.derivations else None
    links = [row.tolist() for row in lists.alignments]
    texts = lists.source.lines(), lists.hypotheses.lines()
    return lists.sizes.tolist(), texts, lists.names, lists.features.tolist(), links, trees


@pytest.fixture
def in_pieces(monkeypatch):
    monkeypatch.setattr(batches, "_FEW_RULES", 0)
    monkeypatch.setattr(batches, "_BATCHES", 4)
    monkeypatch.setattr(batches.BatchedDecoder, "_streamed", 1)


def whole():
    grammar = Extractor().extract(TRAIN, SOURCE)
    return Decoder(grammar, [LM], SOURCE, SYSTEM.search).decode(SYSTEM.weights, 5)


@pytest.mark.usefixtures("in_pieces")
def test_batches_and_streams_give_the_lists_of_one_decoder():
    decoder, expected = SYSTEM.decoder(SOURCE, None), contents(whole())
    assert isinstance(decoder, batches.BatchedDecoder)
    assert contents(decoder.decode(SYSTEM.weights, 5)) == expected
    assert contents(decoder.whole().decode(SYSTEM.weights, 5)) == expected
    with default_jobs(1):
        parts = list(SYSTEM.stream(LINES, 5))
    assert len(parts) > 4
    assert contents(NBestLists.concatenate(parts)) == expected


@pytest.mark.usefixtures("in_pieces")
@pytest.mark.parametrize("name", ["out.nbest.gz", "out.jsonl"])
def test_a_list_written_in_parts_is_the_same_file(tmp_path, write, name):
    SYSTEM.save(tmp_path / "system.npz")
    text, ours, expected = (
        write("in", "\n".join(LINES) + "\n"),
        tmp_path / name,
        tmp_path / "whole" / name,
    )
    assert not cli("translate", text, "--system", tmp_path / "system.npz", "-n", 5, "-o", ours).code
    expected.parent.mkdir()
    write_lists(whole(), expected)
    assert read_lines(ours) == read_lines(expected)


@pytest.mark.parametrize("kind", ["hiero", "phrase"])
def test_some_sentences_alone_get_the_same_lists(kind):
    if kind == "phrase":
        decoder = PhraseDecoder(PhraseExtractor().extract(TRAIN, SOURCE), [LM], SOURCE)
    else:
        models = [ContextModel.train(RuleText(TRAIN))]
        decoder = Decoder(Extractor().extract(TRAIN, SOURCE), [LM], SOURCE, Search(20), models)
    every = decoder.decode(WEIGHTS, 5)
    some = decoder.only(np.array([71, 9, 0, 4])).only(np.array([3, 0, 2])).decode(WEIGHTS, 5)
    rows = np.concatenate([np.arange(*every.offsets[n : n + 2]) for n in (4, 71, 0)])
    assert some.source.lines() == [LINES[4], LINES[71], ""]
    assert some.hypotheses.lines() == every.hypotheses.take(rows).lines()
    assert some.features.tolist() == every.features[rows].tolist()


def test_counts_are_the_same_on_any_number_of_threads():
    digests = set()
    for jobs in (1, 3):
        with default_jobs(jobs):
            digests.add(storage.digest(Extractor().count(TRAIN, SOURCE)))
    assert len(digests) == 1
