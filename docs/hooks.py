"""A MkDocs hook that keeps each interval on one line, and widens the pages that stand alone."""

import re
from typing import Any

_INTERVAL = re.compile(r"(\[[-+]?\d+\.\d+,) ([-+]?\d+\.\d+\])")
_CODE = re.compile(r"(```.*?```)", re.DOTALL)


def on_page_markdown(markdown: str, page: Any, **_: object) -> str:
    if page.parent is None:
        page.meta["hide"] = ["navigation"]
    parts = _CODE.split(markdown)
    parts[::2] = [_INTERVAL.sub("\\1\N{NO-BREAK SPACE}\\2", part) for part in parts[::2]]
    return "".join(parts)
