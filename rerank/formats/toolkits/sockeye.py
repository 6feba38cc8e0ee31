"""Sockeye's JSON lines. Its scores are costs, and are negated here so that higher is better."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from rerank.data.lists import NBestLists
from rerank.formats.common.candidates import Candidates
from rerank.formats.common.json_lines import json_line, json_number
from rerank.formats.common.numbering import Numbering
from rerank.runtime.errors import RerankError, counted

_KEYS = {"sentence_id", "translation", "score"}


def is_sockeye(records: Iterable[Any]) -> bool:
    """Unlike a table with these three columns, it has one record for each sentence."""
    records = list(records)
    if not all(isinstance(record, dict) and "sentence_id" in record for record in records):
        return False
    if any(isinstance(record.get("translations"), list) for record in records):
        scores = [record["scores"] for record in records if record.get("scores")]
        is_nested = any(isinstance(item, list) and isinstance(item[0], list) for item in scores)
        return is_nested or all(record.keys() >= _KEYS for record in records)
    ids = {str(record["sentence_id"]) for record in records}
    # Text passes through from its input, but more numbers would be a table's features.
    numbers = {key for r in records for key, value in r.items() if isinstance(value, int | float)}
    is_shaped = all(record.keys() >= _KEYS for record in records) and numbers <= _KEYS
    return is_shaped and len(ids) == len(records) and "0" not in ids


def read_sockeye(records: Iterable[tuple[int, Any]], file: str) -> Candidates:
    found, scores = Candidates(file, "sockeye", Numbering(first=1)), []
    seen = set()
    for line, record in records:
        if not isinstance(record, dict) or not isinstance(record.get("sentence_id"), int | str):
            raise RerankError("expected an object with a 'sentence_id'", file, line)
        if record["sentence_id"] in seen:
            cause = f"sentence {record['sentence_id']} comes again, which Sockeye never writes"
            raise RerankError(f"{cause}; if this is a table, give --format jsonl", file, line)
        seen.add(record["sentence_id"])
        texts = record.get("translations", [record.get("translation")])
        costs = record.get("scores", [record.get("score")])
        if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
            raise RerankError("expected a 'translation', or a list of 'translations'", file, line)
        if not isinstance(costs, list) or len(costs) != len(texts):
            raise RerankError(f"expected {counted(len(texts), 'score')}", file, line)
        if not texts:
            found.failed.append((str(record["sentence_id"]), line))
        for text, cost in zip(texts, costs, strict=True):
            # The scores of target factors follow the total.
            value = json_number(cost[0] if isinstance(cost, list) and cost else cost)
            if math.isnan(value):
                raise RerankError(f"expected a score, found {cost!r:.60}", file, line)
            found.add(str(record["sentence_id"]), text, line)
            scores.append(-value)
    found.features, found.total = {"score": scores}, "score"
    return found


def sockeye_lines(lists: NBestLists) -> Iterator[str]:
    ids = lists.ids if lists.format == "sockeye" and lists.ids else range(1, len(lists) + 1)
    texts, costs = lists.exact_texts(), (0.0 - lists.totals()).tolist()
    for id, start, stop in zip(ids, lists.offsets[:-1], lists.offsets[1:], strict=True):
        number = int(str(id)) if str(id).isdecimal() else id
        record = {"sentence_id": number, "translation": texts[start], "score": costs[start]}
        if stop - start > 1:
            record |= {"translations": texts[start:stop]}
            record |= {"scores": [[cost] for cost in costs[start:stop]]}
        yield json_line(record)
