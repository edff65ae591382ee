"""The command line: a thin shell over the Python API. Commands import what they need when they run."""

import inspect
import io
import os
import sys
import warnings
from collections.abc import Container
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import rwf
from rwf.cli import answering, clustering, listing, naming, running, startup, streaming
from rwf.cli.terminal import complain
from rwf.errors import command_line, masked

COMMANDS: dict[str, Any] = (
    clustering.COMMANDS
    | naming.COMMANDS
    | running.COMMANDS
    | answering.COMMANDS
    | streaming.COMMANDS
    | listing.COMMANDS
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rwf {rwf.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := getattr(error, "message", None), str):  # a usage error echoes the arguments
                vars(error)["message"] = masked(message)
            raise


def _application(in_full: Container[str]) -> typer.Typer:
    """Typer builds a validator for every option of every command, so those not `in_full` get only their line."""
    built = typer.Typer(
        help="Which groups are in this table, and how sure can I be of each row?",
        cls=_Commands,
        callback=_options,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, command in COMMANDS.items():
        built.command(name, help=inspect.getdoc(command))(command if name in in_full else lambda: None)
    return built


app = _application(COMMANDS)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    complain("Warning", str(message))


@command_line()
def main() -> None:
    """A user's mistake ends in one message and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a table sent down a pipe is UTF-8, as one in a file is
            piped = stream is sys.stdout and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if piped else None, errors="backslashreplace")
    words = sys.argv[1:]
    startup.collect_garbage_rarely()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _application(words)(prog_name="rwf")
    except rwf.InputError as error:
        complain("Error", str(error))
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError:
        complain("Error", "The machine ran out of memory. Use fewer rows, columns or threads.")
        sys.exit(2)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
