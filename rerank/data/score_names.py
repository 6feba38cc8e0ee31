"""What the name of a column or a system suggests about it."""

import re

_NEEDS_REFERENCES = re.compile(
    r"(?:^|_)(?:(?:s|sent|sp|sacre)?bleu|chrf|chrfpp|h?ter|[wc]er|meteor|nist|rouge[l]?|bleurt|"
    r"bert_?score|x?comet|metricx|mqm|human|oracle|reference|ref[a-z]?|gold|label)[0-9]*(?:_|$)"
)
_JUDGEMENT = re.compile(
    r"(?:^|_)(?:(?:in)?correct(?:ness)?|ratings?|esa|chosen|rejected|preferred|preference|winner|"
    r"exact_match|accuracy|solved|ground_truth|adequacy|annotators?|raters?)[0-9]*(?:_|$)"
    r"|^(?:is_|was_)?(?:pass|passed|best|right|acc|em|da|da_score|grade|success|win|won)$"
)
_BY_A_MODEL = re.compile(r"judge|llm|gpt|reward|predicted|verifier|(?:^|_)(?:p|rm|auto|self)_")
_WITHOUT_REFERENCES = re.compile(
    r"kiwi|mbr|consensus|expand|gemba|prob(?!lem)|logit|(?:^|_)(?:qe|src|kg)(?:_|$)"
)
_HUMAN = re.compile(r"(?:\w+_)?(?:ref|reference|gold|human)(?:[-_. ]?[a-z0-9])?", re.IGNORECASE)


def sounds_like_a_metric(name: str) -> bool:
    """Whether it is named like a rating, correctness, or a score against the references."""
    words = re.sub(r"[\W_]+", "_", name.lower())
    if name.startswith("system["):
        return words in ("system_chosen_", "system_rejected_")
    is_judged = _JUDGEMENT.search(words) and not _BY_A_MODEL.search(words)
    is_named = is_judged or _NEEDS_REFERENCES.search(words)
    return bool(is_named and not _WITHOUT_REFERENCES.search(words))


def sounds_like_a_reference(system: str) -> bool:
    """WMT lists its human translations among the systems, as `refA` or `HUMAN-B`."""
    return bool(_HUMAN.fullmatch(system))
