"""The losses, priors and methods that come with rwf. They arrive as a stranger's plugin would.

A new one is a new file here: there is no list to add it to.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import TypeVar

from rwf.plugin import Loss, Method, Prior, hookimpl
from rwf_builtin.methods import METHODS

Kind = TypeVar("Kind")


def _defined_here(base: type[Kind]) -> list[type[Kind]]:
    modules = [import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__)]
    return [
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, base) and value.__module__ == module.__name__
    ]


@hookimpl
def rwf_losses() -> list[type[Loss]]:
    return _defined_here(Loss)


@hookimpl
def rwf_priors() -> list[type[Prior]]:
    return _defined_here(Prior)


@hookimpl
def rwf_methods() -> list[Method]:
    return METHODS
