"""Small neural translation models in numpy, which train on one core in minutes."""

from rerank.models.networks.attention import AttentionModel
from rerank.models.networks.joint import JointModel
from rerank.models.networks.training import Schedule

__all__ = ["AttentionModel", "JointModel", "Schedule"]
