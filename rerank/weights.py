"""Feature weights: applying them to lists (Och et al. 2004, equation 3), and their files."""

import json
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from rerank import storage
from rerank.arrays import Array
from rerank.errors import RerankError, counted, some, unknown
from rerank.files import PathLike, display_name, read_lines, write_lines
from rerank.formats.json_lines import parse_json
from rerank.lists import RANK, SCORE, NBestLists
from rerank.progress import log
from rerank.sparse import Sparse

Weights = dict[str, float]
Extra = Mapping[str, Array | Sparse]

FORMAT_VERSION = 1
FORMATS = ("cdec", "moses", "json")

_MEMBER = re.compile(r"(.+)\[(\d+)\]")


def model_scores(
    lists: NBestLists, weights: Mapping[str, float], extra: Extra | None = None
) -> Array:
    """The weighted sum of each hypothesis's features and `extra` columns. An absent one is 0."""
    scores = np.zeros(len(lists.hypotheses))
    # Column by column and not through BLAS, whose rounding can differ between two equal rows.
    weighted = [(name, lists.names.index(name)) for name in sorted(lists.names) if name in weights]
    for start in range(0, len(scores), 4096):
        block = lists.features[start : start + 4096]
        for name, column in weighted:
            scores[start : start + 4096] += weights[name] * block[:, column]
    if lists.sparse:
        scores += lists.sparse.dot(weights)
    for name in sorted(weights.keys() & {RANK, SCORE}):
        scores += weights[name] * lists.column(name)
    for name, values in sorted((extra or {}).items()):
        scores += (
            values.dot(weights) if isinstance(values, Sparse) else weights.get(name, 0.0) * values
        )
    return scores


def best_rows(scores: Array, offsets: Array) -> Array:
    """The row of each list's highest score; of tied rows, the first."""
    best = np.maximum.reduceat(scores, offsets[:-1])
    rows = np.flatnonzero(scores == np.repeat(best, np.diff(offsets)))
    return rows[np.searchsorted(rows, offsets[:-1])]


def choose(lists: NBestLists, weights: Mapping[str, float], extra: Extra | None = None) -> Array:
    """The row that `weights` pick in each list."""
    return best_rows(model_scores(lists, weights, extra), lists.offsets)


def respelled(weights: Mapping[str, float], names: Collection[str]) -> Weights:
    """`weights` spelled as in `names`: text files have '-' for a space, and Moses' also for '_'."""
    names = set(names)
    spellings = {_spelled(name, "_"): name for name in sorted(names) if name not in weights}
    return {
        name if name in names else spellings.get(_spelled(name, "_"), name): weight
        for name, weight in weights.items()
    }


def _spelled(name: str, also: str = "") -> str:
    return re.sub(rf"[\s{also}]", "-", name)


def matched_weights(
    lists: NBestLists | Collection[str], weights: Mapping[str, float], file: str | None = None
) -> Weights:
    """`weights` for these lists, or feature names. Others' are refused; a partial match warns."""
    names = lists.names if isinstance(lists, NBestLists) else lists
    sparse = lists.sparse.names if isinstance(lists, NBestLists) and lists.sparse else ()
    weights = respelled(weights, [*names, *sparse])
    has_scores = isinstance(lists, NBestLists) and lists.scores is not None
    present = {*names, *sparse, RANK, *([SCORE] if has_scores else [])}
    if not weights.keys() & present or (SCORE in weights and not has_scores):
        ours = some(names) or "no features"
        raise RerankError(f"the weights are for {some(weights)}, but the lists have {ours}", file)
    theirs, own = (Counter(_MEMBER.sub(r"\1", name) for name in side) for side in (weights, names))
    for label, count in theirs.items():
        if own[label] not in (0, count) and not sparse:
            have, need = counted(count, "weight"), counted(own[label], "value")
            raise RerankError(f"'{label}' has {have}, but {need} in the lists", file)
    absent = [name for name, weight in weights.items() if weight and name not in present]
    # Any two sets of lists differ in their sparse features.
    if absent and not sparse:
        log.warning("weighted, but in no hypothesis, so counted as 0: %s", some(absent))
    if unweighted := [name for name in names if name not in weights]:
        log.warning("in the lists, but with no weight, so ignored: %s", some(unweighted))
    return weights


def weights_format(path: PathLike, format: str | None = None) -> str:
    """`format`, checked; by default `json` for `.json`, `moses` for `.ini`, and else `cdec`."""
    if format is not None and format not in FORMATS:
        raise RerankError(unknown("weights format", format, FORMATS))
    return format or {".json": "json", ".ini": "moses"}.get(Path(path).suffix, "cdec")


def write_weights(weights: Mapping[str, float], path: PathLike, format: str | None = None) -> None:
    """Write cdec's `name value` lines, the `[weight]` section of a `moses.ini`, or JSON."""
    format = weights_format(path, format)
    if format == "json":
        stored = {"format": "rerank-weights", "version": FORMAT_VERSION, "weights": dict(weights)}
        write_lines(path, [json.dumps(stored, indent=2)])
        return
    lines = [f"# rerank weights, version {FORMAT_VERSION}", *["[weight]"] * (format == "moses")]
    names = [_spelled(name) for name in weights]
    labels = moses_labels(names) if format == "moses" else names
    for label, weight in zip(labels, weights.values(), strict=True):
        if label:
            lines.append(label + "=" * (format == "moses"))
        lines[-1] += f" {float(weight)!r}"
    write_lines(path, lines)


def for_moses(weights: Mapping[str, float], lists: NBestLists) -> Weights:
    """`weights` named as the features of `lists` are once those are written for Moses."""
    dense = () if lists.format == "moses" else set(lists.names)
    return {_spelled(name, "_") if name in dense else name: w for name, w in weights.items()}


def moses_labels(names: Sequence[str]) -> Iterator[str]:
    """The label before each value, or ''. `TM[0]` and `TM[1]` go back under the one label `TM`."""
    label, width = None, 0
    for index, name in enumerate(names):
        member = _MEMBER.fullmatch(name)
        if member and member[2] == "0" and f"{member[1]}[1]" in names[index + 1 : index + 2]:
            label, width = member[1], 1
            yield label
        elif label and name == f"{label}[{width}]":
            width += 1
            yield ""
        else:
            label = None
            yield name


def read_weights(path: PathLike) -> Weights:
    """Read cdec's `name value` lines, Moses' `name= values` (or a whole `moses.ini`), or JSON."""
    file, lines = display_name(path), read_lines(path)
    is_json = "".join(lines).lstrip().startswith("{")
    weights: Weights = {}
    first_lines: dict[str, int | None] = {}
    for name, value, line in (_json_entries if is_json else _text_entries)(lines, file):
        if name in weights:
            earlier = f" on line {first_lines[name]}" if line else ""
            cause = f"'{name}' has the weight {value} here and {weights[name]}{earlier}"
            raise RerankError(cause, file, line)
        try:
            weights[name], first_lines[name] = float(value), line
        except ValueError:
            weights[name] = math.nan
        if not math.isfinite(weights[name]):
            raise RerankError(f"the weight of '{name}' is '{value}', no finite number", file, line)
    if not weights:
        raise RerankError("it holds no weights", file)
    return weights


_Entry = tuple[str, str, int | None]


def _json_entries(lines: list[str], file: str) -> Iterator[_Entry]:
    pairs = parse_json("\n".join(lines), file, object_pairs_hook=tuple)
    if isinstance(dict(pairs).get("weights"), tuple):
        storage.check_version(dict(pairs).get("version", 1), FORMAT_VERSION, file)
        pairs = dict(pairs)["weights"]
    return ((name, str(value), None) for name, value in pairs)


def _text_entries(lines: list[str], file: str) -> Iterator[_Entry]:
    wanted = "[weight]" not in map(str.strip, lines)
    for number, line in enumerate(map(str.strip, lines), 1):
        if (
            stated := line.removeprefix("# rerank weights, version ")
        ).isdecimal() and stated != line:
            storage.check_version(int(stated), FORMAT_VERSION, file)
        if not line or line.startswith("#"):
            continue
        name, *values = line.partition(" #")[0].split()
        if not values and name.startswith("[") and name.endswith("]"):
            wanted = name == "[weight]"
        elif not wanted:
            continue
        elif name.endswith("=") and len(values) > 1:
            yield from ((f"{name[:-1]}[{i}]", value, number) for i, value in enumerate(values))
        elif len(values) == 1:
            yield name.removesuffix("="), values[0], number
        else:
            raise RerankError("expected 'name value' or 'name= values'", file, number)
