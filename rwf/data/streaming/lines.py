"""The lines of a file or a pipe, as they arrive."""

import io
import queue
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path

from rwf.data.content import UNPACKING_ERRORS, Decoder, locate, unpacker
from rwf.data.formats import BINARY, TEXT, format_of
from rwf.errors import InputError

_BLOCK = 2**18
_LONGEST_LINE = 2**24
_LULL = 0.25
"""Seconds without input after which the caller gets a turn."""


class NotLines(Exception):
    """A file is in a format that has to be read whole."""


def arriving_lines(path: str, encoding: str | None, notes: list[str], mend: str) -> Generator[list[str], None, None]:
    """Lists of whole lines. An empty list says that a pipe has nothing new yet. `mend` is for a failed read."""
    file = locate(path)
    decoder, newlines, begun = None, io.IncrementalNewlineDecoder(None, translate=True), ""
    for block in _blocks(file, path, mend):
        if not block:
            yield []
            continue
        if is_first := decoder is None:
            _require_lines(format_of(block, BINARY), file)
        decoder = decoder or Decoder(block[:4096], encoding, notes)
        text = decoder.decode(block)
        if is_first:
            _require_lines(format_of(text.encode() or block, TEXT), file)
        *lines, begun = (begun + newlines.decode(text.removeprefix("\ufeff") if is_first else text)).split("\n")
        if len(begun) > _LONGEST_LINE:
            begun = "(an endless line)"
        if lines:
            yield [line + "\n" for line in lines]
    if decoder and (begun := begun + newlines.decode(decoder.decode(b"", final=True), final=True)):
        yield io.StringIO(begun.removeprefix("\ufeff")).readlines()


def _require_lines(other_format: object, file: Path | None) -> None:
    if other_format and file and file.is_file():
        raise NotLines
    if other_format:
        raise InputError("A pipe must carry lines of text, such as CSV. For another format, give a file's path.")


def _blocks(file: Path | None, path: str, mend: str) -> Iterator[bytes]:
    """A thread does the waiting, so that a quiet pipe holds up neither a checkpoint nor Ctrl-C."""
    arrived: queue.Queue[bytes | Exception | None] = queue.Queue(maxsize=2)
    abandoned = threading.Event()

    def hand_over(item: bytes | Exception | None) -> bool:
        while not abandoned.is_set():
            with suppress(queue.Full):
                arrived.put(item, timeout=_LULL)
                return True
        return False

    def read() -> None:
        try:
            with open(file or sys.stdin.fileno(), "rb", closefd=file is not None) as packed:
                source = unpack(packed) if (unpack := unpacker(packed.peek(10))) else packed
                while (block := source.read1(_BLOCK)) and hand_over(block):
                    pass
            hand_over(None)
        except (*UNPACKING_ERRORS, ValueError) as error:
            hand_over(error)

    threading.Thread(target=read, name="rwf-input", daemon=True).start()
    is_pipe = file is None or not file.is_file()
    try:
        while True:
            try:
                item = arrived.get(timeout=_LULL if is_pipe else None)
            except queue.Empty:
                item = b""
            if item is None:
                return
            if isinstance(item, Exception):
                cause = getattr(item, "strerror", None) or item
                raise InputError(f"Cannot read {path}: {cause}. {mend}")
            yield item
    finally:
        abandoned.set()
