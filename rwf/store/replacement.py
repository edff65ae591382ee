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
_DISCARDED, _REWRITTEN = ".discarded", ".rewritten"


def is_scratch(name: str) -> bool:
    """Whether a run that was killed may have left this in a store's folder."""
    return name in (DRAFT, ARRIVING, _DISCARDED, _REWRITTEN) or fnmatch(name, "zarr.*.partial")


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
        answers = [name for name in ANSWERS if (arriving / name).exists()]
        for name in answers:
            patiently(lambda: (store.parent / name).unlink(missing_ok=True))  # noqa: B023 (it is called at once)
        if (arriving / METADATA).exists():
            _move_groups(arriving, store)
        for name in answers:
            shutil.move(arriving / name, store.parent / name)
        discard(arriving)
    shutil.rmtree(store / _DISCARDED, ignore_errors=True)


@contextmanager
def rewriting_answers(store: Path) -> Iterator[Path]:
    """A folder for new answers of the same draws. Each takes its old one's place in one step, once all are whole."""
    shutil.rmtree(folder := store / _REWRITTEN, ignore_errors=True)
    folder.mkdir()
    try:
        yield folder
        for name in (name for name in ANSWERS if (folder / name).exists()):
            patiently(lambda: shutil.move(folder / name, store.parent / name))  # noqa: B023 (it is called at once)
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
