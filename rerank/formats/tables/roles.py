"""Which column of a table is which, from its name."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from rerank.formats.common.attempts import Reading, unclear
from rerank.formats.tables.table import VERBATIM, Table

# Written before a feature whose own name would give it a role.
FEATURE_PREFIX = "feature:"
# And before a field that would get a role, or be taken for a feature.
FIELD_PREFIX = "field:"

_TEXT = "hypothesis|hyp|hypo|translation|candidate|cand|mt|output|prediction|pred|completion"
_LABEL = "(?:_?(?:[0-9]+)|_[a-z])"
# For each role, patterns from the surest down. The first that any column matches decides.
_PATTERNS = {
    "id": [
        "(?:sentence|sent|segment|seg|source|src|line|custom)_?(?:id|idx|index|no|number|num)|sid",
        "id",
        "utt|wav|(?:utt|utterance|audio|wav)_?(?:file_?path|path|file|id|name)",
        "sentence|segment|seg|idx|line",
    ],
    "hypothesis": [
        f"hypotheses|(?:{_TEXT}|sample|generation|response)s|n_?best",
        f"(?:{_TEXT}|generated|rec)(?:_text)?",
        f"(?:{_TEXT}|sample){_LABEL}",
        "text|response|generation",
    ],
    "source": ["(?:source|src)(?:_text|_sentence)?", "input"],
    "reference": [f"(?:reference|ref|gold)(?:s|_text|_translation|{_LABEL})?"],
    "label": ["labels?"],
    "rank": ["rank"],
    "system": ["(?:system|sys)(?:_name|_id)?", "model(?:_name)?|engine"],
    "total": ["total"],
    "features": ["features"],
    "answer": ["answer"],
    "group": [
        "group(?:_?id)?",
        "(?:doc|document)(?:_?(?:id|idx|index|no|name))?",
        "(?:speaker|spk)(?:_?(?:id|name))?",
        "prompt_?id",
    ],
}
# These may mean something else, so they count only where a file is known to hold that role.
_LIKELY = {
    "reference": "(?:target|tgt|label|answer|truth|ground_truth|gt|transcript(?:ion)?)s?(?:_text)?",
    "source": "prompt|question|original|instruction",
}
_SEVERAL = ("reference", "features")
_NAMELESS = "|unnamed_.*|index_level_0|level_0"
_COUNTER = re.compile(
    rf"{_NAMELESS}|index|row|position|"
    rf"(?:{_TEXT}|sample|row|doc|document)_?(?:id|idx|index|no)|{'|'.join(_PATTERNS['id'])}"
)
_SCORES = ("score", "scores", "model_score", "logprob", "logprobs", "log_prob", "lprob", "lprobs")

_UNSAFE_STARTS = (FEATURE_PREFIX, FIELD_PREFIX, *"=+-@")

TEXTS = ("hypothesis", "reference", "source")

Roles = dict[str, list[str]]


@lru_cache(4096)
def plain(name: str) -> str:
    """`Sentence ID`, `sentenceId` and `sentence-id` are all `sentence_id`."""
    spaced = re.sub(r"(?<=[a-z])(?=I[dD]$)", "_", name.strip())
    return re.sub(r"[\W_]+", "_", spaced.lower()).strip("_")


def matching(role: str, names: Collection[str]) -> list[str]:
    for pattern in _PATTERNS[role]:
        if found := [n for n in names if re.fullmatch(pattern, plain(n))]:
            return found
    return []


def likely(role: str, names: Collection[str]) -> list[str]:
    """As `matching`, for a file that was given as references or as a source."""
    return matching(role, names) or [
        n for n in names if re.fullmatch(_LIKELY.get(role, "$^"), plain(n))
    ]


def find_roles(table: Table, given: Mapping[str, Sequence[str]]) -> Roles:
    """The columns of each role. `given` has those that the user named."""
    names = list(table.columns)
    taken = [name for columns in given.values() for name in columns]
    # A source can serve as the id and still be the source.
    free = [name for name in names if name not in taken or name in given.get("id", ())]
    roles = {
        role: list(given[role]) if role in given else matching(role, free) for role in _PATTERNS
    }
    if "id" not in given and table.keyed_by:
        roles["id"] = [table.keyed_by]
    if "group" not in given:
        roles["group"] = roles["group"][:1]
    if "hypothesis" not in given and all(name[-1].isdigit() for name in roles["hypothesis"]):
        # Sorted keys have hyp_10 before hyp_2.
        roles["hypothesis"].sort(key=lambda name: (len(name), name))
    if "id" not in given and all(re.match("audio|wav", plain(name)) for name in roles["id"]):
        roles["id"] = roles["id"][:1]
    for role, columns in roles.items():
        is_wide = role == "hypothesis" and (
            role in given or all(re.search(f"{_LABEL}$", plain(name)) for name in columns)
        )
        if len(columns) > 1 and role not in _SEVERAL and not is_wide:
            error = table.error(f"{columns[0]} and {columns[1]} could each be the {role}")
            each = [*columns, *[",".join(columns)] * (role == "hypothesis")]
            raise unclear(error, (Reading({role: name}, role == "id") for name in each))
    return roles


def suggests_candidates(name: str) -> bool:
    """For a column that is known to hold lists."""
    return bool(re.search("beams|n_?best|hyps|hypotheses|candidates|alternatives", plain(name)))


def means_correct(name: str) -> bool:
    return bool(re.fullmatch("(?:is_)?corrects?|passed", plain(name)))


def is_counter(name: str) -> bool:
    """Whether a column only numbers the rows."""
    return bool(_COUNTER.fullmatch(plain(name)))


def is_nameless(name: str) -> bool:
    """Whether a column is the index that pandas saved."""
    return bool(re.fullmatch(_NAMELESS, plain(name)))


def score_among(names: Collection[str]) -> str | None:
    """The feature that serves as the total where there is none."""
    spelled = {plain(name): name for name in names}
    return next((spelled[name] for name in _SCORES if name in spelled), None)


def column_for(feature: str) -> str:
    """The name under which a feature is read back as one."""
    has_role = any(matching(role, [feature]) for role in _PATTERNS)
    is_safe = not (has_role or is_counter(feature))
    is_safe &= feature == feature.strip() and not feature.startswith(_UNSAFE_STARTS)
    return feature if is_safe and feature != VERBATIM else FEATURE_PREFIX + feature


def column_for_field(field: str, is_numeric: bool, beside: Sequence[str]) -> str:
    """The name under which a field is read back as one, in a table with the columns `beside`."""
    is_safe = field not in (*beside, VERBATIM) and not is_nameless(field)
    is_safe &= field == field.strip() and not field.startswith(_UNSAFE_STARTS)
    # It may be the system's name, which stays a field.
    is_safe &= not any(
        field in matching(role, [*beside, field])
        for role in _PATTERNS
        if role not in ("system", "answer")
    )
    return field if is_safe and (is_counter(field) or not is_numeric) else FIELD_PREFIX + field
