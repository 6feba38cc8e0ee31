"""The tuning loop, on a decoder whose lists hide what its weights keep out."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rerank import NBestLists, References, Sentences, get_metric
from rerank.baseline_decoder import TuningLoop
from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.start import shared_by_fit, with_fitted_length
from rerank.data.weights import model_scores
from rerank.models.ngram import train_ngram_model

WORDS, SENTENCES = 30, 40


class Slots(BaseDecoder):
    """Each word has three options. `model` rules out one, and `hint` tells the other two apart.

    It also likes the ruled-out one best, which no list of the model's best hypotheses shows.
    """

    names = ("model", "hint")

    def __init__(self):
        self.source = Sentences.from_lines(["x"] * SENTENCES)
        noise = np.random.default_rng(0).normal(size=(SENTENCES, WORDS, 3, 2))
        self.options = noise * [1, 0.3] + [[0, 1], [0, 0], [-20, 3]]

    def _decode(self, weights, n, advance):
        texts, rows = [], []
        for options in self.options:
            scores = options @ [weights[name] for name in self.names]
            best = scores.argmax(axis=1)
            losses = (scores.max(axis=1, keepdims=True) - scores).ravel()
            picks = [best]
            for flat in np.argsort(losses)[WORDS:][: min(n - 1, 10)]:
                picks.append(np.where(np.arange(WORDS) == flat // 3, flat % 3, best))
            texts.append([" ".join("abc"[option] for option in pick) for pick in picks])
            rows += [options[np.arange(WORDS), pick].sum(axis=0) for pick in picks]
        lists = NBestLists.from_texts(texts, dict(zip(self.names, np.transpose(rows), strict=True)))
        return replace(lists, scores=model_scores(lists, weights))


@pytest.mark.parametrize("optimizer", ["mert", "expected-bleu"])
def test_no_round_falls_below_the_start(optimizer):
    gold, start = References([["a " * WORDS] * SENTENCES]), {"model": 1.0, "hint": 0.0}
    _, errors = TuningLoop(4, optimizer=optimizer).run(Slots(), gold, get_metric("wer"), start)
    assert max(errors[1:]) < errors[0]
    assert min(errors) < 0.8 * errors[0]


def test_a_round_that_collapses_is_taken_back(monkeypatch):
    proposals = iter([{"model": -1.0, "hint": 8.0}, {"model": 1.0, "hint": 2.0}])
    tuner = SimpleNamespace(tune=lambda *_: next(proposals))
    monkeypatch.setattr("rerank.baseline_decoder.common.tuning.make_tuner", lambda *_: tuner)
    gold, start = References([["a " * WORDS] * SENTENCES]), {"model": 1.0, "hint": 0.0}
    weights, errors = TuningLoop(2).run(Slots(), gold, get_metric("wer"), start)
    assert errors[1] > errors[0] > errors[2]
    assert weights == {"model": 1.0, "hint": 1.0}


def test_language_models_start_with_weights_that_follow_their_fit():
    texts = [Sentences.from_lines([line] * 9) for line in ("x y z", "a b c", "a c b")]
    models = [train_ngram_model(text, 2) for text in texts]
    weights = shared_by_fit(models, texts[1])
    fits = np.array([10 ** (model.score(texts[1])[0] / 4) for model in models])
    names = ["LanguageModel", "LanguageModel2", "LanguageModel3"]
    assert [weights[name] for name in names] == pytest.approx(fits / fits.sum())
    assert weights["LanguageModel2"] == -weights["LanguageModel2_OOV"] > 0.5


class Lengths(BaseDecoder):
    """Says five more words for each unit by which the word penalty falls."""

    names = ("WordPenalty",)

    def __init__(self):
        self.source = Sentences.from_lines(["x"] * 300)

    def _decode(self, weights, n, advance):
        size = max(round(-5 * weights["WordPenalty"]), 1)
        return NBestLists.from_texts([["a " * size]] * len(self.source))


@pytest.mark.parametrize("name", ["bleu", "wer"])
@pytest.mark.parametrize(("start", "fitted"), [(-1.0, -5.75), (-9.0, -5.75), (-6.0, -6.0)])
def test_the_word_penalty_is_fitted_before_tuning(name, start, fitted):
    gold, metric = References([["a " * 29] * 300]), get_metric(name)
    weights = with_fitted_length(Lengths(), gold, metric, {"WordPenalty": start, "other": 2.0})
    assert weights == {"WordPenalty": fitted, "other": 2.0}
