"""What the installed plugins offer. A broken plugin is set aside by name, and the rest keep working."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from types import ModuleType
from typing import Any

import pluggy

from rwf.errors import InputError, PluginError, unknown
from rwf.plugin.base import Method, Named
from rwf.plugin.priors import Prior

HOOKS = {
    "loss": "rwf_losses",
    "prior": "rwf_priors",
    "family": "rwf_families",
    "proposer": "rwf_proposers",
    "weights": "rwf_weights",
    "method": "rwf_methods",
    "engine": "rwf_engines",
}
"""A hook takes no arguments, and returns classes of its kind or else `Method` objects."""
_BASES = {
    "loss": "a shape such as rwf.plugin.BregmanLoss",
    "prior": "rwf.plugin.Prior",
    "family": "rwf.plugin.Family",
    "proposer": "rwf.plugin.Proposer",
    "weights": "rwf.plugin.WeightScheme",
    "engine": "rwf.engines.Engine",
}
_SPECIFICATIONS = ModuleType("specifications")
vars(_SPECIFICATIONS).update({hook: pluggy.HookspecMarker("rwf")(lambda: None) for hook in HOOKS.values()})


@dataclass(frozen=True)
class Entry:
    item: Any
    source: str
    """The distribution that brought it, with its version."""


@dataclass
class Registry:
    entries: dict[str, dict[str, Entry]] = field(default_factory=lambda: {k: {} for k in HOOKS if k != "engine"})
    """By kind and name. Engines share names, and `rwf.engines` keeps them."""
    plugins: list[tuple[object, str]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    passed: dict[tuple[str, str], Any] = field(default_factory=dict)
    """Classes whose objects a caller gave to a run, so that summaries in this process find them by name."""

    def items(self, kind: str) -> list[Any]:
        return [entry.item for entry in self.entries[kind].values()]

    def find(self, kind: str, name: object) -> Any:
        if isinstance(name, str) and name in self.entries[kind]:
            return self.entries[kind][name].item
        raise InputError(" ".join([str(unknown(kind, name, self.entries[kind])), *self.problems]))

    def accept(self, kind: str, item: Any) -> Any:
        """Check and remember a class that came from a caller, not from a hook."""
        check_contract(kind, item)
        self.passed[kind, item.name] = item
        return item

    def is_builtin(self, plugin: Named) -> bool:
        entry = self.entries[plugin.section].get(plugin.name)
        return entry is not None and entry.item is type(plugin) and entry.source.startswith("rwf ")

    def rebuild(self, kind: str, section: Mapping[str, Any]) -> Any:
        """The object whose `as_section` this is."""
        values = dict(section)
        name = values.pop("name", None)
        return (self.passed.get((kind, name)) or self.find(kind, name))(**values)

    def add(self, plugin: object, source: str) -> None:
        """Take what the hooks of a module or object offer."""
        for kind, entries in self.entries.items():
            for item in self.offered(kind, plugin, source):
                if taken := entries.get(item.name):
                    self.report(source, f"The {kind} name {item.name!r} is already taken by {taken.source}. Rename it.")
                else:
                    entries[item.name] = Entry(item, source)
        self.plugins.append((plugin, source))

    def offered(self, kind: str, plugin: object, source: str) -> Iterator[Any]:
        """What one of its hooks returns, as far as that keeps the contract."""
        manager = pluggy.PluginManager("rwf")
        manager.add_hookspecs(_SPECIFICATIONS)
        manager.register(plugin, source)
        manager.check_pending()
        for item in (item for items in getattr(manager.hook, HOOKS[kind])() for item in items):
            try:
                check_contract(kind, item)
                yield item
            except PluginError as error:
                self.report(source, error)

    def report(self, source: str, problem: object) -> None:
        self.problems.append(f"From the plugin {source}: {problem}")


@cache
def registry() -> Registry:
    found = Registry()

    def source_of(point: Any) -> str:
        return f"{point.dist.name} {point.dist.version}" if point.dist else point.name

    # rwf's own distribution goes first, so that another cannot take over a name.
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
    of_kind = isinstance(item, type) and getattr(item, "section", None) == kind
    if not of_kind or (kind == "loss" and not hasattr(item, "shape")):
        raise PluginError(f"{item!r} is not a {kind} class. Subclass {_BASES[kind]}.")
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
