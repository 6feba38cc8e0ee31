import math

import pytest

from rerank import Sentences, check_feature
from rerank.models.alignment import train_model1
from rerank.models.ngram import train_ngram_model, write_arpa
from rerank.plugins.check import sample_bitext, sample_lists
from rerank.plugins.registry import installed

LISTS, TRAIN = sample_lists(), sample_bitext()
PAIRS = list(zip(LISTS.source.take(LISTS.sentence_numbers()), LISTS.hypotheses, strict=True))


def columns(spec):
    (result,) = check_feature(spec).values()
    return {key: values.tolist() for key, values in result.items()}


@pytest.mark.parametrize(
    "name", [name for name, plugin in installed().items() if plugin.runs_by_default]
)
def test_every_built_in_keeps_the_contract_and_says_what_it_is(name):
    assert columns(name)
    assert installed()[name].purpose.endswith(".")


@pytest.mark.parametrize("floor", [1e-7, 1e-40])
def test_model1_is_the_papers_equation(floor):
    def log_probability(table, words, given):
        sums = (sum(max(table.get((w, g), 0), floor) for g in [None, *given]) for w in words)
        return sum(map(math.log, sums)) - len(words) * math.log(len(given) + 1)

    f_given_e = train_model1(TRAIN.target, TRAIN.source).as_dict()
    e_given_f = train_model1(TRAIN.source, TRAIN.target).as_dict()
    found = columns(f"model1:floor={floor}")
    assert found["f-given-e"] == pytest.approx([log_probability(f_given_e, f, e) for f, e in PAIRS])
    assert found["e-given-f"] == pytest.approx([log_probability(e_given_f, e, f) for f, e in PAIRS])
    assert list(columns("model1:direction=f-given-e")) == ["f-given-e"]


def test_ngram_lm_reads_both_ways():
    def backwards(text):
        return Sentences.from_tokens(tokens[::-1] for tokens in text)

    found = columns("ngram-lm")
    assert found["forward"] == train_ngram_model(TRAIN.target, 5).score(LISTS.hypotheses).tolist()
    backward = train_ngram_model(backwards(TRAIN.target), 5).score(backwards(LISTS.hypotheses))
    assert found["backward"] == pytest.approx(backward)
    assert found["unknown"] == [0, 0, 0, 0, 4, 0, 1, 0, 0]


def test_ngram_lm_takes_more_text_or_a_given_model(write, tmp_path):
    assert columns({"use": "ngram-lm", "text": write("more", "zebra\n")})["unknown"][6] == 0
    model = train_ngram_model(Sentences.from_lines(["a zebra"]), 2)
    write_arpa(model, tmp_path / "lm")
    found = columns({"use": "ngram-lm", "arpa": tmp_path / "lm"})
    assert found["forward"] == model.score(LISTS.hypotheses).tolist()


def test_length():
    found = columns("length")
    assert found["words"] == [len(e) for _, e in PAIRS]
    assert found["log_ratio"] == pytest.approx(
        [math.log((len(e) + 1) / (len(f) + 1)) for f, e in PAIRS]
    )
