"""Which column of a table is which, from its name."""

import re
from collections.abc import Collection, Mapping, Sequence

from rerank.runtime.errors import RerankError, some, unknown

# Written before a feature whose own name would give it a role.
FEATURE_PREFIX = "feature:"

_TEXT = "hypothesis|hyp|hypo|translation|candidate|cand|mt|output|prediction|pred|completion"
_LABEL = "(?:_?(?:[0-9]+)|_[a-z])"
# For each role, patterns from the surest down. The first that any column matches decides.
_PATTERNS = {
    "id": [
        "(?:sentence|sent|segment|seg|source|src|line|custom)_?(?:id|idx|index|no|number|num)|sid",
        "id",
        "sentence|segment|seg|idx|line",
    ],
    "hypothesis": [
        f"hypotheses|(?:{_TEXT}|sample|generation|response)s|n_?best",
        f"(?:{_TEXT}|generated)(?:_text)?",
        f"(?:{_TEXT}|sample){_LABEL}",
        "text|response|generation",
    ],
    "source": ["(?:source|src)(?:_text|_sentence)?", "input"],
    "reference": [f"(?:reference|ref|gold)(?:s|_text|_translation|{_LABEL})?"],
    "rank": ["rank"],
    "system": ["(?:system|sys)(?:_name|_id)?", "model(?:_name)?|engine"],
    "total": ["total"],
    "features": ["features"],
    "group": [
        "group(?:_?id)?",
        "(?:doc|document)(?:_?(?:id|idx|index|no|name))?",
        "(?:speaker|spk)(?:_?(?:id|name))?",
        "prompt_?id",
    ],
}
_SEVERAL = ("reference", "features")
_COUNTER = re.compile(
    r"|unnamed_.*|index|index_level_0|level_0|row|position|"
    rf"(?:{_TEXT}|sample|row|doc|document)_?(?:id|idx|index|no)|{'|'.join(_PATTERNS['id'])}"
)
_SCORES = ("score", "scores", "model_score", "logprob", "logprobs", "log_prob", "lprob", "lprobs")

Roles = dict[str, list[str]]


def plain(name: str) -> str:
    """`Sentence ID`, `sentenceId` and `sentence-id` are all `sentence_id`."""
    spaced = re.sub(r"(?<=[a-z])(?=I[dD]$)", "_", name.strip())
    return re.sub(r"[\W_]+", "_", spaced.lower()).strip("_")


def matching(role: str, names: Collection[str]) -> list[str]:
    for pattern in _PATTERNS[role]:
        if found := [n for n in names if re.fullmatch(pattern, plain(n))]:
            return found
    return []


def find_roles(names: Sequence[str], given: Mapping[str, Sequence[str]]) -> Roles:
    """The columns of each role. `given` has those that the user named."""
    taken = [name for columns in given.values() for name in columns]
    if strange := [name for name in taken if name not in names]:
        raise RerankError(unknown("column", strange[0], names[:30]))
    # A source can serve as the id and still be the source.
    free = [name for name in names if name not in taken or name in given.get("id", ())]
    roles = {
        role: list(given[role]) if role in given else matching(role, free) for role in _PATTERNS
    }
    if not roles["hypothesis"]:
        cause = f"no column is named as hypotheses are, among {some(names, 12)}"
        raise RerankError(f"{cause}; name it with --field hypothesis=COLUMN")
    if "group" not in given:
        roles["group"] = roles["group"][:1]
    for role, columns in roles.items():
        is_wide = role == "hypothesis" and (
            role in given or all(re.search(f"{_LABEL}$", plain(name)) for name in columns)
        )
        if len(columns) > 1 and role not in _SEVERAL and not is_wide:
            cause = f"{columns[0]} and {columns[1]} could each be the {role}"
            raise RerankError(f"{cause}; choose with --field {role}=COLUMN")
    return roles


def is_counter(name: str) -> bool:
    """Whether a column only numbers the rows."""
    return bool(_COUNTER.fullmatch(plain(name)))


def score_among(names: Collection[str]) -> str | None:
    """The feature that serves as the total where there is none."""
    spelled = {plain(name): name for name in names}
    return next((spelled[name] for name in _SCORES if name in spelled), None)


def column_for(feature: str) -> str:
    """The name under which a feature is read back as one."""
    has_role = any(matching(role, [feature]) for role in _PATTERNS)
    is_safe = not (has_role or is_counter(feature))
    is_safe &= feature == feature.strip() and not feature.startswith(FEATURE_PREFIX)
    return feature if is_safe else FEATURE_PREFIX + feature
