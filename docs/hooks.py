"""A MkDocs hook that keeps each confidence interval on one line."""

import re

_INTERVAL = re.compile(r"(\[[-+]?\d+\.\d+,) ([-+]?\d+\.\d+\])")
_CODE = re.compile(r"(```.*?```)", re.DOTALL)


def on_page_markdown(markdown: str, **_: object) -> str:
    parts = _CODE.split(markdown)
    parts[::2] = [_INTERVAL.sub("\\1\N{NO-BREAK SPACE}\\2", part) for part in parts[::2]]
    return "".join(parts)
