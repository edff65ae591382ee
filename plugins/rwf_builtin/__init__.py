"""The losses, priors, families, weights and methods that come with rwf. They arrive as any other plugin would.

A new one is a new file here: there is no list to add it to.
"""

from functools import cache
from importlib import import_module
from pkgutil import walk_packages
from types import ModuleType
from typing import Any

from rwf.plugin import Method, hookimpl
from rwf_builtin.methods import METHODS


@cache
def _modules() -> list[ModuleType]:
    return [import_module(found.name) for found in walk_packages(__path__, f"{__name__}.")]


def _defined_here(section: str) -> list[type[Any]]:
    """The classes of that section that have a name."""
    return [
        value
        for module in _modules()
        for value in vars(module).values()
        if isinstance(value, type) and value.__module__ == module.__name__
        if getattr(value, "section", None) == section and hasattr(value, "name")
    ]


@hookimpl
def rwf_losses() -> list[type[Any]]:
    return _defined_here("loss")


@hookimpl
def rwf_priors() -> list[type[Any]]:
    return _defined_here("prior")


@hookimpl
def rwf_families() -> list[type[Any]]:
    return _defined_here("family")


@hookimpl
def rwf_proposers() -> list[type[Any]]:
    return _defined_here("proposer")


@hookimpl
def rwf_weights() -> list[type[Any]]:
    return _defined_here("weights")


@hookimpl
def rwf_methods() -> list[Method]:
    return [value for module in _modules() for value in vars(module).values() if isinstance(value, Method)] + METHODS
