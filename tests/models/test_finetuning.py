"""Fine-tuning, on the real libraries and tiny models."""

import logging

import numpy as np
import pytest

torch, _, _ = (
    pytest.importorskip(name, reason="needs the neural extra, with sentencepiece")
    for name in ("torch", "accelerate", "sentencepiece")
)

from rerank import PluginError, Reranker, check_feature, write_lists  # noqa: E402
from rerank.experiments import try_features  # noqa: E402
from rerank.models.pretrained import finetuning  # noqa: E402
from support import candidates, noisy_lists, write_experiment  # noqa: E402
from tiny_transformers import make  # noqa: E402

pytestmark = pytest.mark.extras


def spec(folder, **settings):
    return {"use": "fine-tuned", "model": str(folder), "learning_rate": 3e-3, **settings}


def test_the_loss_is_the_expected_gain():
    batch = [
        finetuning.RankedList(None, "ab", np.array([1.0, -1.0]), np.log([1.0, 2.0])),
        finetuning.RankedList(None, "abc", np.array([3.0, 0.0, 0.0]), np.zeros(3)),
    ]
    loss = finetuning.expected_loss(torch.tensor([6.0, 1, 1, 1, 1]).log(), batch)
    assert float(loss) == pytest.approx(-(0.75 - 0.25 + 1) / 2)


@pytest.mark.parametrize(("kind", "head"), [("gpt2", None), ("bert", "AutoModel")])
def test_a_model_learns_a_habitual_mistake_and_is_saved(tmp_path, kind, head):
    model = make(kind, tmp_path / kind, head=head, initializer_range=0.05)
    (train, gold), (dev, references), (test, _) = (noisy_lists(n, 200 - 70 * n) for n in range(3))
    lists = {"candidates": candidates(train), "references": gold}
    reranker = Reranker([spec(model, epochs=3)], metric="wer")
    reranker.fit(candidates(dev), references, train_lists=lists).save(tmp_path / "saved")
    chosen = Reranker.load(tmp_path / "saved").predict(candidates(test))
    assert chosen == reranker.predict(candidates(test))
    assert 2 * " ".join(chosen).count("oops") < " ".join(test.texts()).count("oops")
    assert not list((tmp_path / "saved").rglob("*.bin"))
    assert check_feature(spec(model))


def test_training_resumes_where_it_was_cut_short(tmp_path, monkeypatch, caplog):
    def experiment(name):
        section = "[train_lists]\nnbest = 'more.nbest'\nreferences = 'more.ref'\n"
        path = write_experiment(tmp_path / name, f"{section}[bakeoff]\nisolate = false", 20)
        lists, references = noisy_lists(9, 40)
        write_lists(lists, path.parent / "more.nbest", "cdec")
        (path.parent / "more.ref").write_text("\n".join(references.streams[0]))
        return path

    def weights(name):
        (file,) = (tmp_path / name).rglob("model/*.npz")
        with np.load(file) as arrays:
            return [arrays[key] for key in arrays if key != "meta"]

    def counting(*arguments):
        steps.append(len(steps))
        if len(steps) == last:
            raise KeyboardInterrupt
        return loss(*arguments)

    features, loss = [spec(make("gpt2", tmp_path / "model"))], finetuning.expected_loss
    monkeypatch.setattr(finetuning, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(finetuning, "expected_loss", counting)
    steps, last = [], None
    try_features(experiment("whole"), features)
    whole, steps, last = len(steps), [], 5
    with pytest.raises(KeyboardInterrupt):
        try_features(experiment("cut"), features)
    # As a kill in the middle of a save leaves it.
    (saved,) = (tmp_path / "cut").rglob("checkpoint-4")
    (saved.parent / "checkpoint-5").mkdir()
    with caplog.at_level(logging.INFO, "rerank"):
        try_features(experiment("cut"), features)
    assert len(steps) == whole + 1
    assert "Resuming" in caplog.text
    assert all(map(np.array_equal, weights("whole"), weights("cut")))
    assert not saved.parent.exists()


def test_a_translation_model_is_refused(tmp_path):
    with pytest.raises(PluginError, match="neither an encoder alone nor a causal model"):
        check_feature(spec(make("t5", tmp_path)))
