"""Word alignment."""

from rerank.models.alignment.aligner import Aligner, AlignmentModel
from rerank.models.alignment.model1 import train_model1
from rerank.models.alignment.table import NULL, UNKNOWN, TranslationTable

__all__ = ["NULL", "UNKNOWN", "Aligner", "AlignmentModel", "TranslationTable", "train_model1"]
