"""The command line: a thin shell over the Python API. Commands import what they need when they run."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

import rwf
from rwf.cli import answering, listing, running, streaming
from rwf.cli.terminal import complain

app = typer.Typer(
    help="Which groups are in this table, and how sure can I be of each row?",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (running, answering, streaming, listing):
    for _name, _command in _module.COMMANDS.items():
        app.command(_name)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rwf {rwf.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """A user's mistake ends in one message and status 2."""

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        complain("Warning", str(message))

    warnings.showwarning = show_warning
    try:
        app(prog_name="rwf")
    except rwf.InputError as error:
        complain("Error", str(error))
        sys.exit(2)
    except MemoryError:
        complain("Error", "The machine ran out of memory. Use fewer rows, columns or threads.")
        sys.exit(2)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
