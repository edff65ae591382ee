"""Workbooks, Parquet, ARFF, .npy, and Python's own tables."""

import datetime
import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse
from scipy.io import arff

from rwf.data import DataSettings, read_table
from rwf.errors import InputError

VALUES = np.random.default_rng(2).integers(-400, 400, (8, 3)) / 8
FRAME = pd.DataFrame(VALUES, columns=["a", "b", "c"])


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.mark.parametrize("method", ["to_excel", "to_parquet", "to_csv"])
@pytest.mark.parametrize("index", [None, list("stuvwxyz")])
def test_saved_frame(read, method, index):
    frame = FRAME if index is None else FRAME.set_axis(index)
    table = read(saved(getattr(frame, method)))
    assert table.columns == ("a", "b", "c")
    assert table.values.tolist() == VALUES.tolist()
    assert index is None or table.row_names.tolist() == index


def test_workbook_with_title_margin_dates_and_errors(read):
    day = datetime.datetime(2021, 3, 14)
    rows = [["a", "day", "b"], [1.234, day, "2,5"], [2.345, day, "#N/A"], [3.456, day, "7"]]
    table = read(workbook(about=[["Read me"]], data=[[None, "Survey"], [], *([None, *row] for row in rows)]))
    assert table.values.tolist() == [[1.234, 2.5], [3.456, 7]]
    assert table.aside["day"].tolist() == ["2021-03-14"] * 3


def test_several_sheets(read):
    content = workbook(north=[["a"], [1], [2]], south=[["a"], [3], [4]])
    with pytest.raises(InputError, match=r"'north', 'south'.*--set data\.sheet=NAME"):
        read(content)
    with pytest.raises(InputError, match="did you mean 'south'"):
        read(content, sheet="suoth")
    assert read(content, sheet="south").values.tolist() == read(content, sheet=3).values.tolist() == [[3], [4]]


def test_npy(read):
    assert read(saved(lambda file: np.save(file, np.asfortranarray(VALUES)))).values.tolist() == VALUES.tolist()
    with pytest.raises(InputError, match="never loaded"):
        read(saved(lambda file: np.save(file, VALUES.astype(object))))


ARFF = "% About\n@RELATION r\n@attribute 'leaf width' REAL\n@attribute b numeric\n@attribute class {1,2}\n@DATA\n"


def test_arff_matches_scipy(read):
    text = ARFF + "1.234,2,1\n% aside\n?,3,2\n-5e-3,4,2\n"
    table, expected = read(text), pd.DataFrame(arff.loadarff(io.StringIO(text))[0]).dropna()
    assert table.columns == ("leaf width", "b")
    np.testing.assert_array_equal(table.values, expected[["leaf width", "b"]])
    assert table.aside["class"].tolist() == ["1", "2", "2"]


def test_sparse_arff(read):
    table = read(ARFF + "{0 1.5, 2 2}\n{1 3}\n")
    assert table.values.tolist() == [[1.5, 0], [0, 3]]
    assert table.aside["class"].tolist() == ["2", "1"]
    with pytest.raises(InputError, match="Line 7 does not fit"):
        read(ARFF + "{3 1}\n")


OBJECTS = {
    "array": np.copy,
    "float32": lambda v: v.astype(np.float32),
    "big-endian": lambda v: v.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda v: np.repeat(v, 2, axis=1)[:, ::2],
    "read-only": lambda v: np.broadcast_to(v, v.shape),
    "objects": lambda v: v.astype(object),
    "text": lambda v: v.astype(str),
    "lists": np.ndarray.tolist,
    "structured": lambda v: np.rec.fromarrays(v.T),
    "masked": np.ma.masked_array,
    "sparse array": sparse.csr_array,
    "sparse matrix": sparse.coo_matrix,
    "frame": pd.DataFrame,
    "nullable frame": lambda v: FRAME.astype("Float64"),
    "dict": lambda v: FRAME.to_dict("list"),
    "records": lambda v: FRAME.to_dict("records"),
    "arrow": lambda v: pa.table(FRAME),
    "data array": xr.DataArray,
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_object_is_copied_and_left_alone(kind):
    source = OBJECTS[kind](VALUES.copy())
    values = read_table(source).values
    assert values.tolist() == VALUES.tolist()
    assert (values.dtype, values.flags.c_contiguous) == (np.float64, True)
    values[:] = 0
    assert read_table(source).values.tolist() == VALUES.tolist()


@pytest.mark.parametrize("dtype", [np.int8, np.uint64, bool])
def test_whole_types_and_one_dimension(dtype):
    assert read_table(np.array([1, 0, 1], dtype)).values.tolist() == [[1], [0], [1]]


def test_missing_cells_leave_the_callers_array_alone():
    source = np.array([[1, 2], [-999, 3], [np.nan, 4], [5, 6]])
    before = source.copy()
    assert read_table(source, DataSettings(missing_values=-999)).values.tolist() == [[1, 2], [5, 6]]
    np.testing.assert_array_equal(source, before)
    assert read_table(np.ma.masked_equal([1, 7, 3], 7)).kept.tolist() == [True, False, True]


def test_array_has_no_identifier():
    assert read_table(np.column_stack([np.arange(30), np.ones(30)]), DataSettings(exclude="c2")).columns == ("c1",)


def test_frame_of_many_types():
    frame = pd.DataFrame(
        {
            "boxed": pd.Series([1.234, 2.345, 3.456], dtype=object),
            "money": [Decimal("1.5"), Decimal(2), Decimal(3)],
            "flag": [True, None, False],
            "written": ["1,5", "2,5", "3,5"],
            "kind": pd.Categorical([1, 2, 1]),
            "day": pd.date_range("2020-01-01", periods=3),
        }
    )
    table = read_table(frame)
    assert table.values.tolist() == [[1.234, 1.5, 1, 1.5], [3.456, 3, 0, 3.5]]
    assert list(table.aside) == ["kind", "day"]


def test_data_array_keeps_its_names():
    table = read_table(xr.DataArray([[1, 2], [3, 4]], coords={"site": ["p", "q"], "column": ["a", "b"]}))
    assert (table.columns, table.row_names.tolist(), table.row_names_header) == (("a", "b"), ["p", "q"], "site")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.zeros((2, 2, 2)), "two dimensions"),
        (np.zeros((0, 2)), "empty"),
        (pd.DataFrame(), "empty"),
        ([[1, 2], [3]], "same length"),
        (None, "not NoneType"),
        (np.array([1j]), "complex"),
        (np.array([[1, 2], [3, -np.inf]]), "row 2, column 'c2', the value is infinite"),
        (sparse.coo_array((10**6, 10**6)), r"8 TB\) is past the limit"),
    ],
)
def test_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source)


def test_sparse_matrix_must_fit_in_memory(monkeypatch):
    monkeypatch.setattr("rwf.limits.available_memory", lambda: 10**8)
    with pytest.raises(InputError, match="needs about 240 MB"):
        read_table(sparse.coo_array((10**4, 10**3)))


def test_array_imports_no_table_library():
    code = "import sys, numpy, rwf.data; rwf.data.read_table(numpy.array([1, numpy.nan])); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "rwf.data" in modules
    assert not {"pandas", "pyarrow", "openpyxl"} & set(modules)


def test_a_series_of_weights_goes_by_its_index():
    frame, weights = pd.DataFrame({"a": [0.5, 1.5, 2.5]}, index=[2, 0, 1]), pd.Series([10.0, 11.0, 12.0])
    assert read_table(frame, row_weights=weights).row_weights.tolist() == [12, 10, 11]
    with pytest.raises(InputError, match="index of row_weights"):
        read_table(frame.set_axis([5, 6, 7]), row_weights=weights)


def test_a_frames_types_and_index_are_recorded():
    frame = pd.DataFrame({"site": ["p", "q"], "visit": [7, 3], "a": [0.5, 1.5], "n": [1, 2]}).set_index(
        ["site", "visit"]
    )
    table = read_table(frame)
    assert table.dtypes == {"a": "float64", "n": "int64"}
    assert (table.index_names, table.index_dtypes[1]) == (("site", "visit"), "int64")
    assert table.index_levels.tolist() == [["p", "q"], ["7", "3"]]
