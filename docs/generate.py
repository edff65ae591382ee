"""Write the parts of the manual that come from the source: the reference pages, and files that a page includes.

uv run python docs/generate.py
"""

import inspect
import re
import textwrap
from collections import ChainMap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import typer

import rwf
from rwf.cli import app
from rwf.data import DataSettings
from rwf.engines import engines
from rwf.engines.settings import RunSettings
from rwf.plugin.registry import registry
from rwf.reporting import catalogue
from rwf.reporting.blocks import Listing

DOCS = Path(__file__).parent
_MADE = "<!-- Written by docs/generate.py from the source. -->"
_INCLUDE = re.compile(r"(<!-- include (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
_LANGUAGES = {".py": "py", ".toml": "toml"}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column is set as code."""
    lines = [header, ["---"] * len(header), *([f"`{first}`", *rest] for first, *rest in rows)]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def section(listing: Listing) -> str:
    return f"## {listing.title}\n\n{table(listing.header, listing.rows)}"


def settings_of(kind: Any, title: str) -> str:
    listing = catalogue.settings_of(kind)
    keys = table(["Key", "Default", "Meaning"], listing.rows) if kind.model_fields else "It has no settings."
    return f"### {title}\n\n{listing.title.partition(': ')[2]}\n\n{keys}"


def settings_page() -> list[str]:
    parts = [
        "# Settings",
        "A config is TOML with the sections `[data]`, `[loss]`, `[prior]`, `[engine]` and `[run]`; `name` in one of "
        "the middle three chooses the loss, prior or engine. `--set SECTION.KEY=VALUE` overrides a key, and so does "
        '`rwf.run(..., prior={"penalty": 5})`. A setting that is a table is given whole, as in '
        "`--set 'loss.families={visits = \"counts\"}'`, or by the entry, as in `--set loss.families.visits=counts`. "
        "An empty default is chosen from the data, or does not apply. "
        "`rwf list NAME` prints the same for what is installed.",
        section(catalogue.methods()),
        section(catalogue.extras("family")),
        section(catalogue.extras("proposer")),
        section(catalogue.combinations()),
        "Any other combination is refused before the data is read, with what would work.",
        "## Data and run",
        settings_of(DataSettings, "`[data]`"),
        settings_of(RunSettings, "`[run]`"),
    ]
    for kind, title in (("loss", "Losses"), ("prior", "Priors"), ("weights", "Random weights")):
        parts += [f"## {title}", *(settings_of(item, f"`{item.name}`") for item in registry().items(kind))]
    titled = ((engine, f"`{engine.name}` ({engine.__module__.split('.')[2]})") for engine in engines())
    return [*parts, "## Engines", *(settings_of(*pair) for pair in titled)]


def commands_page() -> list[str]:
    parts = [
        "# Commands",
        "Results go to standard output, and progress and warnings to standard error. A mistake in the input or the "
        "settings ends with one message and status 2. `rwf --version` prints the version.",
    ]
    commands: Any = typer.main.get_command(app)
    for name, command in commands.commands.items():
        rows = [[_spelled(parameter), parameter.help or ""] for parameter in command.params]
        parts += [f"## rwf {name}", command.help, table(["Argument", "Meaning"], rows)]
    variables = [
        ["RWF_CACHE_DIR", "Where compiled kernels are kept."],
        ["RWF_CUDA_COMPILER", "`numba-cuda-mlir` or `numba-cuda`. By default, the first that is installed."],
        ["NUMBA_ENABLE_CUDASIM", "At 1, `--device cuda` runs in numba's simulator."],
    ]
    return [*parts, "## Environment", table(["Variable", "Meaning"], variables)]


def _spelled(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.name).upper() if parameter.required else f"[{parameter.name.upper()}]"
    return " ".join(filter(None, [" / ".join(parameter.opts + parameter.secondary_opts), parameter.metavar]))


def api_page() -> list[str]:
    parts = ["# Python API", "[Writing a plugin](plugins.md) covers `rwf.plugin`."]
    for module in (rwf, rwf.plot, rwf.testing):
        for name in sorted(module.__all__, key=lambda name: (name != "run", name[0].isupper(), name)):
            parts += described(f"{module.__name__}.{name}", getattr(module, name))
    return parts


def described(name: str, item: Any, level: int = 2) -> list[str]:
    parts = [f"{'#' * level} {name}", inspect.getdoc(item) or ""]
    if not (isinstance(item, type) and issubclass(item, BaseException)):
        parts.insert(1, f"```text\n{_call(name, item)}\n```")
    if isinstance(item, type):
        own = (base for base in item.__mro__ if base.__module__.startswith("rwf"))
        for key, method in ChainMap(*map(vars, own)).items():
            if inspect.isfunction(method) and method.__doc__ and not key.startswith("_"):
                parts += described(f"{item.__name__}.{key}", method, level + 1)
    return parts


def _call(name: str, item: Any) -> str:

    given = inspect.signature(item).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name not in ("self", "others") or p.kind != p.VAR_KEYWORD]
    signature = inspect.Signature([p for p in bare if p.name != "self"])
    return textwrap.fill(f"{name}{signature}", 110, subsequent_indent="    ")


def with_includes(text: str) -> str:
    def included(match: re.Match[str]) -> str:
        file = DOCS.parent / match[2]
        return f"{match[1]}```{_LANGUAGES[file.suffix]}\n{file.read_text(encoding='utf-8')}```\n{match[3]}"

    return _INCLUDE.sub(included, text)


def pages() -> dict[Path, str]:
    """What each page should hold."""
    written = {page: with_includes(page.read_text(encoding="utf-8")) for page in DOCS.glob("*.md")}
    made = {"settings": settings_page(), "commands": commands_page(), "api": api_page()}
    return written | {DOCS / f"{name}.md": "\n\n".join([_MADE, *parts]) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
