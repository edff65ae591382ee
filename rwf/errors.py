"""What rwf raises and warns with, and the wording that its messages share."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_SWITCHES = {"standardize", "resume", "overwrite", "transpose", "new-rows"}
_TAKE_A_NAME = {"method", "loss", "prior", "engine", "device", "missing", "scheduler", "exclude"}
_PROSE = {"a", "an", "and", "as", "columns", "for", "if", "is", "it", "one", "or", "that", "the", "them", "to", "with"}
_FLAG = re.compile(
    r"""`[^`]*`|(?<!\w)'[^']*'(?!\w)|(?<![^\s(])--(?P<flag>[a-z][a-z-]*)"""
    r"""(?P<rest> (?:(?P<key>\w+\.\w+)=)?(?P<value>'[^']*'|[.,](?=[\s.,;]|$)|[^\s']*[^\s'.,;:)]))?"""
)
_PASSWORD = re.compile(
    r"(\w://?[^\s/:]*:)(?:[^\s/]*|(?!\d+\W)(?:[^\s@]*|[^/@\n]*))(?=@)"  # with a slash or a space, unless it is a port
    r"|([?&][\w-]*(?:password|secret|token|sig|signature|key)=)[^&\s']+",
    re.IGNORECASE,
)
_on_command_line = [False]


@contextmanager
def command_line() -> Iterator[None]:
    """Within this, on every thread, messages name flags."""
    before, _on_command_line[0] = _on_command_line[0], True
    try:
        yield
    finally:
        _on_command_line[0] = before


def on_command_line() -> bool:
    return _on_command_line[0]


def masked(text: str) -> str:
    """With stars for the password of any URL in it, and for a secret in a URL's query."""
    return _PASSWORD.sub(lambda match: f"{match[1] or match[2]}***", text)


def spelled(message: str) -> str:
    """Messages are written with flags. Off the command line these become keywords, but not in quotes or backticks."""
    return message if on_command_line() else _FLAG.sub(_as_keyword, message)


def _as_keyword(match: re.Match[str]) -> str:
    flag, key, value, rest = match["flag"], match["key"], match["value"] or "", match["rest"] or ""
    if flag is None:
        return match[0]
    keyword, literal = flag.replace("-", "_"), json.dumps(value.strip("'"), ensure_ascii=False)
    if flag == "set" and key:
        plain = value.capitalize() if re.fullmatch(r"true|false|-?[\d.]*\d|N", value) else literal
        return f'set={{"{key}": {plain}}}'
    if flag in _TAKE_A_NAME and value and value not in _PROSE and not value.startswith("--"):
        return f"{keyword}={literal}"
    if value.isdigit():
        return f"{keyword}={value}"
    return (f"{keyword}=True" if flag in _SWITCHES else f"`{keyword}=`") + spelled(rest)


class _Message(Exception):
    def __init__(self, *parts: object) -> None:
        super().__init__(*(masked(part) if isinstance(part, str) else part for part in parts))

    def __str__(self) -> str:
        return spelled(super().__str__())


class InputError(_Message, ValueError):
    """A user's mistake. The message names the cause and the mend."""


class StoreError(InputError):
    """A store that cannot be read or written."""


class PluginError(InputError):
    """A plugin that does not load, does not compile or breaks its contract."""


class RwfWarning(_Message, UserWarning):
    """The run goes on, but its result may not be what the user meant."""


def closest(name: object, known: Iterable[str]) -> str | None:
    """The known name that this may be a slip for."""
    by_folded = {choice.casefold(): choice for choice in known}
    return next((by_folded[close] for close in get_close_matches(str(name).casefold(), by_folded, n=1)), None)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one or else the choices."""
    choices = list(known)
    if close := closest(name, choices):
        return InputError(f"Unknown {kind} {name!r}; did you mean {close!r}?")
    return InputError(
        f"Unknown {kind} {name!r}. " + (f"Choose from {listed(choices)}." if choices else "There are none.")
    )


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names joined by commas, cut short past `most`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
