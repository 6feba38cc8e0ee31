"""Small neural translation models in numpy, which train on one core in minutes."""

from rerank.networks.attention import AttentionModel
from rerank.networks.joint import JointModel
from rerank.networks.training import Schedule

__all__ = ["AttentionModel", "JointModel", "Schedule"]
