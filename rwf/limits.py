"""The largest requests that rwf takes, and the check against this machine's memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rwf.errors import InputError

MAX_CELLS = 2_000_000_000
"""Rows times columns of a table."""
MAX_LABELS = 1_000_000_000_000
"""Chains times draws times rows of a run."""
MAX_DRAWS = 100_000_000
"""Draws of one chain."""
MAX_CONFIG_BYTES = 16_000_000

_CONTROL_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}
"""For versions 2 and 1: the limit's file, and the line of `memory.stat` that counts what cannot be given back."""


def readable_bytes(size: float) -> str:
    """'1.5 GB'."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def available_memory() -> int:
    """Bytes that can be allocated without swapping, within the limits of this process and its container or job."""
    import psutil

    room = [psutil.virtual_memory().available, *room_in_control_groups()]
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        room.append(limit - psutil.Process().memory_info().vms)
    return max(0, int(min(room)))


def room_in_control_groups(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """What each Linux control group above this process has left. Docker and SLURM set their limits there."""
    try:
        entries = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        return
    for _, controller, place in entries:
        if controller not in _CONTROL_FILES:
            continue
        limit_file, used = _CONTROL_FILES[controller]
        for group in (Path(place.lstrip("/")), *Path(place.lstrip("/")).parents):
            folder = mount / controller / group
            with suppress(OSError, ValueError, KeyError):  # no such group, or no limit
                usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield int((folder / limit_file).read_text()) - int(usage[used])


def require_memory(size: float, what: str, mend: str) -> None:
    """Refuse `what` now, with the estimate, if its `size` bytes would not fit in memory."""
    if size > 2**26 and size > (free := available_memory()):
        raise InputError(
            f"{what} needs about {readable_bytes(size)} of memory, and {readable_bytes(free)} is free. {mend}"
        )


def fits_in_memory(rows: int, columns: int) -> bool:
    """Whether `require_cells` lets such a table pass."""
    try:
        require_cells(rows, columns)
    except InputError:
        return False
    return True


def require_cells(rows: int, columns: int) -> None:
    """Refuse a table that is past the limit, or whose numbers and two working copies would not fit."""
    what, mend = f"A table of {rows:,} rows and {columns:,} columns", "Use a sample of the rows, or fewer columns."
    mend += " `rwf cluster`, and `rwf predict` with --out, read Parquet and delimited text in parts."
    if rows * columns > MAX_CELLS:
        size = readable_bytes(8 * rows * columns)
        raise InputError(f"{what} ({size}) is past the limit of {MAX_CELLS:,} cells. {mend}")
    require_memory(3 * 8 * rows * columns, what, mend)


def require_draws(draws: int, rows: int, in_memory: bool, chains: int = 1) -> None:
    """Refuse a run whose labels are past the limit or, with no store, would not fit even at a byte each."""
    what, labels = f"A run of {chains * draws:,} draws of {rows:,} rows", chains * draws * rows
    if labels > MAX_LABELS or draws > MAX_DRAWS:
        limit = f"{MAX_LABELS:,} labels" if labels > MAX_LABELS else f"{MAX_DRAWS:,} draws a chain"
        raise InputError(
            f"{what} (at least {readable_bytes(labels)}) is past the limit of {limit}. Ask for fewer draws."
        )
    if in_memory:
        require_memory(labels, what, "Give `out` to write them to a store, or ask for fewer.")
