"""Replacing a store on a local disk, so that a kill at any point leaves the old one whole or else the new one.

The new store is drafted in a hidden folder within the old. Once it is whole, one rename makes it the store: from then
on readers look in it first, while its groups are moved up one by one. The next writer finishes a move that was cut
short. The store's own folder is never renamed, since it may be a mount, a working folder, or hold other files.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path

from rwf.errors import StoreError
from rwf.store.encoding import METADATA
from rwf.store.files import ARRIVING, DRAFT, patiently

ROWS, REPORT, WORKBOOK = ANSWERS = ("rows.csv", "report.html", "clusters.xlsx")
"""The files beside a store that tell of its draws. Those that its draft holds are replaced together with it."""
PARTS, PARTS_MARK = "rows.parquet", "_RWF"
"""The rows of a table beyond memory are a folder. An empty file in it says that it is rwf's to replace."""
_DISCARDED, _REWRITTEN = ".discarded", ".rewritten"


def is_scratch(name: str) -> bool:
    """Whether a run that was killed may have left this in a store's folder."""
    return name in (DRAFT, ARRIVING, _DISCARDED, _REWRITTEN) or fnmatch(name, "zarr.*.partial")


def answers_in(folder: Path) -> list[str]:
    return [name for name in ANSWERS if (folder / name).exists()] + [PARTS] * (folder / PARTS / PARTS_MARK).exists()


def move_answer(new: Path, place: Path) -> None:
    """A folder cannot take another's place in one step, so for a moment there is none."""
    old = _set_aside(place) if new.is_dir() else None
    patiently(lambda: shutil.move(new, place))
    if old:
        shutil.rmtree(old, ignore_errors=True)


def _set_aside(answer: Path) -> Path | None:
    """Remove a file. A folder is renamed, so that no part of it stays in view while it is deleted."""
    if not (answer / PARTS_MARK).exists():
        patiently(lambda: answer.unlink(missing_ok=True))
        return None
    shutil.rmtree(old := answer.with_name(f".{answer.name}.old"), ignore_errors=True)
    patiently(lambda: answer.rename(old))
    return old


def publish(store: Path) -> None:
    for name in os.listdir(store / DRAFT):
        if _is_group(store / DRAFT / name) and os.path.lexists(store / name) and not _is_group(store / name):
            raise StoreError(f"{store / name} is in the way of the new store. Move it, then run again with --resume.")
    patiently(lambda: (store / DRAFT).rename(store / ARRIVING))
    finish_move(store)


def finish_move(store: Path) -> None:
    """Each step can be done again. No old file ever lies in view beside a new one."""
    arriving = store / ARRIVING
    if arriving.is_dir() and not arriving.is_symlink():
        answers = answers_in(arriving)
        if (arriving / METADATA).exists():
            for name in answers_in(store.parent) if answers else ():
                if old := _set_aside(store.parent / name):
                    shutil.rmtree(old, ignore_errors=True)
            _move_groups(arriving, store)
        for name in answers:
            move_answer(arriving / name, store.parent / name)
        discard(arriving)
    shutil.rmtree(store / _DISCARDED, ignore_errors=True)


@contextmanager
def rewriting_answers(store: Path) -> Iterator[Path]:
    """A folder for new answers of the same draws. Each takes its old one's place in one step, once all are whole."""
    shutil.rmtree(folder := store / _REWRITTEN, ignore_errors=True)
    folder.mkdir()
    try:
        yield folder
        for name in answers_in(folder):
            move_answer(folder / name, store.parent / name)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def discard(member: Path) -> None:
    """Take it out of its store at once. `finish_move` does the slow work of deleting it."""
    if os.path.lexists(member):
        (bin_ := member.with_name(_DISCARDED)).mkdir(exist_ok=True)
        patiently(lambda: member.rename(bin_ / os.urandom(8).hex()))


def _move_groups(arriving: Path, store: Path) -> None:
    members = json.loads((arriving / METADATA).read_bytes())["consolidated_metadata"]["metadata"]
    discard(store / METADATA)
    for old in list(store.iterdir()):
        arrived = old.name in members and not (arriving / old.name).exists()
        if old != arriving and not arrived and (_is_group(old) or fnmatch(old.name, "zarr.*.partial")):
            discard(old)
    for new in [*filter(_is_group, arriving.iterdir()), arriving / METADATA]:
        patiently(lambda: new.rename(store / new.name))  # noqa: B023


def _is_group(path: Path) -> bool:
    return (path / METADATA).is_file()
