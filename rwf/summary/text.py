"""What the terminal, the page and the plots share in showing text."""

import re

from rwf.summary.blocks import Listing

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(r"[-+−<]?[\d.,]+(e[-+]?\d+)?%?|")


def visible(text: str) -> str:
    """Control characters, which could move a cursor or reorder a line, as their escapes."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def numeric_columns(listing: Listing) -> list[bool]:
    """Which columns to align on the right."""
    return [all(_NUMBER.fullmatch(row[place]) for row in listing.rows) for place in range(len(listing.header))]
