"""Tags, chunks, dependency trees and headed phrase trees, from any of three kinds of annotator.

Names are imported on first use: lists hold `Annotations`, and should not cost a parser's import.
"""

from typing import TYPE_CHECKING

from rerank.lazy import lazy_names

if TYPE_CHECKING:
    from rerank.syntax.accuracy import measure_accuracy
    from rerank.syntax.annotations import Annotations
    from rerank.syntax.annotator import Annotator
    from rerank.syntax.builtin import BuiltinAnnotator
    from rerank.syntax.forest import Forest
    from rerank.syntax.given import GivenParses
    from rerank.syntax.stanza_annotator import StanzaAnnotator
    from rerank.syntax.training import train_annotator
    from rerank.syntax.treebanks import read_treebank
    from rerank.syntax.words import Chunk, Phrase, Word, chunks, phrase_tree

__all__ = [
    "Annotations",
    "Annotator",
    "BuiltinAnnotator",
    "Chunk",
    "Forest",
    "GivenParses",
    "Phrase",
    "StanzaAnnotator",
    "Word",
    "chunks",
    "measure_accuracy",
    "phrase_tree",
    "read_treebank",
    "train_annotator",
]

__getattr__ = lazy_names(
    __name__,
    {
        "Annotations": "annotations",
        "Annotator": "annotator",
        "BuiltinAnnotator": "builtin",
        "Forest": "forest",
        "GivenParses": "given",
        "StanzaAnnotator": "stanza_annotator",
        "measure_accuracy": "accuracy",
        "read_treebank": "treebanks",
        "train_annotator": "training",
        **dict.fromkeys(("Chunk", "Phrase", "Word", "chunks", "phrase_tree"), "words"),
    },
)
