import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rwf
from rwf.cli import main


@pytest.mark.slow
def test_a_survey_from_the_command_line(project_dir, tmp_path, monkeypatch, capsys):
    flags = "--clusters 3 --draws 40 --seed 1 --missing-codes refused --missing-codes grade=999 --row-weights weight "
    flags += "--groups school --strata region --outcomes grade,dropout --predictors age,sex --out"
    path = project_dir / "configs" / "survey.csv"
    monkeypatch.setattr(sys, "argv", ["rwf", "cluster", str(path), *flags.split(), str(tmp_path / "out")])
    with pytest.raises(SystemExit) as ending:
        main()
    assert not ending.value.code
    found, said = rwf.Clustering(tmp_path / "out"), " ".join(capsys.readouterr().out.split())
    grade = found.outcome("grade")
    assert grade.attrs["rows"] == (pd.read_csv(path)["grade"] != 999).sum()
    assert "on average {:.1f} [{:.1f}, {:.1f}] in cluster 0".format(*grade.iloc[0, 2:]) in said
    rows, page = pd.read_csv(tmp_path / "out" / "rows.csv"), (tmp_path / "out" / "report.html").read_text("utf-8")
    np.testing.assert_allclose(rows.filter(like="probability_"), found.membership, atol=1e-6)
    titles = ["Fits", "Shares", "Parameters", "Classification", "Outcomes", "Predictors"]
    assert list(found.study_tables()) == titles
    assert [title for title in (*titles, "Profiles", "Methods") if f"<h2>{title}</h2>" not in page] == []
    for fact in ("3 clusters", "60 sampling units within 6 strata", f"rwf {rwf.__version__}", "Psychometrika"):
        assert fact in found.methods


def test_the_profile_plot_shows_the_table_of_parameters(found):
    ax = found.plot_profiles(Figure().add_subplot())
    chances = found.parameters().query("level == 'yes' and cluster == 1")
    assert [text.get_text() for text in ax.get_yticklabels()] == [f"{name}: yes" for name in chances["column"]]
    np.testing.assert_allclose(np.array(ax.collections[1].get_segments())[:, :, 0], chances[["low", "high"]], atol=1e-9)


def test_codes_for_no_answer_are_missing_in_a_stored_fit_too(mixture, tmp_path):
    rng = np.random.default_rng(0)
    scores = rng.binomial(6, np.where(np.arange(200) % 2, 0.2, 0.8)[:, None], (200, 4))
    scores[rng.random(scores.shape) < 0.05] = 99
    mixture(scores, clusters=2, draws=10, out=tmp_path / "fit.zarr")
    found = rwf.Clustering(tmp_path / "fit.zarr")
    with pytest.warns(rwf.RwfWarning, match="Took -9, 99 as missing"):
        coded = found.predict(np.array([[-9, 99, 3, 2]]))
    pd.testing.assert_frame_equal(coded, found.predict(np.array([[np.nan, np.nan, 3, 2]])))


@pytest.mark.slow
def test_columns_with_no_header_go_by_their_captions():
    random = np.random.default_rng(0)
    kind = random.integers(2, size=200)
    frame = pd.DataFrame(random.normal(size=(200, 4)) + 4 * kind[:, None] * [1, 1, 0.1, 0.1]).add_prefix("Unnamed: ")
    frame = frame.rename(columns={"Unnamed: 0": "age"}).assign(**{"Unnamed: 4": np.where(kind, "By email", None)})
    frame["Unnamed: 5"] = np.nan
    found = rwf.cluster(frame, clusters=2, outcomes="Unnamed: 2", predictors="Unnamed: 3", draws=20, seed=1)
    tables = found.study_tables()
    assert set(tables["Parameters"]["column"]) == {"age", "column 2", "By email"}
    assert set(tables["Predictors"]["term"]) == {"intercept", "column 4"}
    assert "The outcomes (column 3)" in found.methods
    assert "Unnamed" not in repr(found) + found.methods
    assert found.report().count("Set aside as empty: column 6.") == 1
    assert "Unnamed: 1" in set(found.parameters()["column"])
