"""Names are stored, and appear wherever a cluster does."""

import os
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import rwf
from rwf.cli import app
from rwf.store.lock import locked


@pytest.fixture(scope="module")
def answer(first_year, fit, tmp_path_factory):
    fit(first_year, 3, out=(folder := tmp_path_factory.mktemp("names") / "answer"), error_rate=1e-9)
    return folder


@pytest.fixture
def folder(answer, tmp_path):
    return shutil.copytree(answer, tmp_path / "answer")


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_until_named_a_cluster_is_called_by_its_traits(answer):
    names = rwf.Clustering(answer).names
    assert "high income" in names[0]
    assert "high age" in names[2]
    rows = pd.read_csv(answer / "rows.csv")
    assert rows["cluster_name"].equals(rows["cluster"].map(names).astype(rows["cluster_name"].dtype))


def test_names_appear_in_rows_predictions_plots_and_the_report(named, first_year):
    kinds = first_year["kind"].tolist()
    assert rwf.export(named)["cluster_name"].tolist() == named.predict(first_year)["cluster_name"].tolist() == kinds
    assert rwf.predict(named, first_year)["name"].values.tolist() == named.names.tolist()
    assert "1 Students (100)" in [text.get_text() for text in rwf.plot.clusters(named).get_legend().get_texts()]
    page = named.rename({"Students": "<i>Young</i>"}).report()
    assert "&lt;i&gt;Young" in page
    assert "<i>Young" not in page
    assert named.names[1] == "Students"


def test_the_command_names_a_folder_and_changes_nothing_else(folder):
    before = pd.read_csv(folder / "rows.csv")
    assert not before["sure"].all()
    assert "Families" in command("name", folder, "0=Families", "2==Old & wise")
    assert rwf.Clustering(folder).names[[0, 2]].tolist() == ["Families", "=Old & wise"]
    after = pd.read_csv(folder / "rows.csv")
    assert after.drop(columns="cluster_name").equals(before.drop(columns="cluster_name"))
    assert set(after["cluster_name"][after["cluster"] == 2]) == {"'=Old & wise"}
    assert "Families" in (folder / "report.html").read_text("utf-8")
    assert "Families" in {cell.value for cell in openpyxl.load_workbook(folder / "clusters.xlsx")["Summary"]["B"]}


def test_the_command_names_a_bare_store(tmp_path):
    rwf.save(rwf.from_labels([[0, 0, 1]]), tmp_path / "draws")
    command("name", tmp_path / "draws", "1=Alone")
    assert rwf.export(tmp_path / "draws")["cluster_name"].tolist() == ["cluster 0", "cluster 0", "Alone"]
    assert [path.name for path in tmp_path.iterdir()] == ["draws"]


@pytest.mark.slow
def test_a_kill_at_any_step_of_a_naming_leaves_a_whole_answer(first_year, tmp_path, monkeypatch):
    labels = (first_year["age"] > 55).astype(int)
    rwf.Clustering(rwf.from_labels([labels], first_year[["age"]])).save(folder := tmp_path / "answer")
    moments = []

    def after_a_copy(move):
        def moved(*places, **keywords):
            moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))
            return move(*places, **keywords)

        return moved

    with monkeypatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        command("name", folder, "1=Retired")
    assert {rwf.Clustering(left).names[1] for left in moments} == {"high age", "Retired"}
    for left in moments:
        assert pd.read_csv(left / "rows.csv")["cluster"].tolist() == labels.tolist()
        assert (left / "report.html").read_text("utf-8").rstrip().endswith("</html>")
        assert openpyxl.load_workbook(left / "clusters.xlsx")["Rows"].max_row == 301
    command("name", moments[-1], "1=Retired")
    assert len(contents(moments[-1])) == len(contents(folder))


@pytest.mark.slow
def test_a_naming_that_fails_or_is_locked_out_leaves_the_folder_as_it_was(folder, monkeypatch):
    before = contents(folder)
    with locked(str(folder / "fit.zarr")), pytest.raises(rwf.StoreError, match="Another run"):
        command("name", folder, "0=Families")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(rwf.Clustering, "report", full)
    with pytest.raises(rwf.InputError, match="No space left"):
        command("name", folder, "0=Families")
    assert contents(folder) == before


@pytest.mark.slow
def test_names_outlast_more_draws(folder, first_year, fit):
    command("name", folder, "0=Families")
    fit(first_year, 3, out=folder, draws=12, resume=True)
    assert rwf.Clustering(folder).names[0] == "Families"


def test_a_name_follows_its_rows_when_the_sizes_change_places():
    draws = np.array([[0] * 6 + [1] * 5, [0] * 5 + [1] * 6, [0] * 5 + [1] * 6])
    everything = rwf.from_labels(draws)
    first = rwf.Clustering(everything.isel(draw=[0])).rename(["left", "right"])
    assert rwf.Clustering(everything).labels[0] == 1
    everything.attrs |= {"naming": first.fit.attrs["naming"]}
    found = rwf.Clustering(everything)
    assert (found.labels[0], found.names[0]) == (0, "left")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({3: "More"}, "no cluster 3"),
        ({"Familes": "More"}, "did you mean 'Families'"),
        ({0: "Students"}, "Two clusters"),
        ({0: " "}, "one line"),
        ({0: "a\nb"}, "one line"),
        (["One", "Two"], "list of 3"),
    ],
)
def test_bad_names_are_refused(named, names, message):
    with pytest.raises(rwf.InputError, match=message):
        named.rename(names)


@pytest.mark.slow
def test_known_classes_name_their_clusters(first_year, fit):
    some = first_year.assign(kind=first_year["kind"].where(first_year.index % 5 == 0))
    found = fit(some, 3, known="kind", exclude=None)
    assert found.labels.map(found.names).tolist() == first_year["kind"].tolist()


def test_a_column_of_0_and_1_is_told_as_a_share():
    labels, garden = np.repeat([0, 1], [60, 40]), np.r_[np.arange(60) >= 6, np.arange(40) < 4].astype(int)
    found = rwf.Clustering(rwf.from_labels([labels], pd.DataFrame({"garden": garden})))
    assert found.sentences.tolist() == ["60 rows, 60%: garden mostly yes (90%)", "40 rows, 40%: garden mostly no (90%)"]
    assert found.names.tolist() == ["garden", "no garden"]
