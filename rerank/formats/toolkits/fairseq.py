"""fairseq's output: `S-`, `H-`, `D-` and `P-` lines, out of order and among log lines.

Its scores are in base 2, and become natural logarithms here. `T-` lines are never read: they can
hold marks for unknown words, so they are no references.
"""

import math
import re
from collections.abc import Iterable, Iterator

from rerank.data.lists import NBestLists
from rerank.formats.common.candidates import Candidates
from rerank.formats.common.numbering import Numbering
from rerank.formats.common.numbers import finite_number
from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log

LINE = re.compile(r"([SHDP])-([0-9]+)(?:(\t)|$| )(.*)", re.DOTALL)
HUB_HYPOTHESIS = re.compile(r"(?:^|\| )H\t-?(?:[0-9]+\.[0-9e+-]+|inf)(?:\t|$)")
_HUB_LINE = re.compile(r"(?:^|(?<=\| ))([SHDP])\t")
_NATS = math.log(2)


def read_fairseq(lines: Iterable[str], file: str) -> Candidates:
    found = Candidates(file, "fairseq", Numbering(first=0, shuffled=True))
    sources: dict[str, tuple[str, int]] = {}
    scores: list[float] = []
    parts: dict[str, dict[int, list[float]]] = {"D": {}, "P": {}}
    for line, text in enumerate(_numbered(lines), 1):
        # A progress bar leaves its last state before the line, ended by a carriage return.
        if not (match := LINE.match(text) or LINE.match(text.rpartition("\r")[2])):
            continue
        kind, id, tab, rest = match.groups()
        if rest and not tab:
            raise RerankError(f"expected a tab after {kind}-{id}", file, line)
        score, _, words = rest.partition("\t")
        if kind == "S":
            if sources.setdefault(id, (rest, line))[0] != rest:
                cause = f"sentence {id} had another source on line {sources[id][1]}"
                raise RerankError(f"{cause}; is this two test sets?", file, line)
        elif kind == "H":
            found.add(id, words, line)
            scores.append(finite_number(score, file, line, or_infinite=True) * _NATS)
        elif found.ids[-1:] != [id] or len(scores) - 1 in parts[kind]:
            raise RerankError(f"this {kind}-{id} follows no H-{id}", file, line)
        elif kind == "D":
            finite_number(score, file, line, or_infinite=True)
            found.texts[-1], parts[kind][len(scores) - 1] = words, []
        else:
            each = [finite_number(value, file, line, or_infinite=True) for value in rest.split()]
            parts[kind][len(scores) - 1] = [sum(each) * _NATS, len(each)]
    for kind, rows in parts.items():
        if 0 < len(rows) < len(scores):
            row = next(row for row in range(len(scores)) if row not in rows)
            cause = f"this hypothesis lacks the {kind}- line that others have; is it truncated?"
            raise RerankError(cause, file, found.lines[row])
    found.features, found.total = {"score": scores}, "score"
    if parts["P"]:
        found.features["logprob"], found.features["tokens"] = zip(*parts["P"].values(), strict=True)
    if sources:
        if bare := [row for row, id in enumerate(found.ids) if id not in sources]:
            cause = f"there is no line S-{found.ids[bare[0]]}, so that source counts as empty"
            log.warning("%s:%d: %s", file, found.lines[bare[0]], cause)
        found.sources = [sources.get(id, ("", 0))[0] for id in found.ids]
    translated = set(found.ids)
    found.failed = [(id, line) for id, (_, line) in sources.items() if id not in translated]
    return found


def _numbered(lines: Iterable[str]) -> Iterator[str]:
    """The hub interface prints the same lines in the order of its input, with no numbers."""
    sentence = -1
    for text in lines:
        if not LINE.match(text) and (match := _HUB_LINE.search(text)):
            sentence += match[1] == "S"
            text = f"{match[1]}-{max(sentence, 0)}\t{text[match.end() :]}"
        yield text


def fairseq_lines(lists: NBestLists) -> Iterator[str]:
    ids = lists.ids if lists.format == "fairseq" and lists.ids else range(len(lists))
    texts, scores = lists.exact_texts(), (lists.totals() / _NATS).tolist()
    for sentence, id in enumerate(ids):
        if lists.source is not None:
            yield f"S-{id}\t{lists.source.exact_line(sentence)}"
        for row in range(*lists.offsets[sentence : sentence + 2]):
            yield from (f"{kind}-{id}\t{scores[row]:.15g}\t{texts[row]}" for kind in "HD")
