"""Signs, once all the files are read, that one of them was read wrongly."""

from collections.abc import Sequence

from rerank.formats.common.attempts import Reading, unclear
from rerank.formats.common.options import ReadOptions, format_option
from rerank.formats.common.text import Text
from rerank.formats.tables.line_shapes import ID_AND_SPACE
from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log

_MANY = 20


def check_doubts(texts: Sequence[Text], options: ReadOptions, guess: Reading) -> None:
    """`guess` has those of the options that the user did not give."""
    numbered = list(filter(_has_bare_numbers, texts))
    for text in numbered:
        _check_numbers(text, [other for other in texts if other is not text], numbered)
    gold = [lines for text in texts if text.role == "reference" for lines in text.streams]
    for text in (text for text in texts if text.role == "hypothesis" and len(text) > 1):
        own = set(text.lines) if max(text.sizes, default=1) == 1 else set()
        if len(own) > 2 and any(own == set(lines) for lines in gold):
            _check_equals_references(text, options, guess)
        if max(text.sizes, default=0) == 1:
            log.warning(
                "%s: every list has one candidate, so there is nothing to choose from; if several "
                "rows belong to one sentence, name their id with --field id=COLUMN",
                text.file,
            )


def _has_bare_numbers(text: Text) -> bool:
    """With no zeros in front, and only a space between them and the text."""
    are_bare = (id.isdigit() and (id == "0" or id[0] != "0") for id in text.ids or ())
    return text.notes[:1] == [ID_AND_SPACE] and all(are_bare)


def _check_numbers(text: Text, others: list[Text], numbered: list[Text]) -> None:
    """Numbers that start each line may be ids, or the first words of a recipe's lines."""
    ids = text.ids or list(map(str, range(len(text))))
    error = RerankError("its lines start with numbers, which could be ids or text", text.file)
    as_text, as_ids = (
        Reading({format_option(each.role): format for each in numbered})
        for format in ("lines", "kaldi")
    )
    for other in others:
        echoes = (line.split()[:1] == [id] for id, line in zip(ids, other.lines, strict=False))
        if 2 * sum(echoes) >= len(ids):
            raise unclear(error, [as_text])
    is_shared = any(
        set(other.ids or ()) == set(ids) and (other not in numbered or other.ids != ids)
        for other in others
    )
    is_list = max(text.sizes, default=1) > 1
    if not (is_shared or is_list or len(ids) >= _MANY):
        raise unclear(error, [as_ids, as_text])


def _check_equals_references(text: Text, options: ReadOptions, guess: Reading) -> None:
    cause = "what is read as its hypotheses is the same as the references"
    if "hypothesis" in guess.options or "reference" in guess.options:
        raise RerankError(cause, text.file)
    if text.others and "hypothesis" not in options.fields:
        readings = (Reading({"hypothesis": path}, may_guess=False) for path in text.others)
        raise unclear(RerankError(cause, text.file), readings)
    if text.format != "lines":
        log.warning("%s: %s", text.file, cause)
