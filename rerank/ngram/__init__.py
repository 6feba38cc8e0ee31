"""N-gram language models: estimation, ARPA files and scoring."""

from rerank.ngram.arpa import read_arpa, write_arpa
from rerank.ngram.kneser_ney import train_ngram_model
from rerank.ngram.model import NgramModel
from rerank.ngram.witten_bell import WittenBell

__all__ = ["NgramModel", "WittenBell", "read_arpa", "train_ngram_model", "write_arpa"]
