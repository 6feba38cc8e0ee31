"""Word alignment."""

from rerank.alignment.aligner import Aligner
from rerank.alignment.model1 import train_model1
from rerank.alignment.table import TranslationTable

__all__ = ["Aligner", "TranslationTable", "train_model1"]
