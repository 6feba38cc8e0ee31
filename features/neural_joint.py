"""The neural network joint model (Devlin et al. 2014)."""

from dataclasses import dataclass
from typing import Literal

from rerank import Bitext, NBestLists
from rerank.features._networks import NetworkFeature, on_threads
from rerank.models.networks import JointModel
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range


@dataclass
class NeuralJoint(NetworkFeature):
    """The probability under a feed-forward network that sees nearby source and target words.

    This is the neural network joint model of Devlin et al. (2014). It predicts each word from the
    `history` words before it, and from `window` source words around the position a_i that the word
    is aligned to.

        log p(e | f, a) = sum_i log p(e_i | the words before it, the source words around a_i)

    Columns:
    - `target-forward`, `target-backward`: the log probability of the hypothesis given the source,
      from left to right and from right to left.
    - `source-forward`, `source-backward`: the same for the source given the hypothesis.
    - `rare`: the number of rare words in the hypothesis.

    Departures from the paper:
    - The network is smaller, to suit a much smaller corpus. Its first layer has rectifiers, and its
      second is linear.
    - It is trained by SOAP with dropout.
    - It is normalised exactly, by an adaptive softmax, instead of being trained to normalise
      itself.
    """

    window: int = 7
    """The number of words that the network sees in the other language."""
    history: int = 3
    """The number of words that the network sees before the predicted word."""
    predicts: Literal["both", "target", "source"] = "both"
    """The side whose words are predicted."""

    needs = ("source", "alignments", "train_alignments")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("window", self.window, 1, 51)
        check_range("history", self.history, 0, 20)

    def fit(self, train: Bitext) -> None:
        def learn(_: str, text: Bitext) -> JointModel:
            shape = (self.window, self.history, self.width, self.hidden)
            return JointModel.untrained(text, *shape, self.seed).train(
                text, self.schedule(text), self.seed
            )

        self.models = on_threads(learn, self._variations(train))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        texts = self._variations(lists.pairs())
        columns = on_threads(lambda name, text: self.models[name].score(text), texts)
        name, model = next(iter(self.models.items()))
        words = model.target if name.startswith("target") else model.source
        return columns | {"rare": words.count_rare(lists.hypotheses)}

    def _variations(self, text: Bitext) -> dict[str, Bitext]:
        ordered = {
            name: text if name == "forward" else text.reversed() for name in self.directions()
        }
        return {
            f"{side}-{name}": bitext if side == "target" else bitext.swapped()
            for side in ("target", "source")
            if self.predicts in ("both", side)
            for name, bitext in ordered.items()
        }
