"""Whether a worker has the same rwf and plugins as the caller."""

import hashlib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.metadata import version

from rwf.plugin.registry import Entry, registry

Needs = dict[str, str]
"""What a run needs of a worker: for `rwf`, and for a plugin as its kind and name, the version."""


def needs_of(classes: Iterable[type]) -> Needs:
    """A class that is no installed plugin needs nothing: it travels with the sampler."""
    used = set(classes)
    plugins = {what: _version_of(entry) for what, entry in _installed() if entry.item in used}
    return {"rwf": version("rwf")} | plugins


def shortfalls(needs: Needs) -> list[str]:
    """How this process's plugins differ from the caller's."""
    faults, installed = [], list(_installed())
    for what, wanted in needs.items():
        found = [_version_of(entry) for name, entry in installed if name == what]  # engines share names
        if what != "rwf" and wanted not in found:
            faults.append(f"has the {what} of {found[-1]}, not {wanted}" if found else f"lacks the {what}, of {wanted}")
    return faults


def _installed() -> Iterator[tuple[str, Entry]]:
    known = registry()
    for kind in known.entries.keys() - {"method"}:
        yield from ((f"{kind} {name!r}", entry) for name, entry in known.entries[kind].items())
    for plugin, source in known.plugins:
        with suppress(Exception):  # engines that do not load count as not installed
            yield from ((f"engine {e.name!r}", Entry(e, source)) for e in known.offered("engine", plugin, source))


def _version_of(entry: Entry) -> str:
    """With a fingerprint of the source, because a plugin under development changes without a new number."""
    try:
        source = inspect.getsource(inspect.getmodule(entry.item) or entry.item)
    except (OSError, TypeError):
        return entry.source
    return f"{entry.source} (source {hashlib.sha256(source.encode()).hexdigest()[:8]})"
