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
    """A feed-forward network predicts each word from those before it and its source window.

    log p(e | f, a) = sum_i log p(e_i | the `history` words before it, `window` words around a_i)

    The columns are the paper's four variations: either language given the other,
    each left to right and right to left. `rare` counts the words that are predicted as one class.

    The network is smaller than the paper's, for a corpus of a thousandth of its size. It is trained
    by SOAP with dropout, and is normalised exactly, by an adaptive softmax, rather than trained to
    normalise itself. Its first layer has rectifiers, and its second is linear.
    """

    window: int = 7
    history: int = 3
    predicts: Literal["both", "target", "source"] = "both"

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
