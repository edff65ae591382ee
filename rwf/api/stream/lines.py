"""The lines of a file or a pipe, as they arrive."""

import bz2
import codecs
import gzip
import io
import lzma
import queue
import re
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rwf.data.content import fetch
from rwf.errors import InputError

_BLOCK = 2**18
_LONGEST_LINE = 2**24
_LULL = 0.25
"""Seconds without input after which the caller gets a turn."""
_PACKINGS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_NOT_LINES = re.compile(rb'\x93NUMPY|PAR1|PK\x03\x04|\s*(?:\{\s*"|\[\s*[{\[]|<)|(?i:(?:%.*\s+|\s)*@relation)|[^\0]*\0')
_WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class NotLines(Exception):
    """A file is in a format that has to be read whole."""


def arriving_lines(path: str, encoding: str | None) -> Iterator[list[str]]:
    """Lists of whole lines, without their ends. An empty list says that a pipe has nothing new yet."""
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("Nothing is piped to standard input. Pipe rows in, or give a file's path.")
    if path != "-" and (Path(path).expanduser().is_dir() or not Path(path).expanduser().exists()):
        fetch(path)  # which says what is wrong
    decoder, begun = None, ""
    for block in _blocks(path):
        if not block:
            yield []
            continue
        decoder = decoder or _decoder(path, block, encoding)
        *lines, begun = (begun + decoder.decode(block)).split("\n")
        if len(begun) > _LONGEST_LINE:
            begun = "(an endless line)"
        if lines:
            yield lines
    if decoder and (begun := begun + decoder.decode(b"", final=True)):
        yield begun.splitlines()


def _decoder(path: str, start: bytes, encoding: str | None) -> io.IncrementalNewlineDecoder:
    if encoding is None and start.startswith(_WIDE):
        encoding = "utf-32" if start.startswith(codecs.BOM_UTF32_LE) else "utf-16"
    elif encoding is None:
        if _NOT_LINES.match(start[:64] if b"\0" in start else start):
            if path != "-" and Path(path).expanduser().is_file():
                raise NotLines
            raise InputError("A pipe must carry lines of text, such as CSV. For another format, give a file's path.")
        encoding = "cp1252"
        with suppress(UnicodeDecodeError):
            codecs.getincrementaldecoder("utf-8")().decode(start.partition(b"\n")[0])
            encoding = "utf-8-sig"
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)


def _blocks(path: str) -> Iterator[bytes]:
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
            with open(
                sys.stdin.fileno() if path == "-" else Path(path).expanduser(), "rb", closefd=path != "-"
            ) as file:
                unpack = next((unpack for magic, unpack in _PACKINGS.items() if re.match(magic, file.peek(10))), None)
                source = unpack(file) if unpack else file
                while (block := source.read1(_BLOCK)) and hand_over(block):
                    pass
            hand_over(None)
        except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
            hand_over(error)

    threading.Thread(target=read, name="rwf-input", daemon=True).start()
    is_pipe = path == "-" or not Path(path).expanduser().is_file()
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
                raise InputError(f"Cannot read {path}: {cause}. The rows so far are kept; mend it and add --resume.")
            yield item
    finally:
        abandoned.set()
