"""New rows are matched to the columns of a fit."""

import numpy as np
import pandas as pd
import pytest

from rwf.data import DataSettings, read_new_rows, read_table
from rwf.errors import InputError
from rwf.plugin import Needs


def test_matched_by_name(save):
    table = read_new_rows(save("id,b,extra,a\n7,2,x,1\n8,,x,3\n9,6,,5\n"), ["a", "b"])
    assert table.values.tolist() == [[1, 2], [5, 6]]
    assert (table.row_names.tolist(), table.kept.tolist()) == (["7", "8", "9"], [True, False, True])


@pytest.mark.parametrize("source", [[1, 2], np.array([1, 2]), [[1, 2]], pd.Series({"b": 2, "a": 1})])
def test_one_row(source):
    assert read_new_rows(source, ["a", "b"]).values.tolist() == [[1, 2]]


def test_file_without_header(save):
    assert read_new_rows(save("1.5,2\n"), ["a", "b"]).values.tolist() == [[1.5, 2]]
    assert read_new_rows(save("x,1.5,2\nx,3,4\n"), ["c2", "c3"]).values.tolist() == [[1.5, 2], [3, 4]]


def test_fits_choice_of_columns_plays_no_part(save):
    settings = DataSettings(target="y", exclude="z", row_weights="w", row_names="name", decimal=",")
    assert read_new_rows(save("id;a\n1;1,234\n"), ["id", "a"], settings).values.tolist() == [[1, 1.234]]


def test_yes_and_no(save):
    assert read_new_rows(save("b,a\nno,yes\n"), ["a", "b"], needs=Needs(binary=True)).values.tolist() == [[1, 0]]


def test_indicators_use_the_fits_levels():
    columns, levels = ["a", "site=north", "site=south"], {"site": ("east", "north", "south")}
    table = read_new_rows({"site": ["south", "east"], "a": [1, 2]}, columns, indicators=levels)
    assert table.values.tolist() == [[1, 0, 1], [2, 0, 0]]
    with pytest.raises(InputError, match="'suoth'; did you mean 'south'"):
        read_new_rows({"site": ["suoth"], "a": [1]}, columns, indicators=levels)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"a": [1], "Mass": [2]}, "lacks a column.*did you mean 'Mass'"),
        (np.ones((2, 3)), "3 columns and no names, but the fit used 2"),
        ({"a": [1, 2], "mass": ["2", "3x"]}, "row 2, column 'mass', '3x'"),
    ],
)
def test_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_new_rows(source, ["a", "mass"])


def test_numbered_columns_are_matched_by_their_numbers():
    frame = pd.DataFrame(np.arange(12.0).reshape(4, 3))
    fitted = read_table(frame)
    np.testing.assert_array_equal(read_new_rows(frame[[2, 0, 1]], fitted.columns).values, fitted.values)


def test_new_rows_are_not_told_to_leave_a_column_out():
    with pytest.raises(InputError, match=r"Every row lacks a value, in a \(1\)\. Fill them in\.$"):
        read_new_rows(pd.DataFrame({"a": [np.nan], "b": [1.0]}), ["a", "b"])
