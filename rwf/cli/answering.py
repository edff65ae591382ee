"""The commands that read a store."""

from typing import Any

COMMANDS: dict[str, Any] = {}
