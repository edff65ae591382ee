"""Public data sets that the repository may not hold."""

import os
from pathlib import Path

NOT_RUN = "not run: RWF_REFERENCE_DIR is not set"


def outside_table(name: str) -> Path | None:
    folder = os.environ.get("RWF_REFERENCE_DIR")
    return Path(folder) / "data" / name if folder else None
