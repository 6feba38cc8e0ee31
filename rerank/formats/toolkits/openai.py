"""Batch output of OpenAI and vLLM: a line for each request, in any order.

There is no sentence score, and a choice's `index` is no rank. The features are the sum and the
count of the tokens' log probabilities, where those were asked for, and `truncated`.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from rerank.data.lists import NBestLists
from rerank.formats.common.candidates import Candidates
from rerank.formats.common.json_lines import json_line, json_number
from rerank.formats.common.numbering import Numbering
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log


def is_openai(record: Any) -> bool:
    return (
        isinstance(record, dict)
        and "custom_id" in record
        and ("body" in record or isinstance(record.get("response", ""), dict | None))
    )


def read_openai(records: Iterable[tuple[int, Any]], file: str) -> Candidates:
    found = Candidates(file, "openai", Numbering(shuffled=True))
    sums, counts, truncated, null_lines = [], [], [], []
    for line, record in records:
        if not isinstance(record, dict) or not isinstance(record.get("custom_id"), int | str):
            raise RerankError("expected an object with a 'custom_id'", file, line)
        if "response" not in record:
            raise RerankError("no 'response': is this the batch's input?", file, line)
        try:
            choices = sorted(_choices(record), key=lambda choice: choice.get("index") or 0)
            parsed = [(_text(choice), _log_probabilities(choice)) for choice in choices]
        except (TypeError, LookupError, AttributeError):
            cause = "expected response.body.choices, each with a message.content or a text"
            raise RerankError(cause, file, line) from None
        if not choices:
            found.failed.append((str(record["custom_id"]), line))
        for choice, (text, values) in zip(choices, parsed, strict=True):
            found.add(str(record["custom_id"]), text or "", line)
            null_lines += [line] * (text is None)
            sums.append(sum(values) if values else math.nan)
            counts.append(len(values))
            truncated.append(choice.get("finish_reason") == "length")
    if null_lines:
        count = counted(len(null_lines), "choice")
        log.warning("%s:%d: null content counts as empty (%s in all)", file, null_lines[0], count)
    if any(counts):
        found.features = {"logprob": sums, "tokens": counts}
    found.features["truncated"] = truncated
    return found


def openai_lines(lists: NBestLists) -> Iterator[str]:
    texts, ids = lists.exact_texts(), lists.ids or range(len(lists))
    truncated = lists.column("truncated") if "truncated" in lists.names else [False] * len(texts)
    for id, start, stop in zip(ids, lists.offsets[:-1], lists.offsets[1:], strict=True):
        choices = [
            {
                "index": index,
                "message": {"role": "assistant", "content": texts[row]},
                "finish_reason": "length" if truncated[row] else "stop",
            }
            for index, row in enumerate(range(start, stop))
        ]
        response = {"status_code": 200, "body": {"choices": choices}}
        yield json_line({"custom_id": str(id), "response": response, "error": None})


def _choices(record: dict[str, Any]) -> list[Any]:
    """None for a request that failed."""
    if (response := record["response"]) is None or str(response.get("status_code", 200)) != "200":
        return []
    # Early versions of vLLM left out the level `body`.
    body = response.get("body", response)
    return [] if body is None or body.get("error") else list(body["choices"])


def _text(choice: dict[str, Any]) -> str | None:
    content = choice["message"].get("content") if "message" in choice else choice["text"]
    if isinstance(content, list):
        return "".join(part["text"] for part in content if part["type"] == "text")
    if not isinstance(content, str | None):
        raise TypeError
    return content


def _log_probabilities(choice: dict[str, Any]) -> list[float]:
    given = choice.get("logprobs") or {}
    values = given.get("token_logprobs") or [
        token["logprob"] for token in given.get("content") or ()
    ]
    return [json_number(value) for value in values if value is not None]
