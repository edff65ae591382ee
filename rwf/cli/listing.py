"""`rwf list`."""

from typing import Annotated, Any

import typer

from rwf.cli.terminal import show


def list_plugins(
    name: Annotated[str | None, typer.Argument(help="Show the settings of this one.", show_default=False)] = None,
) -> None:
    """Show the methods, losses, priors and engines, and any plugin that is broken."""
    from rwf.reporting import catalogue

    show(catalogue.everything() if name is None else catalogue.details(name))


COMMANDS: dict[str, Any] = {"list": list_plugins}
