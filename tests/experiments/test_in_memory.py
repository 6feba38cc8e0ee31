"""An experiment on a DataFrame gives what one on files does."""

import pandas as pd
import pytest

from rerank import RerankError
from rerank.experiments import experiment_from, repeat_run, try_features
from support import noisy_lists


def frame_of(lists, references):
    sentences = lists.sentence_numbers()
    columns = {"id": sentences, "rank": lists.ranks(), "hypothesis": lists.exact_texts()}
    columns |= {"total": lists.scores, **{name: lists.column(name) for name in lists.names}}
    return pd.DataFrame(columns | {"reference": [references.streams[0][s] for s in sentences]})


def test_a_shuffled_frame_gives_the_deltas_of_its_lists_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (dev, dev_gold), (test, test_gold) = noisy_lists(1), noisy_lists(2)
    frames = [
        frame_of(*each).sample(frac=1, random_state=0)
        for each in ((dev, dev_gold), (test, test_gold))
    ]
    experiment = experiment_from(frames[0], test=frames[1], metric="chrf")
    same = experiment_from(
        dev, dev_gold.streams[0], test=test, test_references=test_gold, metric="chrf"
    )
    found, expected = (try_features(each, ["consensus"]) for each in (experiment, same))
    assert found.first_best.test == pytest.approx(
        same.metric.build().score_texts(test.texts(), test_gold)
    )
    assert (found.metric, found.rows[0].ci) == ("chrf", expected.rows[0].ci)
    assert repeat_run(experiment, found.rows[0].run).same
    assert list(tmp_path.iterdir()) == []


def test_references_must_be_there_and_fit():
    lists, gold = noisy_lists(1, 5)
    with pytest.raises(RerankError, match="references"):
        experiment_from(frame_of(lists, gold).drop(columns="reference"))
    with pytest.raises(RerankError, match="2 references for 5 sentences"):
        experiment_from(lists, ["a", "b"])
