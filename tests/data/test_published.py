"""Files as people published them, against their documented readings and against pandas."""

import re

import numpy as np
import pandas as pd
import pytest

from rwf.data import read_table


def hinted(table):
    return [re.search(r"--exclude (\w+)", hint)[1] for hint in table.hints]


@pytest.mark.parametrize(
    ("name", "rows", "doubtful"),
    [
        ("winequality-red.csv", 1599, ["quality"]),
        ("iris.data", 150, []),
        ("USArrests.csv", 50, []),
        ("Auto.csv", 397, ["year", "origin"]),
    ],
)
def test_published_file(reference_dir, name, rows, doubtful):
    section = (reference_dir / "data" / "README.md").read_text("utf-8").split(f"## wild/{name}")[1]
    listing = re.search(r"\| Column means \| (.*) \|", section)[1]
    expected = {column: float(mean) for column, mean in (item.rsplit(" ", 1) for item in listing.split("; "))}
    table = read_table(reference_dir / "data" / "wild" / name)
    means = dict(zip(table.columns, np.nanmean(np.vstack([table.values, table.dropped_values]), axis=0), strict=True))
    assert len(table.kept) == rows
    assert set(means) == {*expected, *doubtful}
    assert {column: means[column] for column in expected} == pytest.approx(expected, rel=1e-5)
    assert hinted(table) == doubtful


@pytest.mark.parametrize(
    ("name", "doubtful"),
    [
        ("iris.csv", []),
        ("wine.csv", ["cultivar"]),
        ("faithful.csv", []),
        ("galaxies.csv", []),
        ("carcinoma.csv", []),
        ("boston.csv", []),
        ("mnist_pca50.csv.gz", ["digit"]),
    ],
)
def test_example_uses_every_numeric_column(reference_dir, name, doubtful):
    check_against_pandas(reference_dir / "data" / name, doubtful)


def test_penguins(penguins_csv):
    check_against_pandas(penguins_csv, ["year"])


def check_against_pandas(path, doubtful):
    table, expected = read_table(path), pd.read_csv(path).select_dtypes("number").dropna()
    assert table.columns == tuple(expected)
    np.testing.assert_array_equal(table.values, expected)
    assert hinted(table) == doubtful
