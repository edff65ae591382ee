"""`rwf stream`."""

from typing import Any

COMMANDS: dict[str, Any] = {}
