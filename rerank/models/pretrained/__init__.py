"""Scoring text with Hugging Face models. torch and transformers are imported on first use."""

from rerank.models.pretrained.causal import CausalScorer
from rerank.models.pretrained.checkpoint import Checkpoint, Dtype
from rerank.models.pretrained.examples import Scored
from rerank.models.pretrained.seq2seq import Seq2SeqScorer

__all__ = ["CausalScorer", "Checkpoint", "Dtype", "Scored", "Seq2SeqScorer"]
