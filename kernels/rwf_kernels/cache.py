"""Compiled kernels on disk: one checksummed file each, written atomically, in a folder private to the user.

numba's own cache keys on a source file, so it goes stale when a function that the kernel calls is edited. It also
shares an index between processes without a lock, and runs a damaged file. This one has none of those faults.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from rwf_kernels.linking import digest_of

compile_listeners: list[Callable[[str], None]] = []
"""Each is called with a kernel's name just before it is compiled."""


def cache_folder() -> Path | None:
    """In `RWF_CACHE_DIR`, or else the user's cache folder, or else the temporary one. None if none will do."""
    if chosen := os.environ.get("RWF_CACHE_DIR"):
        return _private(Path(chosen, "kernels"))
    with contextlib.suppress(OSError, RuntimeError):  # a user may have no home
        usual = Path(platformdirs.user_cache_dir("rwf"), "kernels")
        if usual.is_absolute() and _private(usual) and os.access(usual, os.W_OK):
            return usual
    with contextlib.suppress(OSError):
        spare = Path(tempfile.gettempdir(), f"rwf-kernels-{os.geteuid() if hasattr(os, 'geteuid') else ''}")
        return None if spare.is_symlink() else _private(spare)
    return None


def _private(folder: Path) -> Path | None:
    """None if the folder cannot be made, or someone else could put code in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        return None
    return folder


class KernelCache:
    """The cache of one dispatcher, as numba calls it. With no `digest`, nothing is kept."""

    cache_path = None

    def __init__(self, name: str, digest: str | None) -> None:
        self._name, self._digest = name, digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (path := self._path(signature, context.codegen())) and (payload := _read_checked(path)):
            rtsys.initialize(context)
            with contextlib.suppress(ImportError, AttributeError):  # it names a class that has since moved
                return CompileResult._rebuild(context, *pickle.loads(payload))
        for listener in compile_listeners:
            listener(self._name)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path is None or result.library.has_dynamic_globals:
            return
        payload = dumps(result._reduce())
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if self._digest is None or (folder := cache_folder()) is None:
            return None
        fields = [_fields(argument) for argument in signature]
        tools = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple())
        return folder / f"{self._name}-{digest_of(f'{self._digest}{signature}{fields}{tools}')}.kernel"


def _fields(argument: Any) -> list[Any]:
    """A named tuple's type prints without its field names, and their order is part of the code."""
    return [getattr(argument, "fields", None), *map(_fields, getattr(argument, "types", ()))]


def _read_checked(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None
