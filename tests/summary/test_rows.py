"""Answers by row: on the input's index and in its types, the sure rows, and new rows that belong nowhere."""

import os
import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import rwf
from rwf.summary.rows import predicted_rows
from rwf.summary.sure import surest

SHUFFLED = np.random.default_rng(0).permutation(90)[:60]
INDEXES = {
    "shuffled": pd.Index(SHUFFLED),
    "repeated": pd.Index(SHUFFLED // 3, name="subject"),
    "digits": pd.Index([f"{number:03}" for number in SHUFFLED], name="code"),
    "times": pd.DatetimeIndex(list(pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Paris"))),
    "levels": pd.MultiIndex.from_arrays([SHUFFLED % 2 == 0, SHUFFLED / 4], names=["even", None]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_answers_are_on_the_inputs_index(blobs, index, tmp_path):
    _, truth, table = blobs
    table = table.set_axis(index).assign(a=np.where(np.arange(60) == 5, np.nan, table["a"]))
    rwf.run(table, method="k-means", clusters=3, draws=3, seed=1, out=(store := tmp_path / "fit.zarr"))
    found, rows = rwf.Clustering(store), rwf.export(store, index=True)
    for answer in (rows, found.labels, found.uncertainty, found.membership):
        pd.testing.assert_index_equal(answer.index, index)
    assert list(rows) == ["a", "b", "kind", "cluster", "uncertainty"]
    assert found.labels.fillna(-1).tolist() == rows["cluster"].fillna(-1).tolist() == [*truth[:5], -1, *truth[6:]]
    with pytest.warns(rwf.RwfWarning, match="index=True"):
        rwf.export(store)


@pytest.mark.filterwarnings("error")
def test_columns_keep_their_types(blobs, tmp_path):
    fit, _, table = blobs
    others = {
        "long": 2**60 + SHUFFLED,
        "holes": pd.array([None, *range(59)], dtype="Int32"),
        "fraction": SHUFFLED / 7,
        "flag": SHUFFLED > 40,
        "zip": [f"{number:05}" for number in SHUFFLED],
        "day": pd.date_range("2020-01-01", periods=60, tz="Asia/Tokyo"),
        "wait": pd.to_timedelta(SHUFFLED, "min"),
    }
    table = table.assign(id=1000 + SHUFFLED, **others)
    fit = rwf.from_labels(fit["posterior"]["labels"], table, exclude=list(others))
    pd.testing.assert_frame_equal(rwf.export(fit)[list(table)], table)
    for name in ("rows.xlsx", "rows.parquet", "rows.csv"):
        rwf.export(fit, tmp_path / name)
    assert pd.read_csv(tmp_path / "rows.csv")["long"].tolist() == table["long"].tolist()
    assert (
        pd.read_excel(tmp_path / "rows.xlsx", engine="calamine")["long"].astype(str).tolist()
        == table["long"].astype(str).tolist()
    )


def test_a_files_identifiers_are_numbers_unless_a_digit_would_be_lost(tmp_path):
    (tmp_path / "table.csv").write_text("id,zip,x\n7,01234,0.5\n8,20000,1.5\n12,30000,9.5\n")
    rows = rwf.export(rwf.from_labels([[0, 0, 1]], tmp_path / "table.csv", columns=["x"]))
    assert rows[["id", "zip"]].values.tolist() == [[7, "01234"], [8, "20000"], [12, "30000"]]


@pytest.mark.parametrize("error_rate", [0, 0.05, 0.2, 0.9])
def test_the_sure_rows_are_the_largest_set_within_the_rate(error_rate):
    uncertainty = np.random.default_rng(1).random(10) ** 3
    sets = (rows for size in range(1, 11) for rows in combinations(uncertainty, size))
    sure = surest(uncertainty, error_rate)
    assert sure.sum() == max(
        (len(rows) for rows in sets if np.mean(rows) <= error_rate and max(rows) <= max(0.5, error_rate)), default=0
    )
    assert uncertainty[sure].sum() <= error_rate * sure.sum()


def test_an_uncertainty_that_is_no_error_rate_is_said_to_be_none(blobs):
    with pytest.warns(rwf.RwfWarning, match="no error rate"):
        assert rwf.export(blobs[0], error_rate=0.01)["sure"].dtype == bool
    with pytest.raises(rwf.InputError, match="for 5%"):
        rwf.export(blobs[0], error_rate=5)


@pytest.mark.filterwarnings("ignore:These draws come with no loss")
def test_rows_in_the_wrong_units_go_elsewhere(penguins_csv, recwarn):
    table = pd.read_csv(penguins_csv).dropna(ignore_index=True)
    fit = rwf.from_labels([table["species"]], table, exclude="year")
    assert predicted_rows(fit, table)["elsewhere"].max() == 0
    assert not [warning for warning in recwarn if "none of the clusters" in str(warning.message)]
    for column, factor in (("body_mass_g", 0.001), ("bill_length_mm", 0.1), ("flipper_length_mm", 10)):
        with pytest.warns(rwf.RwfWarning, match=f"likely cause is column '{column}'"):
            rows = predicted_rows(fit, table.assign(**{column: factor * table[column]}))
        assert rows["uncertainty"].min() > 0.9


@pytest.mark.slow
def test_a_stream_names_the_column_in_the_wrong_units(penguins_csv):
    table, stream = pd.read_csv(penguins_csv).filter(regex="_mm|_g").dropna(), rwf.Stream(seed=1)
    stream.partial_fit(table)
    with pytest.warns(rwf.RwfWarning, match="likely cause is column 'body_mass_g'"):
        rows = predicted_rows(stream.tree(), table.assign(body_mass_g=table["body_mass_g"] / 1000))
    assert rows["uncertainty"].median() > 0.9


@pytest.mark.filterwarnings("ignore:These draws come with no loss")
@pytest.mark.parametrize(("rows", "columns"), [(12, 100), (30, 2), (600, 20)])
def test_rows_of_the_same_kind_stay(rows, columns):
    old, new = 9 * (np.arange(rows) % 3)[:, None] + np.random.default_rng(0).normal(size=(2, rows, columns))
    assert rwf.predict(rwf.from_labels([np.arange(rows) % 3], old), new)["elsewhere"].mean() < 0.01


def test_people_are_shown_means_and_not_shrunken_centres(cli, tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"age": random.normal(40, 3, 41), "spend": [*random.normal(300, 30, 40).round(), 2500]})
    rwf.run(table, draws=20, seed=1, out=tmp_path / "fit.zarr", clusters=2, prior="uniform")
    summary = rwf.summarize(tmp_path / "fit.zarr").sel(cluster=1, column="spend")
    assert summary["center"] < 2499 < summary["mean"] == 2500
    shown = cli("summary", tmp_path / "fit.zarr")[1]
    assert "2,500" in shown
    assert f"{float(summary['center']):,.0f}" not in shown


@pytest.mark.slow
def test_a_table_down_a_pipe_is_utf_8(tmp_path):
    table = pd.DataFrame({"x": [0.5, 1.5, 9.5, 9.0], "town": ["Győr", "Győr", "Pécs", "Pécs"]})
    table.to_csv(tmp_path / "towns.csv", index=False)
    rwf.run(table, method="k-means", clusters=2, draws=5, out=tmp_path / "fit.zarr")
    for words in (["export", "fit.zarr"], ["predict", "fit.zarr", "towns.csv"]):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        done = subprocess.run([sys.executable, "-m", "rwf", *words], cwd=tmp_path, env=environment, capture_output=True)
        assert "Győr" in done.stdout.decode("utf-8")
