"""Scoring several systems in one call."""

import numpy as np
import pytest

from rerank import RerankError, evaluate_systems, get_metric
from rerank.metrics import significance
from support import candidates, cli, noisy_lists

LISTS, REFERENCES = noisy_lists(0, 30)
SYSTEMS = [list(texts) for texts in zip(*candidates(LISTS), strict=False)][:4]


@pytest.mark.parametrize("name", ["bleu", "nist", "wer"])
@pytest.mark.parametrize("test", significance.TESTS)
@pytest.mark.parametrize("groups", [None, np.arange(30) // 2])
def test_each_gets_what_it_gets_alone(name, test, groups):
    metric, labels = get_metric(name), None if groups is None else list(map(str, groups))
    options = {"against": SYSTEMS[1], "samples": 200, "test": test, "groups": labels}
    alone = [metric.text_statistics(texts, REFERENCES)[None] for texts in SYSTEMS]
    found = evaluate_systems(SYSTEMS, REFERENCES, metric, **options)
    for result, own in zip(found, alone, strict=True):
        paired = significance.TESTS[test](metric, own, alone[1], 200, groups=groups)
        interval = significance.interval(metric, own, 200, groups=groups)
        assert result.interval == pytest.approx(interval)
        assert result.against.interval == pytest.approx(paired.interval)
        assert result.against.p == paired.p


def test_systems_of_unequal_length_are_refused():
    with pytest.raises(RerankError, match=r"differ in length: \[29, 30\]"):
        evaluate_systems([SYSTEMS[0], SYSTEMS[1][1:]], REFERENCES)


def test_the_command_prints_one_table(write):
    files = [write(f"sys{n}", "\n".join(texts)) for n, texts in enumerate(SYSTEMS)]
    gold = write("ref", "\n".join(REFERENCES.streams[0]))
    flags = ["-r", gold, "--against", files[0], "--metric", "bleu,wer"]
    rows = cli("eval", *files, gold, *flags, "--json").json()["systems"]
    assert [row["file"] for row in rows] == list(map(str, [*files, gold]))
    assert rows[-1]["bleu"]["significant"]
    alone = cli("eval", files[2], *flags, "--json").json()["wer"]
    assert rows[2]["wer"]["delta_ci"] == pytest.approx(alone["delta_ci"])
    assert cli("eval", *files, *flags).out.count("Holm's correction for 3 tests") == 2
    assert "give -r before each" in cli("eval", files[0], "-r", gold, files[1]).err
