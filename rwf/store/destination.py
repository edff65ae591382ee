"""Where a run will write: claimed before the work begins, and touched only once the input is accepted."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatch
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import xarray as xr

from rwf.errors import RwfWarning, StoreError
from rwf.store import reader, replacement
from rwf.store.annotations import annotate
from rwf.store.encoding import METADATA, as_bytes, group_document
from rwf.store.files import DRAFT, Folder, files_at, is_url, normalized
from rwf.store.hierarchy import Hierarchy
from rwf.store.lock import locked
from rwf.store.tree import Header
from rwf.store.writer import StoreSink


class Destination:
    """On a local disk, what replaces a store or its `answers` is written as a draft, until `publish`."""

    def __init__(
        self, location: str, resume: bool, overwrite: bool, resumable: bool = True, answers: bool = False
    ) -> None:
        self.location = normalized(location)
        self.files = files_at(self.location)
        self.draft: Folder | None = None
        self._resume, self._overwrite, self._resumable, self._answers = resume, overwrite, resumable, answers
        self._path = Path(self.location).absolute()
        self._stored: dict[str, Any] | None = None
        self._checkpoints: Hierarchy | None = None

    def __fspath__(self) -> str:
        return self.location

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            guard = stack.enter_context(locked(self.location))
            with self.reporting():
                local = not is_url(self.location)
                if local and (self._resume or self._overwrite):
                    replacement.finish_move(self._path)
                self.files = files_at(self.location, guard)
                self._inspect()
                if local:
                    self._choose_draft()
            if self.stored:
                config = reader.read_root(self.location, files=self.files)["attributes"]["config"]
                if "run" not in json.loads(config):
                    raise StoreError(f"{self.location} holds another sampler's draws, so it cannot be resumed.")
            self._held = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._held:
            if self.draft and not self._resumable:
                self.clear()

    @property
    def stored(self) -> dict[str, Any] | None:
        """The root attributes of the store that is being resumed."""
        return self._stored if self._resume else None

    @property
    def inherited(self) -> dict[str, Any]:
        """The settings of `[run]` that a resumed run takes from its store, unless it gives them."""
        run = json.loads(self.stored["config"])["run"] if self.stored else {}
        return {key: run[key] for key in ("seed", "draws") if key in run}

    def open(self, header: Header, chunk_size: int) -> StoreSink:
        """When resuming, the caller has seen to it that the data and the settings are the store's."""
        if not (self.stored and any(self.stored["draws_done"])):
            self.clear()
            return StoreSink(self.files, self.location, header, chunk_size, None)
        reader.verify(self.location, self.files)
        if json.dumps({"rwf": version("rwf")})[1:-1] not in self.stored.get("versions", ""):
            message = f"Another version of rwf began {self.location}, so the draws may differ from an unbroken run's."
            warnings.warn(message, RwfWarning, stacklevel=4)
        with self.reporting():
            for key in self.files.listing():
                if fnmatch(key, "*.????????????????????????????????.partial"):  # what a kill left half written
                    self.files.remove(key)
        return StoreSink(self.files, self.location, header, chunk_size, self.stored["draws_done"])

    def clear(self) -> None:
        """Make room for a new store. Other files in its folder stay."""
        with self.reporting():
            if self.draft:
                replacement.discard(self.draft.root)
                replacement.finish_move(self._path)
            elif self._stored is not None:
                self._empty(self._stored)

    def publish(self, write_answers: Callable[[Path], None] | None = None) -> None:
        """Put a draft that is whole in its place, with the answers that are written to the folder that is given."""
        if write_answers:
            write_answers(self.draft.root if self.draft else self._path.parent)
        if self.draft:
            with self.reporting():
                replacement.publish(self._path)
            self.draft.root, self.draft = self._path, None  # a tree that is open on the draft follows it

    def annotate(self, tree: xr.DataTree) -> None:
        """Give the new store the tree's names and the like."""
        with self.reporting():
            annotate(self.files, self.location, tree.attrs)

    def checkpoint(self, tree: xr.DataTree) -> None:
        """Make the store hold this small tree in place of the last. A kill leaves the attributes of one of them."""
        with self.reporting("Its last checkpoint is safe. Make room or mend the permissions, then add --resume."):
            if self._checkpoints is None:
                if not self.stored:
                    self.clear()
                self._checkpoints = Hierarchy.new(self.files)
                if self.stored:
                    self._checkpoints.members = reader.members_of(reader.read_root(self.location), self.location)
                    self._checkpoints.run_id = self.stored.get("run_id", self._checkpoints.run_id)
            self._checkpoints.replace(tree)
        self.publish()

    def _empty(self, stored: dict[str, Any]) -> None:
        """The root stays, and a group's document goes last, so that what a kill leaves is still known as a store's."""
        files, emptied = self.files, stored | {"complete": False, "draws_done": [0]}
        emptied.pop("run_id", None)  # readers that have the store open see by this that it has gone
        files.write(METADATA, as_bytes(group_document(emptied, {})))
        for group in files.children(""):
            if replacement.is_scratch(group) or files.read(f"{group}/{METADATA}") is not None:
                for member in set(files.children(group)) - {METADATA}:
                    files.remove(f"{group}/{member}")
                files.remove(group)

    def _choose_draft(self) -> None:
        draft, interrupted = Folder(str(self._path / DRAFT)), None
        if self._resume:
            with suppress(StoreError):
                interrupted = reader.read_root(self.location, files=draft)["attributes"]
        if interrupted and not interrupted["data_hash"].startswith("stream:"):  # a stream's is of one checkpoint
            self._stored = interrupted
        elif self.stored:
            return
        answered = self._answers and replacement.answers_in(self._path.parent)
        if self._stored or answered or draft.root.exists():
            self.files = self.draft = draft

    def _inspect(self) -> None:
        if is_url(self.location):
            if not self.files.children(""):
                return
        elif not os.path.lexists(self.location):
            return
        elif os.path.isdir(self.location) and all(map(replacement.is_scratch, self.files.children(""))):
            if self._resume or self._overwrite:
                return
            raise StoreError(f"{self.location} exists, as an empty folder. Add --overwrite to use it.")
        try:
            self._stored = reader.read_root(self.location, any_version=True)["attributes"]
        except StoreError as error:
            if self._resume and self.files.read(METADATA) is not None:
                raise
            raise StoreError(
                f"{self.location} exists and is not an rwf store, so it is left as it is. Choose another --out."
            ) from error
        if not (self._resume or self._overwrite):
            going_on = "--resume to go on with it, or " * self._resumable
            raise StoreError(f"{self.location} exists. Add {going_on}--overwrite to replace it.")

    @contextmanager
    def reporting(self, mend: str = "Make room, mend the permissions or choose another --out.") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"Cannot write to {self.location}: {error.strerror or error}. {mend}") from None
