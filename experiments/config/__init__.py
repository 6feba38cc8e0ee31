"""The experiment file, and the text files that it names."""

from rerank.baseline_decoder.common.settings import LanguageModelSection
from rerank.baseline_decoder.registry import DecoderSection
from rerank.experiments.config.experiment import Experiment, Split, work_folder
from rerank.experiments.config.sections import (
    AlignerSection,
    BakeoffSection,
    ListsSection,
    MetricSection,
    SplitSection,
    SyntaxSection,
    TrainSection,
    TuningSection,
)
from rerank.runtime.settings import Section

__all__ = [
    "AlignerSection",
    "BakeoffSection",
    "DecoderSection",
    "Experiment",
    "LanguageModelSection",
    "ListsSection",
    "MetricSection",
    "Section",
    "Split",
    "SplitSection",
    "SyntaxSection",
    "TrainSection",
    "TuningSection",
    "work_folder",
]
