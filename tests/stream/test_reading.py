import gzip

import numpy as np
import pytest

import rwf
from engines.conjugate.oracle import GRID_LOSS, grid

ROWS = grid(300, 0).round(4)
LINES = [f"{a},{b}" for a, b in ROWS]
TEXT = "\n".join(["a,b", *LINES, ""])


def read(path, content, new_rows=False, **keywords):
    """The answered rows, their probabilities, and the skipped ones."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    parts = []
    with rwf.Stream(loss=GRID_LOSS, seed=1, **keywords) as stream:
        stream.read(path, parts.append, new_rows=new_rows)
    rows, chances = ([value for part in parts for value in getattr(part, name)] for name in ("rows", "probabilities"))
    return rows, chances, {row: reason for part in parts for row, reason in part.skipped.items()}


@pytest.fixture(scope="module")
def expected():
    return rwf.Stream(loss=GRID_LOSS, seed=1).partial_fit(ROWS).latest.probabilities.tolist()


FORMATS = {
    "csv": TEXT,
    "no header or last newline": "\n".join(LINES),
    "windows": ("\ufeff" + TEXT.replace("\n", "\r\n")).encode(),
    "utf-16": TEXT.encode("utf-16"),
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace(",", "  "),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "gzip": gzip.compress(TEXT.encode()),
    "text column": "name,a,b\n" + "".join(f'"x, {row % 3}",{line}\n' for row, line in enumerate(LINES)),
    "row names": '"","a","b"\n' + "".join(f'"{row + 1}",{line}\n' for row, line in enumerate(LINES)),
    "joined files": "\n".join(["a,b", *LINES[:250], "", "a,b", *LINES[250:]]),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_rows(name, expected, tmp_path):
    assert read(tmp_path / "rows.txt", FORMATS[name]) == (list(range(300)), expected, {})


def test_a_binary_file_is_read_whole(expected, tmp_path):
    np.save(path := tmp_path / "rows.npy", ROWS)
    assert read(path, path.read_bytes())[1] == expected


@pytest.mark.parametrize("place", [0, 3, 280])
@pytest.mark.parametrize("line", ["1.5", "1,2,3", "oops,1", ",", '"1,2', "nan,1", "1e999,0", "1_0,2", "\0\0,1"])
def test_a_malformed_line_is_reported_and_skipped(line, place, expected, tmp_path):
    _, chances, skipped = read(tmp_path / "rows.csv", "\n".join(["a,b", *LINES[:place], line, *LINES[place:]]))
    assert (chances, list(skipped)) == (expected, [place])


@pytest.mark.parametrize("rest", [["a,b", *LINES], ["a,b", *LINES[120:]], LINES[120:]], ids=["all", "rest", "bare"])
def test_a_resumed_stream_takes_only_what_is_new(rest, expected, tmp_path):
    path, out = tmp_path / "rows.csv", tmp_path / "s.zarr"
    read(path, "\n".join(["a,b", *LINES[:120]]), out=out)
    assert read(path, "\n".join(rest), out=out, resume=True)[:2] == (list(range(120, 300)), expected[120:])
    assert read(path, "\n".join(rest), out=out, resume=True)[0] == []


def test_an_input_that_was_edited_is_refused_unless_it_is_new(tmp_path):
    path, out, edited = tmp_path / "rows.csv", tmp_path / "s.zarr", TEXT.replace(LINES[200], "0.1,0.1")
    read(path, TEXT, out=out)
    with pytest.raises(rwf.InputError, match="does not repeat them all"):
        read(path, edited, out=out, resume=True)
    assert read(path, edited, new_rows=True, out=out, resume=True)[0] == list(range(300, 600))


@pytest.mark.parametrize("content", ["", "a,b\n", "a,b\nx,y\nz,w\n", gzip.compress(TEXT.encode())[:-400]])
def test_an_input_without_sound_rows_is_refused(content, tmp_path):
    with pytest.raises(rwf.InputError):
        read(tmp_path / "rows.csv", content)


def test_a_stream_is_saved_only_once_it_has_a_row(tmp_path):
    with rwf.Stream(loss=GRID_LOSS, seed=1, out=tmp_path / "s.zarr") as stream:
        assert not stream.is_saved
        assert stream.partial_fit(ROWS).is_saved
