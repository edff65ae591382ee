"""The largest requests that rwf takes, and the check against this machine's memory."""

from rwf.errors import InputError

MAX_CELLS = 2_000_000_000
"""Rows times columns of a table."""
MAX_LABELS = 1_000_000_000_000
"""Chains times draws times rows of a run."""
MAX_DRAWS = 100_000_000
"""Draws of one chain."""
MAX_CONFIG_BYTES = 16 * 2**20


def readable_bytes(size: float) -> str:
    """'1.5 GB'."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def available_memory() -> int:
    """Bytes that can be allocated without swapping."""
    import psutil

    return int(psutil.virtual_memory().available)


def require_memory(size: float, what: str, mend: str) -> None:
    """Refuse `what` now, with the estimate, if its `size` bytes would not fit in memory."""
    if size > 2**26 and size > (free := available_memory()):
        raise InputError(
            f"{what} needs about {readable_bytes(size)} of memory, and {readable_bytes(free)} is free. {mend}"
        )


def require_cells(rows: int, columns: int) -> None:
    """Refuse a table that is past the limit, or whose numbers and two working copies would not fit."""
    what, mend = f"A table of {rows:,} rows and {columns:,} columns", "Use a sample of the rows, or fewer columns."
    if rows * columns > MAX_CELLS:
        size = readable_bytes(8 * rows * columns)
        raise InputError(f"{what} ({size}) is past the limit of {MAX_CELLS:,} cells. {mend}")
    require_memory(3 * 8 * rows * columns, what, mend)


def require_draws(draws: int, rows: int, in_memory: bool) -> None:
    """Refuse a run whose labels are past the limit or, with no store, would not fit even at a byte each."""
    what = f"A run of {draws:,} draws of {rows:,} rows"
    if draws * rows > MAX_LABELS:
        size = readable_bytes(draws * rows)
        raise InputError(f"{what} (at least {size}) is past the limit of {MAX_LABELS:,} labels. Ask for fewer draws.")
    if in_memory:
        require_memory(draws * rows, what, "Give `out` to write them to a store, or ask for fewer.")
