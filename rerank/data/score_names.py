"""What the name of a column suggests about it."""

import re

_NEEDS_REFERENCES = re.compile(
    r"(?:^|_)(?:(?:s|sent|sp|sacre)?bleu|chrf|chrfpp|h?ter|[wc]er|meteor|nist|rouge[l]?|bleurt|"
    r"bert_?score|x?comet|metricx|mqm|human|oracle|reference|ref[a-z]?|gold|label)[0-9]*(?:_|$)"
)
_WITHOUT_REFERENCES = re.compile(r"kiwi|mbr|consensus|gemba|(?:^|_)(?:qe|src|kg)(?:_|$)")


def sounds_like_a_metric(name: str) -> bool:
    """Whether it is named like a rating, or like a score against the references."""
    words = re.sub(r"[\W_]+", "_", name.lower())
    return bool(_NEEDS_REFERENCES.search(words) and not _WITHOUT_REFERENCES.search(words))
