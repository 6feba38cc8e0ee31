"""Metrics by name. Each is imported only when it is chosen."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

from rerank.data.references import References
from rerank.metrics.base import Metric
from rerank.metrics.bleu import Bleu
from rerank.metrics.tokenizers import check_tokenizer
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, unknown


def _chrf(tokenize: str, lowercase: bool) -> Metric:
    from rerank.metrics.chrf import Chrf

    return Chrf(lowercase)


def _chrf_with_words(tokenize: str, lowercase: bool) -> Metric:
    from rerank.metrics.chrf import Chrf

    return Chrf(lowercase, with_words=True)


def _ter(tokenize: str, lowercase: bool, normalized: str = "") -> Metric:
    """sacreBLEU's TER splits at spaces alone, which is no use where words have none."""
    from rerank.metrics.ter import ASIAN, Ter

    if tokenize not in ASIAN:
        tokenize = "13a" if normalized else "none"
    return Ter(tokenize, lowercase)


def _meteor(
    tokenize: str, lowercase: bool, stemmer: str = "porter", no_synonyms: str = ""
) -> Metric:
    from rerank.metrics.meteor import Meteor
    from rerank.metrics.wordnet import find_wordnet

    wordnet = find_wordnet() if stemmer in ("porter", "english") and not no_synonyms else None
    return Meteor(tokenize, lowercase, None if stemmer == "none" else stemmer, wordnet)


def _nist(tokenize: str = "13a", lowercase: bool = False) -> Metric:
    from rerank.metrics.nist import Nist

    return Nist(tokenize, lowercase)


def _wer(tokenize: str = "none", lowercase: bool = False) -> Metric:
    from rerank.metrics.wer import Wer

    return Wer(tokenize, lowercase)


def _mean_wer(tokenize: str = "none", lowercase: bool = False) -> Metric:
    from rerank.metrics.wer import MeanWer

    return MeanWer(tokenize, lowercase)


def _cer(tokenize: str = "none", lowercase: bool = False) -> Metric:
    """A tokeniser would only add spaces, and so characters."""
    from rerank.metrics.wer import Cer

    return Cer("none", lowercase)


def _accuracy(tokenize: str, lowercase: bool) -> Metric:
    from rerank.metrics.accuracy import Accuracy

    return Accuracy()


def _rouge(
    name: str, tokenize: str, lowercase: bool, stem: str = "", letters: str | None = None
) -> Metric:
    from rerank.metrics.rouge import Rouge

    return Rouge(name=name, lowercase=lowercase, stem=bool(stem), letters=letters)


def _m2(tokenize: str, lowercase: bool) -> Metric:
    """Gold edits count the tokens of their own source, so no other tokeniser can apply."""
    from rerank.metrics.m2 import M2

    return M2(lowercase)


class _Kind(NamedTuple):
    make: Callable[..., Metric]
    options: Collection[str] = ()
    is_uncased: bool = False
    tokenize: str = "13a"


_KINDS = {
    "bleu": _Kind(Bleu),
    "chrf": _Kind(_chrf),
    "chrf++": _Kind(_chrf_with_words),
    "ter": _Kind(_ter, ("normalized",), is_uncased=True),
    "nist": _Kind(_nist),
    "meteor": _Kind(_meteor, ("stemmer=", "no-synonyms"), is_uncased=True),
    **{
        name: _Kind(partial(_rouge, name), ("stem", "letters="), is_uncased=True)
        for name in ("rouge1", "rouge2", "rougeL")
    },
    "wer": _Kind(_wer, tokenize="none"),
    "mean-wer": _Kind(_mean_wer, tokenize="none"),
    "cer": _Kind(_cer),
    "m2": _Kind(_m2),
    "accuracy": _Kind(_accuracy),
}
METRICS = {name: kind.make for name, kind in _KINDS.items()}
"""For the name of each built-in metric, a function that makes it. Prefer `get_metric`."""


@checked
def get_metric(name: str = "bleu", tokenize: str | None = None, lowercase: bool = False) -> Metric:
    """Make a built-in metric from its name.

    Args:
        name: `bleu`, `chrf`, `chrf++`, `ter`, `nist`, `meteor`, `rouge1`, `rouge2`, `rougeL`,
            `wer`, `mean-wer`, `cer`, `m2` or `accuracy`. Options follow a colon, as in `ter:cased`.
            Every metric takes `cased` and `uncased`, and all but `m2` take `no-punct`.
        tokenize: The name of a sacreBLEU tokeniser. By default BLEU, NIST and METEOR use `13a`, and
            WER and TER split at white space, but references in a script without spaces get `zh` or
            `char`. chrF, CER, ROUGE and M2 use none of these.
        lowercase: Whether to ignore case. TER, METEOR and ROUGE ignore it unless they are `cased`.

    Example:
        >>> from rerank import get_metric
        >>> get_metric("wer:uncased,no-punct")
        Wer(tokenize='none', lowercase=True, no_punct=True)
    """
    remake = partial(get_metric, name, lowercase=lowercase) if tokenize is None else None
    name, _, options = name.lower().partition(":")
    name = next((known for known in _KINDS if known.lower() == name), name)
    if name not in _KINDS:
        raise RerankError(unknown("metric", name, _KINDS))
    kind, settings, no_punct = _KINDS[name], {}, False
    check_tokenizer(tokenize := kind.tokenize if tokenize is None else tokenize)
    lowercase |= kind.is_uncased
    for option in filter(None, map(str.strip, options.split(","))):
        key, equals, value = option.partition("=")
        if option in ("cased", "uncased"):
            lowercase = option == "uncased"
        elif option == "no-punct":
            if name == "m2":
                raise RerankError("m2 cannot ignore punctuation, since gold edits count its tokens")
            no_punct = True
        elif key + equals in kind.options:
            settings[key.replace("-", "_")] = value if equals else key
        else:
            known = ["cased", "uncased", "no-punct", *kind.options]
            raise RerankError(unknown(f"option of {name}", option, known))
    metric: Any = kind.make(tokenize, lowercase, **settings)
    metric = replace(metric, no_punct=True) if no_punct and name != "accuracy" else metric
    object.__setattr__(metric, "_with_tokenizer", remake)
    return cast(Metric, metric)


def metric_or_default(metric: Metric | str | None, references: References) -> Metric:
    """A built-in one may be given by its name. The default is M2 for gold edits, and else BLEU."""
    if metric is None:
        metric = "m2" if references.corrections else "bleu"
    return get_metric(metric) if isinstance(metric, str) else metric
