"""Rescoring with a small neural translation model (Neubig, Morishita and Nakamura 2015)."""

from dataclasses import dataclass

from rerank import Bitext, NBestLists
from rerank.features._networks import NetworkFeature, on_threads
from rerank.models.networks import AttentionModel
from rerank.runtime.arrays import Array


@dataclass
class EncoderDecoder(NetworkFeature):
    """An LSTM encoder-decoder with attention, trained here, left to right and right to left.

    log p(e | f) = sum_i log p(e_i | e_1 .. e_{i-1}, f)

    It is Luong et al.'s (2015) global attention with input feeding. So that it learns from little
    text, attention has biases for jumps and coverage (Cohn et al. 2016), and is pulled towards the
    aligner's links in training (Chen et al. 2016). `rare` counts the words that are predicted as
    one class.
    """

    width: int = 128
    hidden: int = 160
    dropout: float = 0.15

    needs = ("source", "train_alignments")
    per_string = True
    usual_epochs = 6.5

    def fit(self, train: Bitext) -> None:
        def learn(direction: str, text: Bitext) -> AttentionModel:
            text = text if direction == "forward" else text.reversed()
            schedule = self.schedule(text)
            return AttentionModel.train(text, self.width, self.hidden, schedule, self.seed)

        self.models = on_threads(learn, dict.fromkeys(self.directions(), train))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        def score(direction: str, model: AttentionModel) -> Array:
            assert lists.source is not None
            if direction == "forward":
                return model.score(lists.source, lists.hypotheses, lists.offsets)
            return model.score(lists.source.reversed(), lists.hypotheses.reversed(), lists.offsets)

        words = next(iter(self.models.values())).target
        return on_threads(score, self.models) | {"rare": words.count_rare(lists.hypotheses)}
