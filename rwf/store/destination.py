"""Where a run will write: claimed before the work begins, and touched only once the input is accepted."""

import json
import math
import os
import shutil
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout
from zarr.core.sync import sync

from rwf.config import Config
from rwf.data.table import Table
from rwf.errors import StoreError, listed
from rwf.store import reader
from rwf.store.arrays import is_url, store_at
from rwf.store.tree import Header, data_hash
from rwf.store.writer import StoreSink

_FREE = {"draws", "threads", "device", "scheduler", "chunk_size", "out", "resume", "overwrite", "method"}
"""Settings of `[run]` that may change when a run is resumed."""


class Destination:
    def __init__(self, location: str, resume: bool, overwrite: bool) -> None:
        self.location = location if is_url(location) else os.path.normpath(os.path.expanduser(location))
        self._resume, self._overwrite = resume, overwrite
        self._lock: FileLock | None = None
        self._stored: dict[str, Any] | None = None

    def __enter__(self) -> Self:
        try:
            self._claim()
            self._inspect()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            if self._lock.is_locked and os.name == "posix":
                Path(self._lock.lock_file).unlink(missing_ok=True)
            self._lock.release()

    @property
    def stored(self) -> dict[str, Any] | None:
        """The root attributes of the store that is being resumed."""
        return self._stored if self._resume else None

    @property
    def seed(self) -> int | None:
        return json.loads(self.stored["config"])["run"]["seed"] if self.stored else None

    def check_resumable(self, table: Table, config: Config, resolved: bool) -> None:
        """Until the config is `resolved`, a setting that is None may yet take the stored value."""
        if not self.stored:
            return
        old, differences = json.loads(self.stored["config"]), []
        if self.stored["data_hash"] != data_hash(table):
            differences.append("the data (its numbers, columns, rows or weights)")
        for section, settings in config.as_dict().items():
            for key, value in settings.items():
                free = key in _FREE if section == "run" else section == "data" and key != "standardize"
                was = old[section].get(key, value)
                if not free and (resolved or key in ("name", "seed", "chains")) and not _same(was, value):
                    differences.append(f"{section}.{key} ({_brief(was)} there, {_brief(value)} here)")
        if config.run.draws < max(self.stored["draws_done"]):
            differences.append(
                f"run.draws ({max(self.stored['draws_done']):,} are done, {config.run.draws:,} asked for)"
            )
        if differences:
            raise StoreError(
                f"Cannot resume {self.location}, because this run differs in {listed(differences, 6)}. "
                "Use the same data and settings, or start afresh with --overwrite or another --out."
            )

    def open(self, header: Header, chunk_size: int) -> StoreSink:
        self.check_resumable(header.table, header.config, resolved=True)
        done = self.stored["draws_done"] if self.stored else None
        if done and min(done):
            reader.open(self.location)  # so that a lost chunk is found now
        self.clear()
        return StoreSink(self.location, header, chunk_size, done)

    def clear(self) -> None:
        """Remove the store that is to be overwritten."""
        if self._stored is None or self._resume:
            return
        store = store_at(self.location, read_only=False)
        if is_url(self.location):
            sync(store.delete_dir(""))
            return
        # The root stays until the rest is gone, so that a kill leaves an empty store and not a stranger's folder.
        root = Path(self.location, "zarr.json")
        emptied = self._stored | {"complete": False, "draws_done": [0] * len(self._stored["draws_done"])}
        root.with_suffix(".partial").write_text(
            json.dumps({"zarr_format": 3, "node_type": "group", "attributes": emptied})
        )
        root.with_suffix(".partial").replace(root)
        for group in root.parent.glob("*/zarr.json"):
            shutil.rmtree(group.parent)
        root.unlink()

    def _claim(self) -> None:
        if is_url(self.location):
            return
        path = Path(self.location).resolve()
        self._lock = FileLock(path.with_name(f".{path.name}.lock"), thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise StoreError(
                f"Another run is writing to {self.location}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise StoreError(f"Cannot write to {self.location}: {error.strerror}. Choose another --out.") from None

    def _inspect(self) -> None:
        if is_url(self.location):
            vacant = sync(store_at(self.location, read_only=True).is_empty(""))
        else:
            path = Path(self.location)
            # A kill during the very first write leaves a folder with at most that file's temporary copy.
            begun = path.is_dir() and all(child.match("zarr.*partial") for child in path.iterdir())
            vacant = not os.path.lexists(path) or (begun and (self._resume or self._overwrite))
        if vacant:
            return
        try:
            self._stored = reader.read_attributes(self.location, any_version=True)
        except StoreError:
            raise StoreError(
                f"{self.location} exists and is not an rwf store, so it is left as it is. Choose another --out."
            ) from None
        if self._resume:
            reader.read_attributes(self.location)
        elif not self._overwrite:
            raise StoreError(f"{self.location} exists. Add --resume to go on with it, or --overwrite to replace it.")


def _same(old: Any, new: Any) -> bool:
    """Equal, but for the last digits that another processor may round otherwise."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    return (
        math.isclose(old, new, rel_tol=1e-9) if isinstance(old, float) and isinstance(new, float) else bool(old == new)
    )


def _brief(value: Any) -> str:
    text = "unset" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) < 40 else text[:37] + "..."
