"""How a flag is declared."""

from typing import Any

import typer


def option(description: str, metavar: str | None = None, *names: str) -> Any:
    """Its default is None, so that a config's value stands. The description says what that comes to."""
    return typer.Option(*names, help=description, metavar=metavar, show_default=False)
