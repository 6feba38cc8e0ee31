"""Whole published test sets, against the scores that sacreBLEU 2.6.0 gives them.

sacreBLEU takes minutes over these, so `benchmarks/metrics.py --scores` records the table, and only
a sample is scored by sacreBLEU here.
"""

import csv
from functools import cache
from pathlib import Path

import pytest
from sacrebleu.metrics import BLEU, CHRF, TER

from rerank import NBestLists, References, get_metric
from rerank.runtime.files import read_lines
from support import DATA

PEERS = {"bleu": BLEU(), "chrf": CHRF(), "chrf++": CHRF(word_order=2), "ter": TER()}
# For each folder, the files of its systems and of its references.
SETS = {
    "pools/wmt22-de-en": ("hyp.*", "ref.*"),
    "pools/wmt22-zh-en": ("hyp.*", "ref.*"),
    "corpora/fisher-es-en/as-published": ("*.en.0", "*.en.[123]"),
}

pytestmark = pytest.mark.corpora


@cache
def published(folder):
    """The systems' names and lines, and the references' lines."""
    systems, gold = (sorted((DATA / folder).glob(pattern)) for pattern in SETS[folder])
    return [f"{folder}/{file.name}" for file in systems], *(
        list(map(read_lines, s)) for s in (systems, gold)
    )


@pytest.mark.parametrize("name", PEERS)
def test_every_system_has_sacrebleus_score(name):
    with Path(__file__).with_name("sacrebleu_scores.tsv").open(encoding="utf-8") as file:
        expected = {row["system"]: float(row[name]) for row in csv.DictReader(file, delimiter="\t")}
    metric, found = get_metric(name), {}
    for systems, texts, streams in map(published, SETS):
        lists = NBestLists.from_texts(zip(*texts, strict=True))
        statistics = metric.statistics(lists, References(streams))
        for rank, system in enumerate(systems):
            found[system] = metric.score_rows(statistics, lists.offsets[:-1] + rank)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("folder", SETS)
@pytest.mark.parametrize("name", PEERS)
def test_a_sample_in_the_installed_sacrebleu(name, folder):
    _, texts, streams = published(folder)
    sample = [texts[turn % len(texts)][line] for turn, line in enumerate(range(0, 1800, 75))]
    gold = [stream[:1800:75] for stream in streams]
    metric, peer = get_metric(name), PEERS[name]
    expected = peer.corpus_score(sample, gold).score
    assert metric.score_texts(sample, References(gold)) == pytest.approx(expected, abs=1e-4)
    assert metric.signature(References(gold)) == str(peer.get_signature())
