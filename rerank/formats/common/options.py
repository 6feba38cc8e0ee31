"""The settings of reading a list: what a file cannot say about itself."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Literal, get_args

from rerank.data.answers import plugin_file, rule_of
from rerank.data.lists import Order
from rerank.data.subwords import check_marks
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, unknown

MOSES_STYLE = ("moses", "cdec", "joshua", "marian", "travatar")
UNNUMBERED = ("lines", "opennmt", "ctranslate2")
JSON = ("jsonl", "sockeye", "openai")
TABLES = ("csv", "tsv", "parquet")
FORMATS = (*MOSES_STYLE, "fairseq", *UNNUMBERED, *JSON, *TABLES)
"""Those that are both read and written."""
IN_PIECES = (*MOSES_STYLE, "jsonl", "csv", "tsv")
"""Those that can be read and written a few lists at a time."""
BATCHES = ("anthropic", "gemini", "bedrock")
KEYED = ("kaldi", "trn")
READ_ONLY = (*BATCHES, *KEYED, "icefall", "columns", "blocks", "sgml", "espnet", "m2")
RANKED = (*MOSES_STYLE, "fairseq", "sockeye", "opennmt", "ctranslate2", "espnet", "kaldi")
"""Those whose writers put their best candidate first."""
ROLES = (
    "id", "hypothesis", "source", "reference", "label", "rank", "system", "total", "features",
    "group", "answer",
)  # fmt: skip

Role = Literal["hypothesis", "reference", "source"]
"""What the text of a file is to be."""

_ALIASES = {"mbrs": "lines", "vllm": "openai", "json": "jsonl", "plain": "lines"}


def format_named(name: str | None, known: Sequence[str] = FORMATS) -> str | None:
    if name is None:
        return None
    if (format := _ALIASES.get(name.lower(), name.lower())) in known:
        return format
    if format in READ_ONLY:
        raise RerankError(f"the format '{format}' is read, but not written")
    raise RerankError(unknown("list format", name, known))


@checked
@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The settings for reading a file. The reading functions take them as keyword arguments."""

    format: str | None = None
    """The format of the list, such as `moses` or `jsonl`; `lines` is plain text. By default it is
    detected from the content.
    """
    allow_missing: bool = False
    """Give an empty candidate to a sentence that has none. Otherwise such a sentence is an error.
    """
    per_sentence: int | None = None
    """The number of candidates for each sentence, in a list that has no sentence ids."""
    scores: Path | Sequence[Path] | None = None
    """A file with the system's score for each candidate, or several files of Kaldi costs."""
    fields: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The table columns or JSON paths that have each role, as in `--field hypothesis=output`, or
    `{ hypothesis = "output" }` in an experiment file. The roles are `id`, `hypothesis`, `source`,
    `reference`, `label`, `answer`, `rank`, `system`, `total`, `features` and `group`.
    """
    records: str | Sequence[str] = ()
    """The array of a JSON file whose items are the records, as in `results.segments`. The paths of
    fields start from a record. `{id}` and `{system}` stand for the keys of an object, and
    `FILE=PATH` is for one file.
    """
    answer: str | None = None
    """How to find a candidate's final answer in its text: `stated`, `math`, `last-number`, `boxed`,
    `choice`, `text`, `pattern:REGEX`, or a Python file with a function of the text. Accuracy and
    votes use it. For accuracy the default is `stated`, unless there is a column of answers.
    """
    ids: Path | None = None
    """A file with the sentence ids in order, one on each line, or the request file of a batch job.
    """
    id_pattern: str | None = None
    """A regular expression with one group, which captures the part of a candidate's id that names
    its sentence.
    """
    remove: Sequence[str] = ()
    """Marks to remove from the candidates, source and references: bpe, sentencepiece, wordpiece,
    byte-bpe, escapes, special-tokens, language-tags, reasoning, wrapping, tokenization,
    decomposition or compatibility. Commas separate several.
    """
    groups: Path | None = None
    """A file that names the document, speaker or prompt of each sentence. Significance tests then
    resample these groups instead of single sentences.
    """
    group_pattern: str | None = None
    """A regular expression with one group, which captures the document, speaker or prompt in a
    sentence's id. It is an alternative to a file of groups.
    """
    order: Order | None = None
    """`ranked` if earlier candidates are better, and `none` if position means nothing. By default
    the format and the dev set decide.
    """
    drop: Sequence[str] = ()
    """Columns to leave out, so that they are neither features nor fields."""
    keep: Sequence[str] = ()
    """Columns to use as features even if they seem to have been computed from the references."""
    allow_gaps: bool = False
    """Whether a missing number is read as NaN, as a file of ratings may need."""
    file_order: bool = False
    """Match sentences across files by their position, and ignore their ids."""
    reference_format: str | None = None
    """The format of the reference files. By default it is detected from the content."""
    source_format: str | None = None
    """The format of the source file. By default it is detected from the content."""
    encoding: str | Sequence[str] = ()
    """The encoding of the text files, such as `cp1252` or `gbk`, or `FILE=NAME` for one file. The
    default is UTF-8, and a byte-order mark overrules either.
    """

    def __post_init__(self) -> None:
        for key in ("records", "encoding"):
            given = getattr(self, key)
            object.__setattr__(self, key, (given,) if isinstance(given, str) else tuple(given))
        for name in (item.rpartition("=")[2] for item in self.encoding):
            try:
                "a".encode(name)
            except (LookupError, ValueError):
                raise RerankError(f"unknown encoding '{name}'; try cp1252 or gbk") from None
        if self.answer is not None and not plugin_file(self.answer):
            rule_of(self.answer)
        if self.groups is not None and self.group_pattern is not None:
            raise RerankError("give --groups or --group-pattern, not both")
        fields = {role: _names(columns) for role, columns in self.fields.items()}
        object.__setattr__(self, "fields", fields)
        for key in ("format", "reference_format", "source_format"):
            object.__setattr__(self, key, format_named(getattr(self, key), FORMATS + READ_ONLY))
        object.__setattr__(self, "remove", check_marks(self.remove))
        if strange := [role for role in fields if role not in ROLES]:
            raise RerankError(unknown("field", strange[0], ROLES))
        if self.order not in (None, *get_args(Order)):
            raise RerankError(unknown("order", str(self.order), get_args(Order)))
        if self.per_sentence is not None and self.per_sentence < 1:
            raise RerankError(f"a sentence has 1 candidate or more, not {self.per_sentence}")
        object.__setattr__(self, "drop", _names(self.drop))
        object.__setattr__(self, "keep", _names(self.keep))
        if both := [name for name in self.keep if name in self.drop]:
            raise RerankError(f"the column '{both[0]}' cannot be both kept and dropped")
        _check_pattern("id", self.id_pattern, r"request-(\d+)")
        _check_pattern("group", self.group_pattern, r"^(\d+)-")

    @property
    def score_files(self) -> list[Path]:
        given = [self.scores] if isinstance(self.scores, str | os.PathLike) else self.scores
        return list(map(Path, given or ()))

    def format_of(self, role: Role) -> str | None:
        """The format that was given for the files of this role."""
        format: str | None = getattr(self, format_option(role))
        return format

    def for_file(self, option: str, file: str) -> list[tuple[str, str]]:
        """Each setting of `records` or `encoding` that applies to a file, with its value.

        Those that name the file come first.
        """
        given = [(item, *item.rpartition("=")[::2]) for item in getattr(self, option)]
        own = [(item, value) for item, name, value in given if name and _is_named(file, name)]
        return own + [(item, value) for item, name, value in given if not name]

    def trusted(self, names: Sequence[str]) -> list[str]:
        """The columns to keep, and those of the features `names` that were named outright."""
        return [*self.keep, *(name for name in self.fields.get("features", ()) if name in names)]


def _check_pattern(kind: str, pattern: str | None, example: str) -> None:
    try:
        groups = 1 if pattern is None else re.compile(pattern).groups
    except re.error as error:
        raise RerankError(f"the {kind} pattern is no regular expression: {error}") from None
    if groups != 1:
        raise RerankError(f"the {kind} pattern needs one group, as in '{example}'")


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(filter(None, given.split(","))) if isinstance(given, str) else tuple(given)


def _is_named(file: str, name: str) -> bool:
    parts = PurePath(name).parts
    return Path(file).absolute().parts[-len(parts) :] == parts or PurePath(file) == PurePath(name)


def format_option(role: Role) -> str:
    return "format" if role == "hypothesis" else f"{role}_format"


def flag_of(option: str, value: object) -> str:
    """As the command line takes one of the options."""
    name = {"fields": "field", "keep": "keep-column"}.get(option, option.replace("_", "-"))
    return f"--{name} {shlex.quote(str(value))}"


def format_flag(role: Role, format: str = "lines") -> str:
    """What has the files of this role read in this format."""
    return flag_of(format_option(role), format)
