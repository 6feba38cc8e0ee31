"""Public corpora, fetched from their homes and made ready for an experiment."""

from rerank.experiments.corpora.catalogue import CORPORA, Corpus, find_corpus
from rerank.experiments.corpora.install import InstalledCorpus, get_corpus

__all__ = ["CORPORA", "Corpus", "InstalledCorpus", "find_corpus", "get_corpus"]
