"""The table that opens docs/reference/formats.md lists the formats that the code has.

To update the table, run `python tests/test_formats_page.py`.
"""

import re
import tempfile
from pathlib import Path

from rerank.data.lists import NBestLists
from rerank.formats.common.options import _ALIASES, FORMATS, READ_ONLY
from rerank.formats.writer import _SUFFIXES, write_lists
from rerank.runtime.errors import RerankError

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "formats.md"
TABLE = re.compile(r"(?<=<!-- formats: start -->\n).*(?=<!-- formats: end -->)", re.DOTALL)

_MOSES, _NEURAL = "#moses-style-lists", "#neural-toolkits"
DESCRIPTIONS = {
    "moses": f"[Moses' n-best list]({_MOSES})",
    "cdec": f"[cdec's k-best list]({_MOSES})",
    "joshua": f"[Joshua's n-best list]({_MOSES})",
    "marian": f"[Marian's n-best list]({_MOSES})",
    "travatar": f"[Travatar's n-best list]({_MOSES})",
    "fairseq": f"[fairseq's output]({_NEURAL})",
    "lines": f"[Plain text]({_NEURAL}), one text on each line",
    "opennmt": f"[OpenNMT's output]({_NEURAL})",
    "ctranslate2": f"[CTranslate2's output]({_NEURAL})",
    "jsonl": "A [table](#tables) as JSON lines, or as one JSON value",
    "sockeye": f"[Sockeye's JSON output]({_NEURAL})",
    "openai": "[Responses](#llms) of OpenAI, vLLM and compatible servers",
    "csv": "A comma-separated [table](#tables) with a header",
    "tsv": "A tab-separated [table](#tables) with a header",
    "parquet": "A [table](#tables) in Apache Parquet",
    "anthropic": "[Responses](#llms) of Anthropic's API",
    "gemini": "[Responses](#llms) of the Gemini API",
    "bedrock": "[Responses](#llms) of Amazon Bedrock",
    "kaldi": "[Kaldi's transcripts](#speech): an id, then a text",
    "trn": "[sclite's transcripts](#speech): a text, then an id",
    "icefall": "[icefall's results](#speech): an id, then `ref=` or `hyp=`",
    "blocks": "[Plain text](#references-and-sources) with a blank line after each sentence's texts",
    "columns": "[Delimited lines](#references-and-sources) with no header",
    "sgml": "[WMT's and IWSLT's test sets](#references-and-sources)",
    "m2": "[Sentences with their gold edits](#m2-files), as references or a source",
    "espnet": "[ESPnet's decoding folder](#speech)",
}


def is_written(format, folder):
    try:
        write_lists(NBestLists.from_texts([["a boat"]]), folder / format, format)
    except RerankError:
        return False
    return True


def table(folder):
    def spellings(names, format):
        return ", ".join(f"`{name}`" for name, meant in names.items() if meant == format)

    rows = [("Format", "Other names", "What it is", "Read", "Written"), ("---",) * 5]
    for format in (*FORMATS, *READ_ONLY):
        written = "Yes" if is_written(format, folder) else "No"
        if suffixes := spellings(_SUFFIXES, format):
            written += f" ({suffixes})"
        aliases = spellings(_ALIASES, format)
        rows.append((f"`{format}`", aliases, DESCRIPTIONS[format], "Yes", written))
    return "\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows) + "\n"


def test_every_format_is_described():
    assert set(DESCRIPTIONS) == {*FORMATS, *READ_ONLY}, "update DESCRIPTIONS in this file"


def test_the_table_is_up_to_date(tmp_path):
    found = TABLE.findall(PAGE.read_text("utf-8"))
    assert found == [table(tmp_path)], "run `python tests/test_formats_page.py` to update the page"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        new = table(Path(scratch))
    PAGE.write_text(TABLE.sub(lambda _: new, PAGE.read_text("utf-8")), "utf-8")
