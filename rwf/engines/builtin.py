"""The hook through which rwf's own engines arrive. Each subpackage is a family, with a tuple `ENGINES`."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from rwf.engines.base import Engine
from rwf.plugin import hookimpl


@hookimpl
def rwf_engines() -> list[type[Engine]]:
    families = [found.name for found in iter_modules([str(Path(__file__).parent)]) if found.ispkg]
    return [engine for family in families for engine in import_module(f"{__package__}.{family}").ENGINES]
