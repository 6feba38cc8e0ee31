"""N-gram language models: estimation, ARPA files and scoring."""

from rerank.models.ngram.arpa import read_arpa, write_arpa
from rerank.models.ngram.kneser_ney import train_ngram_model
from rerank.models.ngram.model import NgramModel
from rerank.models.ngram.witten_bell import WittenBell

__all__ = ["NgramModel", "WittenBell", "read_arpa", "train_ngram_model", "write_arpa"]
