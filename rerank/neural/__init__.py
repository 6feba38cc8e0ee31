"""Scoring text with Hugging Face models. torch and transformers are imported on first use."""

from rerank.neural.causal import CausalScorer
from rerank.neural.checkpoint import Checkpoint, Dtype
from rerank.neural.examples import Scored
from rerank.neural.seq2seq import Seq2SeqScorer

__all__ = ["CausalScorer", "Checkpoint", "Dtype", "Scored", "Seq2SeqScorer"]
