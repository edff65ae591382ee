"""The bytes of a file or of standard input: unpacked, and as UTF-8 where they are text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import IO, Any

from rwf.data.notes import Doubt
from rwf.errors import InputError, listed
from rwf.limits import require_memory

Content = Path | bytes
"""A plain file stays on disk, so that a large one is never held whole."""

UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)

_BLOCK = 2**24
_GUESSED_ENCODING = (
    "The file is not UTF-8, so it was read as Western European (cp1252). "
    "If its text looks wrong, use --set data.encoding=NAME."
)
_WRONG_ENCODING = Doubt(
    "The file is not UTF-8, and its text does not look Western European (cp1252), as which it was read. Name its "
    "encoding, such as cp949 (Korean), gbk, shift_jis or cp1251 (Cyrillic), with --set data.encoding=NAME."
)
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f\xa0…–—]{3}|\ufffd|ƒ.ƒ|(?:[¡-¿][@-~]){2}")
"""Western words have their accents one or two at a time. Shift JIS and Big5 pair a sign with a plain letter."""
_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def stream(content: Content) -> IO[bytes]:
    return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)


def head(content: Content, size: int) -> bytes:
    with stream(content) as file:
        return file.read(size)


def lines_of(content: Content) -> Iterator[str]:
    with io.TextIOWrapper(stream(content), encoding="utf-8-sig") as file:
        yield from file


def fetch(path: str) -> Content:
    """What a local path, or "-" for standard input, holds once unpacked."""
    content = _content(locate(path))
    start = head(content, 10)
    if start.startswith(b"PK\x03\x04"):
        return _unzipped(content, path)
    if unpack := unpacker(start):
        try:
            with stream(content) as packed, unpack(packed) as file:
                return read_all(file)
        except UNPACKING_ERRORS as error:
            raise InputError(f"{path} is damaged or cut short ({error}). Copy or compress it again.") from None
    return content


def unpacker(start: bytes) -> Callable[[IO[bytes]], Any] | None:
    return next((unpack for magic, unpack in _PACKINGS.items() if re.match(magic, start)), None)


def as_utf8(content: Content, encoding: str | None, notes: list[str]) -> Content:
    """The same text in UTF-8."""
    decoder = Decoder(head(content, 4096), encoding, notes)
    if decoder.encoding is None and _is_utf8(content):
        return content
    with stream(content) as file:
        return decoder.decode(read_all(file), final=True).encode()


class Decoder:
    """Bytes into text, block by block. A code page is a guess, but one that can change only letters, never numbers."""

    def __init__(self, start: bytes, encoding: str | None, notes: list[str]) -> None:
        self.encoding, self._notes, self._begun = encoding or _unicode_encoding(start), notes, b""
        if self.encoding is None and len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 20:
            raise InputError("The file is not a table that rwf can read. Save it as CSV, xlsx or Parquet.")
        self._known = codecs.getincrementaldecoder(self.encoding or "utf-8")()

    def decode(self, block: bytes, *, final: bool = False) -> str:
        if self.encoding is not None:
            try:
                return self._known.decode(block, final)
            except UnicodeError as error:
                raise InputError(
                    f"The file is not valid {self.encoding} ({error}). Name its encoding with --set data.encoding=NAME."
                ) from None
        block = self._begun + block
        end = len(block) if final or len(block) > _BLOCK else max(block.rfind(b"\n"), block.rfind(b"\r")) + 1
        block, self._begun = block[:end], block[end:]
        with suppress(UnicodeDecodeError):
            return block.decode()
        text = "".join(map(_decode_line, block.splitlines(keepends=True)))
        if (note := guessed_encoding(text)) not in self._notes:
            self._notes.append(note)
        return text


def guessed_encoding(text: str) -> str:
    """What to say of a text that was taken for cp1252."""
    return _WRONG_ENCODING if _OTHER_SCRIPT.search(text) else _GUESSED_ENCODING


def count_lines(content: Content) -> int:
    """Without the blank ones at the end."""
    ends = after_last = 0
    with stream(content) as file:
        while block := file.read(_BLOCK):
            mark = b"\n" if b"\n" in block else b"\r"
            ends, after_last = ends + block.count(mark), block.count(mark, len(block.rstrip()))
    return ends - after_last + 1


def locate(path: str) -> Path | None:
    """A file or a named pipe that exists; None for standard input."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a table in, or give a file's path.")
        return None
    if re.match(r"[a-zA-Z][a-zA-Z0-9+]+://", path):
        raise InputError(f"{path} is a URL, and rwf reads only local files. Download it, and give the file's path.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{path or '.'} is a folder. Give the path of a file.")
    if not file.exists():
        neighbours = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        close = get_close_matches(file.name, neighbours, n=1, cutoff=0.75)
        mend = f"; did you mean {file.with_name(close[0])}?" if close else ". Check the path."
        raise InputError(f"There is no file {path}{mend}")
    return file


def _content(file: Path | None) -> Content:
    if file is None:
        return read_all(sys.stdin.buffer) if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()
    if file.is_file():
        return file
    with file.open("rb") as pipe:
        return read_all(pipe)


def _unzipped(content: Content, path: str) -> Content:
    """The only file of a zip archive. A workbook is one too, and stays as it is."""
    try:
        with stream(content) as packed, zipfile.ZipFile(packed) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
                return content
            if len(names) == 1:
                with archive.open(names[0]) as file:
                    return read_all(file)
    except (zipfile.BadZipFile, RuntimeError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} is damaged, cut short or locked ({error}). Copy or save it again.") from None
    raise InputError(
        f"{path} is an archive of {listed(names, most=4)}. Unpack the table, or save it as CSV, xlsx or Parquet."
    )


def read_all(file: IO[bytes]) -> bytes:
    whole = io.BytesIO()
    while block := file.read(_BLOCK):
        whole.write(block)
        require_memory(whole.tell(), "The rest of the input", "Use a sample of the rows, or a plain file.")
    return whole.getvalue()


def _unicode_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in digits and separators, whose other byte is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: Content) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with stream(content) as file:
            while block := file.read(2**20):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
