"""Word alignment."""

from rerank.alignment.aligner import Aligner, AlignmentModel
from rerank.alignment.model1 import train_model1
from rerank.alignment.table import NULL, UNKNOWN, TranslationTable

__all__ = ["NULL", "UNKNOWN", "Aligner", "AlignmentModel", "TranslationTable", "train_model1"]
