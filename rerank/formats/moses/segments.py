"""Moses' phrase segmentation: `|0-1|` after each phrase, or a field such as `0-1=0 2=1-2`."""

import re

import numpy as np

from rerank.data.links import MAX_POSITION, PHRASE_PAIR
from rerank.data.text import Sentences
from rerank.runtime.progress import log
from rerank.runtime.ragged import Ragged

SPAN_MARK = re.compile(r"\|(\d+)-(\d+)(?:,[^|]*)?\|")


def marked_phrases(text: Sentences) -> Ragged | None:
    """The phrases that the marks in `text` end, counted without the marks. None if it has none."""
    spans = np.full((len(text.words), 2), -1)
    for number, match in enumerate(map(SPAN_MARK.fullmatch, text.words)):
        if match:
            spans[number] = np.minimum([int(match[1][:9]), int(match[2][:9]) + 1], MAX_POSITION)
    if spans.max(initial=-1) < 0 or not (is_mark := spans[text.ids.values, 0] >= 0).any():
        return None
    marks = text.ids.filter(is_mark)
    within = np.arange(len(marks.values)) - np.repeat(marks.offsets[:-1], marks.lengths)
    ends = np.flatnonzero(is_mark) - np.repeat(text.ids.offsets[:-1], marks.lengths) - within
    phrases = np.empty(len(ends), PHRASE_PAIR)
    phrases["source_start"], phrases["source_end"] = spans[marks.values].T
    phrases["target_start"], phrases["target_end"] = np.where(within, np.roll(ends, 1), 0), ends
    return marks.with_values(phrases)


def checked(phrases: Ragged | None, hypotheses: Sentences, file: str) -> Ragged | None:
    """`phrases` if those of each hypothesis spell it out in order; else a warning, and None."""
    if phrases is None:
        return None
    values, is_first = phrases.values, np.diff(phrases.row_numbers(), prepend=-1) > 0
    is_odd = values["target_start"] != np.where(is_first, 0, np.roll(values["target_end"], 1))
    is_odd |= values["source_end"] <= values["source_start"]
    is_odd |= values["target_end"] <= values["target_start"]
    words = phrases.sum_rows(values["target_end"] - values["target_start"])
    # A hypothesis may have none at all, as one with an empty side has.
    wrong = (phrases.sum_rows(is_odd) > 0) | ((words != hypotheses.lengths) & (phrases.lengths > 0))
    if wrong.any():
        cause = "%s: ignoring the phrase segmentation, which does not fit its hypothesis number %d"
        log.warning(cause, file, int(wrong.argmax()) + 1)
        return None
    return phrases
