"""Reading references, sources and translations, in any format that a list can have."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from rerank.data.bitext import Bitext
from rerank.data.subwords import unmarked_lines
from rerank.data.text import Sentences, split
from rerank.formats.common.attempts import attempt, use
from rerank.formats.common.list_file import Expected, ListFile
from rerank.formats.common.numbering import read_ids
from rerank.formats.common.options import MOSES_STYLE, ReadOptions, Role, format_flag
from rerank.formats.common.text import Text
from rerank.formats.m2 import read_m2
from rerank.formats.opening import open_input
from rerank.formats.pairing import paired
from rerank.formats.reader import reader_of
from rerank.formats.readings import settled, tried
from rerank.runtime import limits
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike, lines_in
from rerank.runtime.progress import log

_STRAY_TABS = 0.1
_HEADERS = ("text", "source", "target", "reference", "hypothesis", "prediction", "translation")


def read_text(
    path: PathLike,
    role: Role = "source",
    reading: ReadOptions | None = None,
    expected: Expected | None = None,
) -> Text:
    """A file's text for each sentence, with the sentences' ids if it has them."""
    reading = reading or ReadOptions()
    file = replace(open_input(path, reading, role), expected=expected or Expected())
    if file.format == "lines":
        text = Text(file.name, role, [list(lines_in(file.blocks))], notes=[file.reason])
        if reading.format_of(role) is None:
            _warn_of_structure(text)
    else:
        text = read_m2(file) if file.format == "m2" else _structured(file)
        log.info("%s: read as %s: %s", file.name, text.format, "; ".join(text.notes))
    if reading.ids is not None and text.ids is not None:
        rows = {id: row for row, id in enumerate(text.ids)}
        listed = read_ids(reading)
        if all(id in rows for id in listed):
            text = text.take([rows[id] for id in listed])
            use("ids")
    if role != "source":
        for lines in text.streams:
            _check_lengths(lines, text)
    streams = [unmarked_lines(lines, reading.remove) for lines in text.streams]
    if text.corrections and streams != text.streams:
        log.warning(
            "%s: --remove changes its sentences, but not the edits that m2 reads", file.name
        )
    text = replace(text, streams=streams)
    attempt().texts.append(text)
    return text


def read_bitext(source: PathLike, target: PathLike, reading: ReadOptions | None = None) -> Bitext:
    """Parallel text. The target is read as references are."""

    def read(options: ReadOptions) -> list[Text]:
        sides = [read_text(source, "source", options), read_text(target, "reference", options)]
        return paired(sides, options)

    texts = tried(read, reading or ReadOptions(), strict=False).value
    bitext = Bitext(Sentences.from_lines(texts[0].lines), Sentences.from_lines(texts[1].lines))
    if not (bitext.source.lengths * bitext.target.lengths).any():
        raise RerankError(f"no line has words both here and in {texts[1].file}", texts[0].file)
    return bitext


def read_source(path: PathLike, reading: ReadOptions | None = None) -> Text:
    """A source that goes with no other file."""
    return settled(partial(read_text, path, "source"), reading or ReadOptions())


def read_sentences(path: PathLike) -> Sentences:
    """Tokenised text to translate, parse or train on."""
    return Sentences.from_lines(read_source(path).lines)


def _structured(file: ListFile) -> Text:
    from rerank.formats.records import table_or_candidates
    from rerank.formats.tables.table import Table
    from rerank.formats.tables.text import several_hypotheses, table_text

    if file.format in (*MOSES_STYLE, "rerank"):
        read = reader_of(file.format)(file)
    elif isinstance(found := table_or_candidates(file, one_each=True), Table):
        text = table_text(found, file.role, file.options, file.expected)
        return replace(text, notes=[file.reason, *text.notes])
    else:
        read = found.assemble(file.options, file.expected)
    lists, lines = read.lists, read.lists.exact_texts()
    if file.role == "source" and lists.source is not None:
        lines = lists.source.exact_lines()
    elif file.role != "hypothesis" and lists.format == "fairseq":
        raise RerankError(f"it is fairseq's output, which is not read as a {file.role}", file.name)
    elif lists.sizes.max() > 1:
        raise RerankError(several_hypotheses(int(lists.sizes.max()), file.role), file.name)
    ids = None if lists.ids is None else list(lists.ids)
    notes, groups = [file.reason, *read.notes], list(lists.groups) if lists.groups else None
    return Text(file.name, file.role, [lines], ids, lists.format, notes, groups)


def _warn_of_structure(text: Text) -> None:
    """Signs that are too weak to decide the format by."""
    if len(text) > 1 and text.lines[0] in _HEADERS and " " in text.lines[1]:
        flag = format_flag(text.role, "tsv")
        log.warning(
            "%s:1: '%s' is read as a sentence; if it is a header, give %s",
            text.file,
            text.lines[0],
            flag,
        )
    # Too many to be stray, and too few for columns: perhaps only some lines have a second text.
    lines = [n for n, line in enumerate(text.lines, 1) if "\t" in line and "\t" in line.strip()]
    if len(lines) > max(_STRAY_TABS * len(text), 2):
        log.warning(
            "%s:%d: %s have tabs, which are read as spaces; if that is right, give %s",
            *(text.file, lines[0], counted(len(lines), "line"), format_flag(text.role)),
        )


def _check_lengths(lines: Iterable[str], text: Text) -> None:
    most = limits.HYPOTHESIS_WORDS
    for number, line in enumerate(lines, 1):
        if len(line) > most and (words := len(split(line))) > most:
            cause = f"a {text.role} of {words:,} words; the limit is {most:,}"
            raise RerankError(cause, text.file, number if text.format == "lines" else None)
