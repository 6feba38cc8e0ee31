"""Rescoring with a small neural translation model (Neubig, Morishita and Nakamura 2015)."""

from dataclasses import dataclass

from rerank import Bitext, NBestLists
from rerank.features._networks import NetworkFeature, on_threads
from rerank.models.networks import AttentionModel
from rerank.runtime.arrays import Array


@dataclass
class EncoderDecoder(NetworkFeature):
    """The probability under a small neural translation model that is trained on your text.

    Neubig, Morishita and Nakamura (2015) rerank with such a model. This one is an LSTM
    encoder-decoder with the global attention and input feeding of Luong et al. (2015). Two
    additions help it to learn from little text. Its attention has biases for jumps and coverage
    (Cohn et al. 2016), and in training the attention is pulled towards the word aligner's links
    (Chen et al. 2016).

        log p(e | f) = sum_i log p(e_i | e_1 .. e_{i-1}, f)

    A list is scored as a prefix tree, so a beginning that hypotheses share is computed once.

    Columns:
    - `forward`, `backward`: log p(e | f) from left to right, and from right to left.
    - `rare`: the number of rare words in the hypothesis.

    Limits:
    - It learns only from sentence pairs with up to 100 words on each side.
    - It reads only the first 1,000 words of a source.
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
