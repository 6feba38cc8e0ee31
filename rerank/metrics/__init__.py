"""Metrics by name."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from rerank.errors import RerankError, unknown
from rerank.metrics.base import Metric
from rerank.metrics.bleu import Bleu
from rerank.metrics.chrf import Chrf
from rerank.metrics.meteor import Meteor
from rerank.metrics.nist import Nist
from rerank.metrics.ter import ASIAN, Ter
from rerank.metrics.tokenizers import check_tokenizer
from rerank.metrics.wer import Wer
from rerank.metrics.wordnet import find_wordnet

__all__ = ["METRICS", "Bleu", "Chrf", "Meteor", "Metric", "Nist", "Ter", "Wer", "get_metric"]


def _chrf(tokenize: str, lowercase: bool) -> Metric:
    return Chrf(lowercase)


def _chrf_with_words(tokenize: str, lowercase: bool) -> Metric:
    return Chrf(lowercase, with_words=True)


def _ter(tokenize: str, lowercase: bool, normalized: str = "", no_punct: str = "") -> Metric:
    """sacreBLEU's TER splits at spaces alone, which is no use where words have none."""
    if tokenize not in ASIAN:
        tokenize = "13a" if normalized else "none"
    return Ter(tokenize, lowercase, bool(no_punct))


def _meteor(
    tokenize: str, lowercase: bool, stemmer: str = "porter", no_synonyms: str = ""
) -> Metric:
    wordnet = find_wordnet() if stemmer in ("porter", "english") and not no_synonyms else None
    return Meteor(tokenize, lowercase, None if stemmer == "none" else stemmer, wordnet)


class _Kind(NamedTuple):
    make: Callable[..., Metric]
    options: Collection[str] = ()
    is_uncased: bool = False


_KINDS = {
    "bleu": _Kind(Bleu),
    "chrf": _Kind(_chrf),
    "chrf++": _Kind(_chrf_with_words),
    "ter": _Kind(_ter, ("normalized", "no-punct"), is_uncased=True),
    "nist": _Kind(Nist),
    "meteor": _Kind(_meteor, ("stemmer=", "no-synonyms"), is_uncased=True),
    "wer": _Kind(Wer),
}
METRICS = {name: kind.make for name, kind in _KINDS.items()}


def get_metric(name: str = "bleu", tokenize: str = "13a", lowercase: bool = False) -> Metric:
    """`name` may have options, as in `ter:cased,normalized`. All take `cased` and `uncased`."""
    name, _, options = name.lower().partition(":")
    if name not in _KINDS:
        raise RerankError(unknown("metric", name, _KINDS))
    check_tokenizer(tokenize)
    kind, settings = _KINDS[name], {}
    lowercase |= kind.is_uncased
    for option in filter(None, map(str.strip, options.split(","))):
        key, equals, value = option.partition("=")
        if option in ("cased", "uncased"):
            lowercase = option == "uncased"
        elif key + equals in kind.options:
            settings[key.replace("-", "_")] = value if equals else key
        else:
            known = ["cased", "uncased", *kind.options]
            raise RerankError(unknown(f"option of {name}", option, known))
    return kind.make(tokenize, lowercase, **settings)
