"""The hook through which rwf's own engines arrive. A family is a subpackage with a tuple `ENGINES`."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from rwf.engines.base import Engine
from rwf.plugin import hookimpl


@hookimpl
def rwf_engines() -> list[type[Engine]]:
    packages = (found.name for found in iter_modules([str(Path(__file__).parent)]) if found.ispkg)
    return [engine for name in packages for engine in getattr(import_module(f"{__package__}.{name}"), "ENGINES", ())]
