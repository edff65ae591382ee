"""What rwf raises and warns with, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A user's mistake. The message names the cause and the mend."""


class StoreError(InputError):
    """A store that cannot be read or written."""


class PluginError(InputError):
    """A plugin that does not load, does not compile or breaks its contract."""


class RwfWarning(UserWarning):
    """The run goes on, but its result may not be what the user meant."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one or else the choices."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(str(name).casefold(), by_folded, n=1):
        return InputError(f"Unknown {kind} {name!r}; did you mean {by_folded[close[0]]!r}?")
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
