"""Phrase pairs and their features, from word-aligned text (Koehn, Och and Marcu 2003)."""

from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.common.defaults import RULES_PER_SOURCE
from rerank.baseline_decoder.common.grammar import Grammar
from rerank.baseline_decoder.common.lexical import lexical_factors
from rerank.baseline_decoder.phrase import defaults
from rerank.baseline_decoder.phrase.defaults import MAX_PHRASE
from rerank.baseline_decoder.phrase.occurrences import PhraseText
from rerank.baseline_decoder.phrase.reordering import orientation_scores
from rerank.baseline_decoder.phrase.spans import Spans, among, best_of_each, counts_of
from rerank.baseline_decoder.phrase.table import PhraseTable
from rerank.baseline_decoder.phrase.templates import with_templates
from rerank.data.bitext import Bitext
from rerank.data.derivations import TRANSLATION, Rules
from rerank.data.keys import joined
from rerank.data.text import Sentences
from rerank.models.alignment.segmentation import MAX_WORDS
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.storage import storable


@checked
@storable("phrase-extractor-settings")
@dataclass(frozen=True)
class PhraseExtractor:
    """Extracts phrase pairs and their features from word-aligned text.

    Example:
        >>> from rerank import Bitext, Sentences
        >>> from rerank.baseline_decoder.phrase import PhraseExtractor
        >>> from rerank.models.alignment import Aligner
        >>> german = Sentences.from_lines(["das haus", "das boot", "ein boot"])
        >>> english = Sentences.from_lines(["the house", "the boat", "a boat"])
        >>> bitext = Bitext(german, english, Aligner().align(Bitext(german, english)))
        >>> table = PhraseExtractor().extract(bitext, Sentences.from_lines(["haus"]))
        >>> len(table), table.pairs.rules.sides(0)
        (1, (['haus'], ['house']))
    """

    max_words: int = MAX_WORDS
    """The most words on either side of a pair."""
    unaligned_edges: int = MAX_PHRASE
    """The unaligned words allowed at each edge of a pair; by default any, as in Moses."""
    rules_per_source: int = RULES_PER_SOURCE
    """Only this many of a source side's most frequent pairs are kept."""
    lexicalised_reordering: bool = defaults.LEXICALISED_REORDERING
    """Whether the table gets orientation probabilities for each pair."""
    word_classes: int | None = None
    """With this many classes for each language, pairs come from alignment templates."""
    pair_features: bool = False
    """Whether pairs from alignment templates have a plain table's features too."""

    def extract(self, bitext: Bitext, source: Sentences) -> PhraseTable:
        """Extract the phrase pairs that could apply to some sentences.

        Args:
            bitext: The training text with its word alignments.
            source: The tokenised sentences to be translated.
        """
        with progress.task("Extracting phrase pairs"):
            text = PhraseText(bitext, self.max_words, min(self.unaligned_edges, self.max_words))
            wanted = Spans.every(source, self.max_words).keys(source)
            table = self._table(text, np.flatnonzero(among(text.source_keys, wanted)))
            if self.word_classes:
                table = with_templates(table, text, source, self.word_classes, self.pair_features)
        return table if self.lexicalised_reordering else PhraseTable(table.pairs)

    def _table(self, text: PhraseText, rows: Array) -> PhraseTable:
        bitext, sources, targets = text.bitext, text.source_keys[rows], text.target_keys[rows]
        assert bitext.alignments is not None
        _, pairs, counts = np.unique(
            joined(sources, targets), return_inverse=True, return_counts=True
        )
        sides = {"source": bitext.source, "target": bitext.target}
        factors = dict(zip(sides, lexical_factors(bitext, bitext.alignments), strict=True))
        lexical = {
            side: np.exp(_sums(factors[side], text.spans(side, rows), sentences))
            for side, sentences in sides.items()
        }
        # A pair has the links of its most likely occurrence.
        examples = rows[best_of_each(pairs, lexical["source"] * lexical["target"])]
        source_counts = counts_of(text.source_keys[examples], sources)
        columns = {
            "EgivenF": np.log10(counts / source_counts),
            "FgivenE": np.log10(counts / counts_of(text.target_keys[examples], text.target_keys)),
            "LexEgivenF": np.log10(np.bincount(pairs, lexical["target"]) / counts),
            "LexFgivenE": np.log10(np.bincount(pairs, lexical["source"]) / counts),
            "PhraseCount": np.ones(len(counts)),
            "Occurrences": np.log10(counts),
            "Singleton": counts == 1,
            "SourceSingleton": source_counts == 1,
        }
        # The least likely of equally rare pairs are the ones to lose.
        merit = counts + 10 ** (columns["LexEgivenF"] + columns["LexFgivenE"]) / 2
        kept = best_of_each(text.source_keys[examples], merit, self.rules_per_source)
        examples = examples[kept]
        rules = Rules(
            bitext.source.words,
            bitext.target.words,
            text.spans("source", examples).words(bitext.source),
            text.spans("target", examples).words(bitext.target),
            text.links(examples),
            np.full(len(kept), TRANSLATION),
        )
        features = np.stack(list(columns.values()), axis=1, dtype=np.float32)[kept]
        reordering = orientation_scores(text, rows, pairs, len(counts))[kept]
        return PhraseTable(Grammar(rules, features, tuple(columns)), reordering)


def _sums(values: Array, spans: Spans, text: Sentences) -> Array:
    """Of `values`, one for each running word, over each span."""
    firsts, lengths, sums = spans.firsts(text), frozen(spans.lengths), np.zeros(len(spans))
    # Differences of one running total would give equal spans unequal sums.
    for step in range(int(lengths.max(initial=0))):
        longer = np.flatnonzero(lengths > step)
        sums[longer] += values[firsts[longer] + step]
    return sums
