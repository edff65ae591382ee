"""Where a store's files live: a folder, or anything that fsspec reaches. Every failure is an `OSError`."""

import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote

from rwf.errors import InputError, StoreError, masked

DRAFT, ARRIVING = ".replacement", ".arriving"
"""The folder within a store that holds its replacement: while that is written, and once it is whole."""
_PAUSES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
"""Seconds between tries at a file that another process holds."""
_HELD = {5, 32, 33}
"""The errors of Windows for such a file: access denied, sharing violation and lock violation."""
Result = TypeVar("Result")


class Files(Protocol):
    """Keys are paths below the store's root, joined by slashes."""

    leased: bool
    """Whether a writer's lock can lapse while the writer lives."""

    def check_lock(self) -> None:
        """Raises `StoreError` if the writer's has been lost."""

    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""

    def write(self, key: str, content: bytes) -> None:
        """A reader finds the old content or the new, never a part."""

    def remove(self, key: str) -> None:
        """A file, or a folder with all that it holds."""

    def children(self, key: str) -> list[str]:
        """The names in a folder."""

    def listing(self) -> set[str]:
        """Every file's key."""

    def stamp(self, key: str) -> object:
        """Changes when the file is written anew. None where that cannot be told."""


def is_url(location: str) -> bool:
    return "://" in location


def normalized(location: str | os.PathLike[str]) -> str:
    """A URL, or a path if the place is on this machine."""
    text = _without_file_scheme(location)
    if not text or "\0" in text:
        raise StoreError(f"{text!r} cannot name a store. Give a path such as draws.zarr.")
    return text.rstrip("/") if is_url(text) else os.path.normpath(os.path.expanduser(text))


def local_path(location: str | os.PathLike[str]) -> Path:
    if is_url(text := _without_file_scheme(location)):
        raise InputError(f"{text} is not on this machine, and only a store can be written to a URL. Give a path.")
    return Path(text).expanduser()


def _without_file_scheme(location: str | os.PathLike[str]) -> str:
    text = os.fsdecode(location)
    if scheme := re.match(r"file://(localhost(?=/))?(/(?=[a-z]:))?", text, re.IGNORECASE):
        return unquote(text[scheme.end() :], errors="surrogateescape")
    return text.removeprefix("local://")


def files_at(location: str | os.PathLike[str], guard: Callable[[], None] | None = None) -> Files:
    """At a URL, `guard` is called before each change."""
    place = normalized(location)
    return Remote(place, guard) if is_url(place) else Folder(place)


def draws_kept(location: str | os.PathLike[str]) -> int:
    """The draws of all chains that the latest run at a place has written; 0 if none. It imports nothing slow."""
    return sum(_latest_run(location).get("draws_done", ()))


def is_unfinished(location: str | os.PathLike[str]) -> bool:
    return not _latest_run(location).get("complete", True)


def _latest_run(location: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        files = files_at(location)
        draft = files.read(f"{DRAFT}/zarr.json")
        attributes: dict[str, Any] = json.loads(draft or files.read("zarr.json") or b"")["attributes"]
        return attributes | ({"complete": False} if draft else {})
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def patiently(action: Callable[[], Result]) -> Result:
    """On Windows a file cannot be replaced or removed while a reader or a virus scanner has it open, and vice versa."""
    for pause in _PAUSES:
        try:
            return action()
        except PermissionError as error:
            if os.name != "nt" and getattr(error, "winerror", None) not in _HELD:
                raise
        time.sleep(pause)
    return action()


class Folder:
    leased = False

    def __init__(self, path: str) -> None:
        self.root = Path(path).absolute()
        self._moving = os.path.isdir(self.root / ARRIVING)

    def check_lock(self) -> None:
        """It is held for as long as the process lives."""

    def read(self, key: str) -> bytes | None:
        try:
            return patiently(self._found(key).read_bytes)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
            patiently(lambda: partial.replace(path))
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def remove(self, key: str) -> None:
        if self._is_folder(path := self.root / key):
            patiently(lambda: shutil.rmtree(path))
        else:
            patiently(lambda: path.unlink(missing_ok=True))

    def children(self, key: str) -> list[str]:
        # What a link within the store points to is not the store's to remove.
        return os.listdir(self.root / key) if not key or self._is_folder(self.root / key) else []

    def listing(self) -> set[str]:
        found: set[str] = set()
        for folder, _, names in os.walk(self.root, followlinks=True):
            parts = Path(folder).relative_to(self.root).parts
            found |= {"/".join([*parts, name]).removeprefix(f"{ARRIVING}/") for name in names}
        return found

    def stamp(self, key: str) -> object:
        try:
            return self._found(key).stat().st_mtime_ns
        except OSError:
            return None

    def _found(self, key: str) -> Path:
        """A replacement that is whole counts, even if a kill left parts of it short of their place."""
        waits = self._moving and (self.root / ARRIVING / key.partition("/")[0]).exists()
        return self.root / ARRIVING / key if waits else self.root / key

    @staticmethod
    def _is_folder(path: Path) -> bool:
        return path.is_dir() and not path.is_symlink()


class Remote:
    leased = True

    def __init__(self, url: str, guard: Callable[[], None] | None = None) -> None:
        self._guard, self._url = guard, url
        try:
            import fsspec

            try:
                self._system, self._root = fsspec.url_to_fs(url, use_listings_cache=False)
            except TypeError:  # SFTP keeps no listings, and hands every option on to an SSH client, which refuses it
                self._system, self._root = fsspec.url_to_fs(url)
        except ImportError as error:
            raise StoreError(
                f"Cannot reach {url}: {error}. Install fsspec and its driver for this kind of URL, such as s3fs."
            ) from None
        except Exception as error:
            raise StoreError(f"Cannot reach {url}: {error}. Check the URL.") from None

    def read(self, key: str) -> bytes | None:
        content: bytes | None = self._call("cat_file", key, absent=None)
        return content

    def write(self, key: str, content: bytes, exclusive: bool = False) -> None:
        """With `exclusive`, raises `FileExistsError` in place of replacing a file."""
        options = {"mode": "create"} if exclusive else {}
        try:
            self._change("pipe_file", key, content, **options)
        except FileNotFoundError:
            if self._system.async_impl:  # an object store has no folders: its bucket is missing
                raise
            self._call("makedirs", key.rpartition("/")[0], exist_ok=True)
            self._change("pipe_file", key, content, **options)

    def remove(self, key: str) -> None:
        # File by file, because `rm` would read brackets and stars in the URL as a pattern.
        for path in self._call("find", key, absent=[]):
            self._change("rm_file", self._key_of(path), absent=None)

    def children(self, key: str) -> list[str]:
        paths = self._call("ls", key, detail=False, absent=[])
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def listing(self) -> set[str]:
        return {self._key_of(path) for path in self._call("find", "", absent=[])}

    def stamp(self, key: str) -> object:
        try:
            return self._call("modified", key)
        except OSError:  # the file is gone, or the driver keeps no times
            return None

    def check_lock(self) -> None:
        if self._guard:
            self._guard()

    def _change(self, method: str, key: str, *arguments: Any, **options: Any) -> None:
        self.check_lock()
        self._call(method, key, *arguments, **options)

    def _key_of(self, path: str) -> str:
        return path.removeprefix(self._root).lstrip("/")

    def _call(self, method: str, key: str, *arguments: Any, absent: Any = ..., **options: Any) -> Any:
        try:
            return getattr(self._system, method)(f"{self._root}/{key}".rstrip("/"), *arguments, **options)
        except Exception as error:  # each driver has errors of its own, for credentials and connections
            if isinstance(error, FileNotFoundError) and absent is not ...:
                return absent
            kind = next((kind for kind in (FileNotFoundError, FileExistsError) if isinstance(error, kind)), OSError)
            raise kind(self._reason(error)) from None

    def _reason(self, error: Exception) -> str:
        """A driver may echo the URL without its scheme, where a password would not be known for one."""
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        login, shown = (url.partition("://")[2].partition("/")[0] for url in (self._url, masked(self._url)))
        return reason.replace(login, shown)
