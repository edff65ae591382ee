"""A header is never taken for data, nor data for a header."""

import numpy as np
import pytest

from rwf.errors import InputError
from rwf.plugin import Needs


@pytest.mark.parametrize(
    ("header", "template", "columns"),
    [
        ("0,1,2", "{},{},{}", ("0", "1", "2")),
        (",0,1", "{i},{},{}", ("0", "1")),
        ("gene,1,2,3", "g{i},{},{},{}", ("1", "2", "3")),
        ("country,2019", "land {i},{}", ("2019",)),
        ("country,2019,2020", "land {i},{i}00,{i}999", ("2019", "2020")),
        ("country,2020,2019,2018", "land {i},{},{},{}", ("2020", "2019", "2018")),
        ("total,2019,2020", "{},{},{}", ("total", "2019", "2020")),
        ("Source,Bank,\n\nUpdated,2020-01-01,\n\nland,code,1960,1961,", "L{i},K{i},{},{},", ("1960", "1961")),
        ("land,2010,2011,2012", "L{i},no,{},{}", ("2011", "2012")),
        ('"a"', '"s{i}" {}', ("a",)),
        ('"kind" "a"', '"s{i}" x {}', ("a",)),
        (",a,", "s{i},{},{}", ("a", "c3")),
        ("name,Na", "s{i},{}", ("Na",)),
        ("x,y", "{},{}", ("x", "y")),
        ('"a" "b"', '"{i}" {} {}', ("a", "b")),
        ("sepal length  sepal width", "{}  {}", ("sepal length", "sepal width")),
        ("Survey, 2020\nx,y", "{},{}", ("x", "y")),
        ("Speeds of galaxies\nvelocity", "{}", ("velocity",)),
        ("| a | b |\n|---|---|", "| {} | {} |", ("a", "b")),
        ("[[a]],b", "{},{}", ("[[a]]", "b")),
        ("a,a,,b", "{},{},{},{}", ("a", "a.2", "c3", "b")),
    ],
)
def test_header(read, fill, header, template, columns):
    table = read(f"{header}\n{fill(template)}")
    assert table.columns == columns
    assert table.rows == len(table.kept) == 30


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("0", "{}"),
        ("0,1", "5{i}00,7{i}00"),
        ("sample,10,20,50", "s{i},{},{},{}"),
        ("400,402,404", "{},{},{}"),
        ("abc,1.5,2.5", "{},{},{}"),
    ],
)
def test_doubtful_header_is_refused_until_settled(read, fill, header, template):
    text = f"{header}\n{fill(template, 40 if '{}' in template else 9)}"
    with pytest.raises(InputError, match=r"--set data\.header=true or --set data\.header=false"):
        read(text)
    assert read(text, header=True).columns[-1] == header.split(",")[-1]


@pytest.mark.parametrize("first", ["0,0,0", "1,2.5,3", "0.0,1.0,2.0", "1e150,1e150,1e150", "NA,2.5,1"])
def test_unusual_first_row_is_data(read, fill, first):
    assert len(read(f"{first}\n{fill('{},{},{}')}").kept) == 31


@pytest.mark.parametrize("typo", ["5.1x", "5.1xx", "O.5"])
def test_typo_in_the_first_row_is_no_header(read, fill, typo):
    with pytest.raises(InputError, match=f"row 1, column 'c1', '{typo}'"):
        read(f"{typo},a\n{fill('{},a')}")


def test_last_column_may_be_left_off_most_lines(read, fill):
    table = read("a,b,remark\n" + fill("{},{}") + "1.5,2.5,wet\n")
    assert (table.columns, table.rows, table.aside["remark"][-1]) == (("a", "b"), 31, "wet")


def test_row_with_an_unquoted_delimiter_is_no_title(read, fill):
    with pytest.raises(InputError, match="Line 12 has 3 cells"):
        read("land,a\n" + fill("L{i},{}", 10) + "Calia, the Free Republic of,2.5\n" + fill("M{i},{}"))


def test_skipped_lines_are_reported(read):
    table = read("Survey\nname,a,b\n# 1 fan,1,2\nx,2,3\ny,3,4\n# checked\nz,5,6\nSource: ours\n")
    assert table.values.tolist() == [[2, 3], [3, 4], [5, 6]]
    assert sum(note.startswith("Skipped 1") for note in table.notes) == 4


def test_row_of_totals_is_dropped_only_if_it_adds_up(read):
    assert read("item,a\nx,1\ny,2\nz,4\nTotal,7\n").kept.tolist() == [True, True, True, False]
    assert read("firm,a\nx,1\ny,2\nz,4\nTotal,9\n").kept.all()


@pytest.mark.parametrize("size", [3, 310])
@pytest.mark.parametrize("form", ["bare", "numbered columns", "numbered", "named", "numbered by R"])
def test_square_matrix(read, size, form):
    # The first row and column count up, as a header or an identifier would.
    distances = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    names = [f"p{at}" if form == "named" else str(at) for at in range(size)]
    rows = ([] if form == "bare" else [names]) + distances.astype(str).tolist()
    if form in ("numbered", "named", "numbered by R"):
        rows = [[name, *row] for name, row in zip(["", *names], rows, strict=True)]
        rows[0] = rows[0][form == "numbered by R" :]
    table = read("\n".join(map(",".join, rows)), needs=Needs(matrix=True))
    np.testing.assert_array_equal(table.values, distances)
    assert table.hints == ()


@pytest.mark.parametrize("delimiter", [",", "\n"])
def test_condensed_matrix(read, delimiter):
    assert read(delimiter.join(map(str, range(1, 16))), needs=Needs(matrix=True)).values.ravel().tolist() == list(
        range(1, 16)
    )


def test_matrix_needs_every_cell(read):
    with pytest.raises(InputError, match=r"row 2, column 'c3'.*needs every cell"):
        read("0,1,2\n1,0,\n2,3,0\n", needs=Needs(matrix=True))
