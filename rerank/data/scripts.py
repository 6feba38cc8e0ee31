"""Scripts that are written without spaces, which a tokeniser made for English leaves unsplit."""

import re
from collections.abc import Sequence

_HAN = "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0002fa1f"
# Thai, Lao, Tibetan, Burmese, Khmer, and Japanese kana.
_OTHERS = "\u0e00-\u0eff\u0f00-\u0fff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\uff66-\uff9f"
UNSPACED_LETTER = f"[{_OTHERS}{_HAN}]"
UNSPACED = re.compile(UNSPACED_LETTER)
# Longer than nearly every word of these scripts once a segmenter has been over them.
_RUN = re.compile(f"[{_HAN}]{{6,}}|[{_HAN}\u3040-\u30ff]{{9,}}|{UNSPACED_LETTER}{{16,}}")
_OTHER = re.compile(f"[{_OTHERS}]")
_SHARE, _SPACES = 0.25, bytes(range(33))


def unspaced_tokenizer(lines: Sequence[str]) -> str | None:
    """The tokeniser that text without spaces needs: `zh` for Chinese, and else `char`.

    None if its words are spaced, as they also are in Chinese that has been segmented.
    """
    text = "\n".join(lines)
    plain = text.encode("ascii", "ignore")
    if len(text) - len(plain) <= _SHARE * len(plain.translate(None, _SPACES)):
        return None
    runs = "".join(_RUN.findall(text))
    if len(runs) <= _SHARE * len("".join(text.split())):
        return None
    return "char" if len(_OTHER.findall(runs)) > 0.1 * len(runs) else "zh"
