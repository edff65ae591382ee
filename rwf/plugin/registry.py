"""The installed losses, priors and methods. A broken plugin is set aside by name, and the rest keep working."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from rwf.errors import InputError, PluginError, unknown
from rwf.plugin import Loss, Method, Prior

_hookspec = pluggy.HookspecMarker("rwf")
_HOOKS = {"loss": "rwf_losses", "prior": "rwf_priors", "method": "rwf_methods"}


class Hooks:
    @_hookspec
    def rwf_losses(self) -> Iterable[type[Loss]]:
        """The loss classes that the plugin offers."""
        raise NotImplementedError

    @_hookspec
    def rwf_priors(self) -> Iterable[type[Prior]]:
        """The prior classes that it offers."""
        raise NotImplementedError

    @_hookspec
    def rwf_methods(self) -> Iterable[Method]:
        """The presets that it offers."""
        raise NotImplementedError


@dataclass(frozen=True)
class Entry:
    item: Any
    source: str
    """The distribution that brought it, with its version."""


@dataclass
class Registry:
    entries: dict[str, dict[str, Entry]] = field(default_factory=lambda: {kind: {} for kind in _HOOKS})
    problems: list[str] = field(default_factory=list)
    passed: dict[tuple[str, str], Any] = field(default_factory=dict)
    """Classes whose objects a caller gave to a run, so that summaries in this process find them by name."""

    def items(self, kind: str) -> list[Any]:
        return [entry.item for entry in self.entries[kind].values()]

    def find(self, kind: str, name: object) -> Any:
        if isinstance(name, str) and name in self.entries[kind]:
            return self.entries[kind][name].item
        raise InputError(" ".join([str(unknown(kind, name, self.entries[kind])), *self.problems]))

    def add(self, plugin: object, source: str) -> None:
        """Take what the hooks of a module or object offer."""
        manager = pluggy.PluginManager("rwf")
        manager.add_hookspecs(Hooks)
        manager.register(plugin, source)
        manager.check_pending()
        for kind, hook in _HOOKS.items():
            for item in (item for offered in getattr(manager.hook, hook)() for item in offered):
                try:
                    self._admit(kind, item, source)
                except PluginError as error:
                    self.problems.append(f"From the plugin {source}: {error}")

    def _admit(self, kind: str, item: Any, source: str) -> None:
        check_contract(kind, item)
        if taken := self.entries[kind].get(item.name):
            raise PluginError(f"The {kind} name {item.name!r} is already taken by {taken.source}. Rename it.")
        self.entries[kind][item.name] = Entry(item, source)


@cache
def registry() -> Registry:
    found = Registry()

    def source_of(point: Any) -> str:
        return f"{point.dist.name} {point.dist.version}" if point.dist else point.name

    # rwf's own distribution goes first, so that a stranger cannot take over a name.
    for point in sorted(
        entry_points(group="rwf"), key=lambda point: (source_of(point)[:4] != "rwf ", source_of(point))
    ):
        try:
            found.add(point.load(), source_of(point))
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            found.problems.append(f"The plugin {source_of(point)} ({point.value}) did not load: {cause}.")
    return found


def check_contract(kind: str, item: Any) -> None:
    """Refuse what could never run, before anything is compiled."""
    if kind == "method":
        if not isinstance(item, Method):
            raise PluginError(f"{item!r} is not an rwf.plugin.Method.")
        return
    base = Loss if kind == "loss" else Prior
    if not (isinstance(item, type) and issubclass(item, base) and (kind == "prior" or hasattr(item, "shape"))):
        bases = "a shape such as rwf.plugin.BregmanLoss" if kind == "loss" else "rwf.plugin.Prior"
        raise PluginError(f"{item!r} is not a {kind} class. Subclass {bases}.")
    if not isinstance(getattr(item, "name", None), str):
        raise PluginError(f'The {kind} {item.__name__} has no name. Add name = "..." to the class.')
    if issubclass(item, Prior) and item.costs is Prior.costs and item.kind != "coefficients":
        raise PluginError(f"The prior {item.name!r} lacks the method costs(self, rows).")
    for function, leading in getattr(item, "compiled", {}).items():
        if not isinstance(inspect.getattr_static(item, function, None), staticmethod):
            raise PluginError(f"The loss {item.name!r} must define {function} as a @staticmethod.")
        for argument in list(inspect.signature(getattr(item, function)).parameters)[leading:]:
            if argument not in item.model_fields:
                raise PluginError(
                    f"In the loss {item.name!r}, {function} takes {argument!r}, which is not a parameter."
                )
