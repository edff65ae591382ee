"""Which columns are used, which name the rows, and what the user is told."""

import numpy as np
import pandas as pd
import pytest

from rwf.data import DataSettings, read_table
from rwf.errors import InputError
from rwf.plugin import Needs


@pytest.mark.parametrize(
    ("name", "cell", "first"),
    [
        ('""', '"{i}"', "1"),
        ("", "state {i}", "state 1"),
        ("Unnamed: 0", "{i}0", "10"),
        ("X", "{i}", "1"),
        ("id", "{i}7", "17"),
        ("CustomerID", "{i:04}", "0001"),
        ("patientid", "{i}7", "17"),
        ("Sample code number", "{i}7", "17"),
        ("id", "1000000000000000{i:03}", "1000000000000000001"),
        ("name", "n{i}", "n1"),
    ],
)
def test_identifier_names_the_rows(read, fill, name, cell, first):
    table = read(f"{name},a,b\n" + fill(cell + ",{},{}", rows=12))
    assert table.columns == table.input_columns == ("a", "b")
    assert table.row_names[0] == first
    assert "names the rows" in table.notes[0]


def test_second_identifier_is_set_aside(read, fill):
    table = read(",Unnamed: 0,a,user_id\n" + fill("{i},{i},{},5"))
    assert table.columns == ("a",)
    assert "Set aside as identifiers: Unnamed: 0, user_id." in table.notes


@pytest.mark.parametrize("name", ["age", "acid", "humid", "visits_per_year"])
def test_distinct_whole_measurements_are_used(read, fill, name):
    table = read(f"{name},b\n" + fill("{i}7,{}"))
    assert (table.columns, table.hints) == ((name, "b"), ())


def test_user_overrules_the_identifier(read, fill):
    text = "id,a,b\n" + fill("{i},{},x{i}")
    assert "--set data.row_names=false" in read(text).notes[0]
    assert read(text, row_names=False).columns == read(text, columns="id,a").columns == ("id", "a")
    assert read(text, row_names="b").row_names[1] == "x2"


@pytest.mark.parametrize(
    ("name", "cells", "kind"),
    [
        ("cultivar", [1, 2, 3], "a class label"),
        ("last", [0, 1], "a class label"),
        ("quality", [5, 6, 7], "a class label"),
        ("year", [70, 76, 82], "a year"),
        ("season", [2007, 2008, 2009], "a year"),
        ("zip", [2139, 90210], "a postal code"),
        ("date", [20200101, 20200315], "a date"),
    ],
)
def test_doubtful_column_is_used_with_a_hint(read, fill, name, cells, kind):
    lines = fill("{},{}").splitlines()
    text = f"a,b,{name}\n" + "".join(f"{line},{cells[at % len(cells)]}\n" for at, line in enumerate(lines))
    table = read(text)
    assert table.columns == ("a", "b", name)
    (hint,) = table.hints
    assert kind in hint
    assert f"--exclude {name}" in hint
    assert read(text, exclude=name).hints == read(text, columns=f"a,{name}").hints == ()


def test_code_for_missing_gets_a_hint(read):
    assert "--set data.missing_values=-999" in read("a\n1.5\n-999\n2.5\n").hints[0]


def test_half_numeric_column_is_set_aside_with_a_hint(read, fill):
    table = read("a,b\n" + fill("{},{}", 12) + fill("{},<0.{i}", 6))
    assert table.columns == ("a",)
    assert "row 13 has '<0.1'" in table.hints[0]


def test_mostly_empty_column_costs_no_rows_unless_asked_for(read, fill):
    text = "a,b\n" + fill("{},", 20) + fill("{},{}", 5)
    table = read(text)
    assert (table.columns, table.rows) == (("a",), 25)
    assert "Set aside as empty in most rows: b." in table.notes
    asked = read(text, columns="a,b")
    assert asked.rows == 5
    assert "80% of the rows" in asked.hints[0]


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("TRUE", "FALSE"), ("y", "n"), ("Yes", "NO")])
@pytest.mark.parametrize("header", ["a,b\n", ""])
def test_yes_and_no_for_a_binary_loss(read, yes, no, header):
    text = header + f"{yes},{no}\n{no},{no}\n{yes},?\n{yes},{yes}\n"
    assert read(text, needs=Needs(binary=True)).values.tolist() == [[1, 0], [0, 0], [1, 1]]


def test_typo_among_yes_and_no(read):
    with pytest.raises(InputError, match="row 3, column 'b', 'yse' is neither yes nor no"):
        read("a,b\nno,yes\nno,no\nyes,yse\nno,no\n", needs=Needs(binary=True))


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("mass,b\n1,2\n", {"columns": "mas"}, "did you mean 'mass'"),
        ("mass,b\n1,2\n", {"exclude": "Mass"}, "did you mean 'mass'"),
        ("mass,b\n1,2\n", {"target": "mas"}, "did you mean 'mass'"),
        ("mass,b\n1,2\n", {"delimeter": ","}, "did you mean 'data.delimiter'"),
        ("mass,b\n1,2\n", {"delimiter": "::"}, "data.delimiter must be one ASCII character"),
        ("mass,b\n1,2\n", {"encoding": "klingon"}, "data.encoding must be"),
        ("mass,b\n1,2\n", {"decimal": ",", "thousands": ","}, "must differ"),
        ("mass,b\n1,2\n", {"exclude": "mass,b"}, "No numeric column"),
        ("a,b\n1,x\n2,x\n", {"columns": "b"}, "holds text"),
        ("a,b\n1,2\n3,\n5,6\n", {"missing": "error"}, "row 2, column 'b', the value is missing"),
        ("a,b\n1,\n,2\n", {}, "Every row lacks a value"),
        ("a,b\nyes,no\nyes,yes\n", {}, "--method k-binary"),
        ("a,w\n1,2\n3,-1\n", {"row_weights": "w"}, "weight of row 2"),
    ],
)
def test_refused(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_target_and_weights_follow_the_kept_rows(read):
    table = read("a,y,w\n1,10,2\n2,,3\n3,30,0\n", target="y", row_weights="w")
    assert table.values.tolist() == [[1], [3]]
    assert (table.target.tolist(), table.row_weights.tolist()) == ([10, 30], [2, 0])
    assert table.describe_row(1) == "row 3"


@pytest.mark.parametrize("weights", [[1, 2], [1, np.nan, 1], [0, 0, 0], [1, np.inf, 1], "w", [1j, 1, 1]])
def test_bad_weights(weights):
    with pytest.raises(InputError, match="weight"):
        read_table(np.eye(3), row_weights=weights)


def test_indicators_match_pandas(penguins_csv):
    table = read_table(penguins_csv, DataSettings(target="body_mass_g"), needs=Needs(indicators=True))
    expected = pd.get_dummies(pd.read_csv(penguins_csv).dropna(), prefix_sep="=", drop_first=True)
    np.testing.assert_array_equal(table.target, expected.pop("body_mass_g"))
    assert set(table.columns) == set(expected)
    np.testing.assert_array_equal(table.values, expected[list(table.columns)].astype(float))
    assert "Column 'sex' became 0/1 columns, against the baseline 'female'." in table.notes


def test_free_text_makes_no_indicators(read, fill):
    table = read("a,remark,y\n" + fill("{},said {i},{}"), target="y", needs=Needs(indicators=True))
    assert (table.columns, table.indicators) == (("a",), {})


def test_a_half_numeric_first_column_is_no_identifier(read, fill):
    table = read("a,b\n" + "".join(f"{'<' * (row % 4 == 0)}{1 + row / 8},{row % 7}.5\n" for row in range(40)))
    assert table.row_names is None
    assert "row 1 has '<1.0'" in table.hints[0]
