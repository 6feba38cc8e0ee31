"""The thoughts that a reasoning model writes before its answer."""

import re

_NAMES = "think|thinking|thought|reasoning|seed:think"
_OPENING = re.compile(rf"\s*(?:<(?:{_NAMES})>|\[THINK\]|<\|channel\|>analysis)")
# A chat template may have opened the tag, so that only its end is in the reply.
CLOSING = re.compile(rf"</(?:{_NAMES})>|\[/THINK\]|<\|channel\|>final<\|message\|>")
# After a space or a quotation mark, a text only mentions the tag, unless that ends a line.
_UNQUOTED_CLOSING = re.compile(rf"(?<![ `'\"])(?:{CLOSING.pattern})|(?:{CLOSING.pattern})\n")
_ANSWER = re.compile(r"<answer>(.*?)(?:</answer>|$)", re.DOTALL)


def has_reasoning(text: str) -> bool:
    return bool(_OPENING.match(text) or _UNQUOTED_CLOSING.search(text))


def split_reasoning(text: str) -> tuple[str | None, str]:
    """Any thoughts with their tags, and the answer. A model that was cut off gave no answer."""
    if not has_reasoning(text):
        return None, text
    end = max((match.end() for match in CLOSING.finditer(text)), default=len(text))
    answer = text[end:].strip()
    return text[:end], match[1].strip() if (match := _ANSWER.fullmatch(answer)) else answer


def without_reasoning(text: str) -> str:
    return split_reasoning(text)[1]
