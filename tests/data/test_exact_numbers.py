"""Floats of all magnitudes and 64-bit integers come out of every format as they went in."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import io as scipy_io

from rwf.data import DataSettings, read_table
from rwf.summary.typed import typed


def floats(seed, rows, largest=308):
    """Columns with 1, 4 and 17 digits at any power of ten, and with 4 digits near 1, as in 1.234."""
    random = np.random.default_rng(seed)

    def drawn(digits, power):
        parts = zip(random.uniform(1, 9.4, rows), random.integers(-power, power, rows), strict=True)
        return [float(f"{size:.{digits - 1}f}e{power}") for size, power in parts] * random.choice([-1, 1], rows)

    columns = [drawn(digits, power) for digits in (1, 4, 17) for power in (largest, 20)]
    return np.column_stack([*columns, drawn(4, 3)])


def lines(frame, delimiter, first=None):
    rows = (delimiter.join("" if cell is None else repr(cell) for cell in row) for row in cells(frame))
    return "\n".join([delimiter.join(frame) if first is None else first, *rows]) + "\n"


def cells(frame):
    return zip(*(frame[name].tolist() for name in frame), strict=True)


def write_arff(frame, path):
    text = lines(frame, ",", "@relation r\n" + "".join(f"@attribute {name} numeric\n" for name in frame) + "@data")
    path.write_text(text.replace("\n,", "\n?,"))


def write_xlsx(frame, path):
    """openpyxl writes 16 digits, so each cell holds its own place until the number is put there."""
    numbers = frame.to_numpy().ravel().tolist()
    pd.DataFrame(np.arange(frame.size).reshape(frame.shape), columns=frame.columns).to_excel(
        draft := path.with_suffix(".xlsx"), index=False, engine="openpyxl"
    )
    with zipfile.ZipFile(draft) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            target.writestr(name, re.sub(r'(?<=t="n"><v>)\d+', lambda at: repr(numbers[int(at[0])]), text))


def write_xls(frame, path):
    sheet = (book := pytest.importorskip("xlwt").Workbook()).add_sheet("data")
    for row, values in enumerate([list(frame), *cells(frame)]):
        for place, value in enumerate(values):
            sheet.write(row, place, value)
    book.save(path)


def write_ods(frame, path):
    pytest.importorskip("odf")
    with path.open("wb") as file:
        frame.to_excel(file, index=False, engine="odf")


def write_with(save):
    def write(frame, path):
        with path.open("wb") as file:
            save(file, frame.to_numpy())

    return write


def readstat(kind):
    return lambda frame, path: getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")(frame, str(path))


WITH_INTEGERS = {
    "csv": lambda frame, path: path.write_text(lines(frame, ",")),
    "tsv": lambda frame, path: path.write_text(lines(frame, "\t")),
    "decimal commas": lambda frame, path: path.write_text(lines(frame, ";").replace(".", ",")),
    "json": lambda frame, path: path.write_text(json.dumps({name: frame[name].tolist() for name in frame})),
    "arff": write_arff,
    "parquet": lambda frame, path: parquet.write_table(pa.table({name: frame[name].tolist() for name in frame}), path),
}
WRITERS = WITH_INTEGERS | {
    "xlsx": write_xlsx,
    "xls": write_xls,
    "ods": write_ods,
    "npy": write_with(np.save),
    "mtx": write_with(lambda file, values: scipy_io.mmwrite(file, values, precision=17)),
    **{kind: readstat(kind) for kind in ("sav", "dta", "xport")},
}


@pytest.mark.parametrize(("seed", "rows"), [(1, 20), (2, 320)])
@pytest.mark.parametrize("kind", WRITERS)
def test_floats(kind, seed, rows, tmp_path):
    values = floats(seed, rows, {"xport": 70, "dta": 307}.get(kind, 308))  # These formats hold no more.
    WRITERS[kind](pd.DataFrame(values, columns=list("abcdefg")), tmp_path / "table")
    np.testing.assert_array_equal(read_table(tmp_path / "table").values, values)


@pytest.mark.parametrize("role", [{}, {"exclude": "big"}, {"row_names": "big"}], ids=["used", "aside", "names"])
@pytest.mark.parametrize(("seed", "rows"), [(1, 20), (2, 320)])
@pytest.mark.parametrize("kind", WITH_INTEGERS)
def test_integers(kind, seed, rows, role, tmp_path):
    random = np.random.default_rng(seed)
    drawn = random.integers(-(2**63), 2**63, rows) >> random.integers(0, 20, rows)
    numbers = [2**63 - 1, None, -(2**63), 2**53 + 1, *drawn.tolist()]
    frame = pd.DataFrame({"big": pd.Series(numbers, dtype=object), "x": np.arange(len(numbers)) + 0.5})
    WITH_INTEGERS[kind](frame, tmp_path / "table")
    table = read_table(tmp_path / "table", DataSettings(**role))
    back = typed(table.row_names if "row_names" in role else table.aside["big"], table.dtypes.get("big"))
    assert [None if pd.isna(cell) or cell in ("", "?") else int(cell) for cell in back] == numbers


def test_an_array_of_long_integers():
    numbers = np.array([[2**53 + 1, 1], [2**62 + 1, 2]])
    assert read_table(numbers).aside["c1"].tolist() == [str(2**53 + 1), str(2**62 + 1)]
