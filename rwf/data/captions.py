"""What a sentence calls each column: its question or label where its name is a code, and never at great length."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from rwf.data.categories import UNTICKED
from rwf.data.table import Table

_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?|\.\.\.\d+")
"""What pandas and readr call a column with no header."""
_CODE = re.compile(r"[A-Za-z]{1,4}[ _]?\d[\w.]*")
_BREAK = re.compile(r" [-–—] |[:?.] (?![-–—] )| (?=\[)")
"""Where survey tools join a question to one of its items."""
_ITEM_BREAK = re.compile(r" [-–—] ")
_FILLER = re.compile(r"( - Selected Choice|^Open-Ended Response$|^Response$)")
_LONG_WORD = re.compile(r"\w{5,}")
_STEM_WORDS, _LONGEST = 4, 48
"""Fewer words in common are no question, but a name such as "number of visits"."""


def captions(table: Table) -> dict[str, str]:
    """For the columns that are not simply called by their names. No two get the same."""
    if not table.descriptions and not any(" " in name or is_unnamed(name) for name in table.input_columns):
        return {}
    uses = Counter(table.descriptions.values())
    whole = {name: _text(table, name, place, uses) for place, name in enumerate(table.input_columns)}
    stems = Counter(stem for text in whole.values() for stem in set(_stems(text)))
    shared = {name: max((s for s in _stems(text) if stems[s] > 1), key=len, default="") for name, text in whole.items()}
    alike = defaultdict(list)
    for name, text in whole.items():
        alike[_cut(_item(text, shared[name]))].append(name)
    found = {}
    for caption, names in alike.items():
        for name in names:
            found[name] = caption if len(names) == 1 else _told_apart(caption, name, names, shared)
    repeats = Counter(found.values())
    return {name: text for name, text in found.items() if text != name and repeats[text] == 1}


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name))


def unnamed_captioner(table: Table | None) -> Callable[[str], str]:
    """Puts captions for the columns with no header in a text. A name in quotes is there to be typed, and stays."""
    if table is None or not any(map(is_unnamed, table.input_columns)):
        return str
    called, unquoted = captions(table), re.compile(rf"""(?<![\w'"])(?:{_UNNAMED.pattern})""")
    return lambda text: unquoted.sub(lambda found: called.get(found[0], found[0]), text)


def _text(table: Table, name: str, place: int, uses: Counter[str]) -> str:
    """A description may also be a unit, or a heading over several columns. Neither says which column this is."""
    written = table.descriptions.get(name, "")
    said, coded = " ".join(_FILLER.sub("", written).split()), is_unnamed(name) or _CODE.fullmatch(name)
    is_label = said[:1].isalnum() and (" " in said or bool(coded and len(said) > 2 and said[0].isupper()))
    if coded and UNTICKED in (levels := table.levels.get(name, ())):
        ticked = levels[1 - levels.index(UNTICKED)]
        if len(ticked) > 1 and (said.endswith(ticked) or (is_unnamed(name) and not is_label)):
            return ticked  # the box holds its own label
    if is_label and (coded or (uses[written] == 1 and len(said) > len(name))):
        return said
    return f"column {place + 1 + (table.row_names_header in table.dtypes)}" if is_unnamed(name) else name


def _stems(text: str) -> Iterator[str]:
    """The beginnings that could be left out. One that has a break ends at a break."""
    breaks = [found.end() for found in _BREAK.finditer(text) if text.count(" ", 0, found.end()) >= _STEM_WORDS]
    spaces = [found.end() for found in re.finditer(" ", text)][_STEM_WORDS - 1 :]
    return (text[:end] for end in breaks or spaces)


def _item(text: str, stem: str) -> str:
    rest = text[len(stem) :]
    if not stem:
        items = [text[found.end() :] for found in _ITEM_BREAK.finditer(text)]
        return items[-1] if items and len(text) > _LONGEST else text
    return (
        rest.removeprefix("[").removesuffix("]")
        if rest.startswith("[")
        else rest
        if _ends_in_break(stem)
        else f"…{rest}"
    )


def _ends_in_break(stem: str) -> bool:
    return any(found.end() == len(stem) for found in _BREAK.finditer(stem))


def _told_apart(caption: str, name: str, names: list[str], stems: dict[str, str]) -> str:
    """The same item under two questions takes the first long word that its own question alone has."""
    taken = {word for other in names if other != name for word in _LONG_WORD.findall(stems[other])}
    own = (word for word in _LONG_WORD.findall(stems[name]) if word not in taken)
    return caption if caption == name else f"{caption} ({next(own, name)})"


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST else text[:_LONGEST].rsplit(" ", 1)[0].rstrip(",;:") + "…"
