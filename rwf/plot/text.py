"""What the terminal, the page and the plots share in showing text."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def visible(text: str) -> str:
    """Control characters, which could move a cursor or reorder a line, as their escapes."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shortened(name: object, most: int) -> str:
    """Cut in the middle, since related columns often differ at their ends."""
    text = visible(str(name))
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def percent(share: float) -> str:
    """Only never and always read as 0% and 100%."""
    return f"{share if share in (0, 1) else min(max(share, 0.001), 0.999):.1%}"
