"""Which inputs can be read in parts, whether they are long enough to need it, and their parts."""

import hashlib
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import pyarrow as pa

from rwf.data.content import UNPACKING_ERRORS, Decoder, unpacker
from rwf.data.formats import BINARY, TEXT, format_of
from rwf.data.objects import is_lazy_frame, pandas_frame
from rwf.data.parquet import Parts, holds_parquet, is_parquet
from rwf.data.parts.text import copy_text
from rwf.data.settings import DataSettings
from rwf.errors import InputError
from rwf.limits import fits_in_memory

LONG_ROWS = 500_000
"""Past so many rows, passes over them are quicker than a label for every row and draw."""
LONG_FILE_ROWS = 2_000_000
"""One file is held in memory for longer, as it always was, since only that path answers every question."""
_SHORT_BYTES = 2**22
_CELL_BYTES = 8
"""Of text, for an estimate of its columns."""
_FRAME_PART_ROWS = 2**18


@dataclass(frozen=True)
class Source:
    data: Any
    kind: Literal["file", "folder", "text", "polars", "dask", "frame"]
    rows: int
    """Of text, its lines."""
    width: int
    parts: Parts | None = None

    @classmethod
    def of(cls, data: Any, settings: DataSettings, client: Any = None) -> Self | None:
        """None for what is always read whole. A Dask frame is computed by the `client`, if there is one."""
        if isinstance(data, str):
            return None if data == "-" else cls._of_path(Path(data).expanduser(), settings)
        if is_lazy_frame(data) and hasattr(data, "collect_schema"):
            import polars  # it came with the frame

            rows = data.select(polars.len()).collect(engine="streaming").item()
            return cls(data, "polars", rows, len(data.collect_schema()))
        if is_lazy_frame(data):
            return cls(data, "dask", int(data.shape[0].compute(scheduler=client)), len(data.columns))
        frame = pandas_frame(data) if settings.in_memory is False and hasattr(data, "columns") else None
        return None if frame is None else cls(frame, "frame", *frame.shape)

    @classmethod
    def _of_path(cls, path: Path, settings: DataSettings) -> Self | None:
        with suppress(*UNPACKING_ERRORS):  # the reader of whole tables explains these
            if holds_parquet(path) if path.is_dir() else path.is_file() and is_parquet(path):
                if path.is_file() and settings.in_memory is None and not _may_be_long(path):
                    return None
                parts = Parts.at(path)
                return cls(path, "folder" if path.is_dir() else "file", parts.rows, parts.width, parts)
            if path.is_file() and (settings.in_memory is False or path.stat().st_size > _SHORT_BYTES):
                lines, size = _measured_text(path, settings)
                return cls(path, "text", lines, max(1, size // (lines * _CELL_BYTES))) if lines else None
        return None

    @property
    def is_one_file(self) -> bool:
        return self.kind in ("file", "text")

    @property
    def fits(self) -> bool:
        return fits_in_memory(self.rows, self.width)

    @property
    def is_long(self) -> bool:
        return self.rows > (LONG_FILE_ROWS if self.is_one_file else LONG_ROWS) or not self.fits

    def in_parts(self, settings: DataSettings, folder: Path, client: Any, advance: Callable[[int], None]) -> Parts:
        """What is not Parquet is copied to `folder`. So a query is run once, and its rows keep one order."""
        if self.parts:
            return self.parts
        try:
            if self.kind == "text":
                return copy_text(self.data.absolute(), settings, folder, advance)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            self._copy_frame(folder.absolute(), client)
        except OSError as error:
            raise InputError(
                f"Cannot copy the table to {folder}: {error.strerror or error}. Make room, or give another --out."
            ) from None
        if (parts := Parts.at(folder)).rows != self.rows:
            raise InputError(
                f"The frame has {self.rows:,} rows, but {parts.rows:,} arrived in {folder}. Give a frame that stays "
                "the same, and an --out that every Dask worker can see."
            )
        digest = hashlib.sha256()
        for path in sorted(folder.glob("*.parquet")):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return replace(parts, fingerprint=digest.hexdigest())

    def _copy_frame(self, folder: Path, client: Any) -> None:
        if self.kind == "polars":
            self.data.sink_parquet(folder / "0.parquet", compression="snappy", row_group_size=_FRAME_PART_ROWS)
        elif self.kind == "dask":  # an index without a name starts afresh in each partition, and says nothing
            keywords = {"write_index": self.data.index.name is not None, "compute_kwargs": {"scheduler": client}}
            self.data.to_parquet(folder, name_function="{:07}.parquet".format, **keywords)
        else:
            try:
                self.data.rename(columns=str).to_parquet(folder / "0.parquet", row_group_size=_FRAME_PART_ROWS)
            except (pa.ArrowException, ValueError) as error:
                raise InputError(f"The frame cannot be saved in parts: {error}. Leave out data.in_memory.") from None


def _may_be_long(file: Path) -> bool:
    """A short file, or one that is no sound Parquet, is left to the reader of whole tables."""
    try:
        metadata = pa.parquet.read_metadata(file)
    except pa.ArrowException:
        return False
    return bool(metadata.num_rows > LONG_FILE_ROWS or file.stat().st_size > _SHORT_BYTES)


def _measured_text(path: Path, settings: DataSettings) -> tuple[int, int]:
    """Its lines and its bytes, once unpacked. No lines if it is not delimited text."""
    lines = size = 0
    with path.open("rb") as packed:
        file = unpack(packed) if (unpack := unpacker(packed.peek(10))) else packed
        while block := file.read(2**22):
            if not size:
                start = block[: 2**18]
                if format_of(start, BINARY) or format_of(
                    Decoder(start, settings.encoding, []).decode(start).encode(), TEXT
                ):
                    return 0, 0
            lines, size = lines + (block.count(b"\n") or block.count(b"\r")), size + len(block)
    return max(lines, 1), size
