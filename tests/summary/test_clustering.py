"""`rwf.cluster` and `rwf cluster`, from a messy table to the answer."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score

import rwf

TRUTH = np.repeat([0, 1, 2], [150, 100, 50])
TRICKY = ["<img src=x>", "\x1b[2J$a$", "=1+1"]


@pytest.fixture(scope="module")
def messy():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(np.array([(0, 0), (7, 0), (0, 7)])[TRUTH] + random.normal(size=(300, 2)), columns=["a", "b"])
    frame["noise"] = random.normal(size=300)
    frame["wait"] = pd.to_timedelta((60 + 20 * TRUTH + 5 * random.normal(size=300)).round(), "s")
    frame["kind"] = np.array(TRICKY)[np.where(random.random(300) < 0.9, TRUTH, random.permutation(TRUTH))]
    frame["size"] = pd.Categorical.from_codes(random.integers(2, size=300), ["small", "large"], ordered=True)
    frame = frame.mask(random.random(frame.shape) < 0.05)
    frame.iloc[7] = None
    return frame.assign(id=5000 + np.arange(300), known=TRUTH).set_axis(random.permutation(900)[:300])


@pytest.fixture(scope="module")
def found(messy):
    return rwf.cluster(messy, exclude="id,known", draws=40, seed=1)


def test_every_row_is_there_on_the_inputs_index(found, messy):
    for answer in (found.labels, found.uncertainty, found.membership, found.sure()):
        assert answer.index.equals(messy.index)
    assert np.flatnonzero(found.labels.isna()).tolist() == [7]
    assert not found.sure().iloc[7]
    assert adjusted_rand_score(found.labels.dropna(), np.delete(TRUTH, 7)) > 0.97
    assert found.membership.dropna().sum(axis=1).values == pytest.approx(1)
    rows = rwf.export(found.fit, index=True, error_rate=0.05)
    pd.testing.assert_frame_equal(rows[list(messy)], messy)
    assert list(rows)[len(messy.columns) :] == ["cluster", "uncertainty", "elsewhere", "sure"]


def test_what_sets_the_clusters_apart(found, messy):
    order = found.describe()["column"].drop_duplicates().tolist()
    assert set(order[:4]) == {"a", "b", "wait", "kind"}
    assert set(order[4:]) == {"noise", "size"}
    means = messy.groupby(found.labels)["a"].mean()
    assert found.summary["mean"].sel(column="a").values == pytest.approx(means.values)
    assert found.summary["center"].sel(column="kind").isnull().all()
    text = repr(found)
    assert found.evidence in ("strong", "moderate")
    assert text.startswith(f"The 299 rows fall into 3 clusters. The evidence for this number is {found.evidence}")
    assert "highest a (about " in found.sentences[1]
    assert "known: on average 0" in text


def test_levels_stay_text(found, tmp_path):
    assert "\x1b" not in repr(found)
    for page in (found.report(), found._repr_html_()):
        assert "&lt;img src=x&gt;" in page
        assert "<img" not in page
        assert "\x1b" not in page
    found.save(tmp_path / "rows.csv")
    assert "'=1+1" in set(pd.read_csv(tmp_path / "rows.csv")["kind"])


def test_other_numbers_of_clusters(found):
    assert found.levels.index[0] == 3
    assert found.levels.loc[2, "change"].endswith(" join")
    coarser = found.at(2)
    assert coarser.n_clusters == 2
    assert coarser.labels.index.equals(found.labels.index)
    assert np.abs(found.nesting(2).values - pd.crosstab(found.labels, coarser.labels).values).sum() <= 6
    assert "divided into 2 clusters, as asked" in repr(coarser)
    with pytest.raises(rwf.InputError, match="whole number"):
        found.at(2.5)


def test_new_rows_with_missing_cells_and_an_unseen_level(found, messy):
    new = messy.iloc[[0, 7, 200, 299]].assign(kind=["never seen", None, *TRICKY[1:]], noise=np.nan)
    with pytest.warns(rwf.RwfWarning, match="never seen"):
        answer = found.predict(new)
    assert answer.index.equals(new.index)
    assert list(answer) == ["cluster", "uncertainty", "elsewhere"]
    assert answer["cluster"].fillna(-1).tolist() == [0, -1, 1, 2]
    with pytest.warns(rwf.RwfWarning, match="likely cause is column 'b'"):
        assert found.predict(messy.assign(b=messy["b"] + 1000))["uncertainty"].median() > 0.99


def test_saving_and_opening(found, tmp_path):
    for name in ("answer", "alone.zarr"):
        found.save(tmp_path / name)
        pd.testing.assert_series_equal(rwf.Clustering(tmp_path / name).uncertainty, found.uncertainty)
    assert {path.name for path in (tmp_path / "answer").iterdir()} == {
        "fit.zarr",
        "report.html",
        "rows.csv",
        "clusters.xlsx",
    }
    with pytest.raises(rwf.InputError, match="exists already"):
        found.save(tmp_path / "answer")


def test_the_estimator_takes_categories_and_missing_cells(messy):
    table = messy.drop(columns=["id", "known"])
    model = rwf.Clusterer(3, method="mixture", draws=10, random_state=0).fit(table, sample_weight=np.ones(300))
    assert model.labels_[7] == -1
    assert np.mean(model.predict(table) == model.labels_) > 0.99
    assert model.score(table) == pytest.approx(float(rwf.log_predictive_density(model.fit_, table).mean()))
    assert model.score(table) > model.score(table.assign(a=table["a"].values[::-1]))


def test_the_command(cli, messy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    messy.drop(columns="wait").to_csv("table.csv", index=False)
    words = ("cluster", "table.csv", "--exclude", "known", "--clusters", "3", "--draws", "20", "--error-rate", "0.001")
    status, shown, _ = cli(*words)
    assert status == 0
    assert shown.startswith("The 299 rows are divided into 3 clusters, as asked.")
    rows = pd.read_csv("table-clusters/rows.csv")
    assert rows["uncertainty"][rows["sure"]].mean() <= 0.001 < rows["uncertainty"].mean()
    assert f"only the {rows['sure'].sum()} rows" in shown
    stored = json.loads(cli("summary", "table-clusters", "--json")[1])
    assert dict(zip(stored["category_level"], stored["level_share"][2], strict=True))["=1+1"] > 0.8
    assert cli("summary", "table-clusters")[0] == cli(*words, "--overwrite")[0] == 0
    for mistake, message in ((words, "--overwrite"), (("cluster", "absent.csv"), "absent.csv")):
        status, _, complaint = cli(*mistake)
        assert (status, message in complaint) == (2, True)
    assert {path.name for path in tmp_path.iterdir()} == {"table.csv", "table-clusters"}


@pytest.mark.slow
def test_the_command_compiles_nothing_and_loads_no_heavy_library(penguins_csv, tmp_path):
    script = (
        "import atexit, sys; from rwf.cli import main; from rwf_kernels.cache import compile_listeners;"
        "compile_listeners.append(sys.exit); heavy = {'sklearn', 'matplotlib', 'scipy.stats'};"
        "atexit.register(lambda: print('loaded', *sorted(set(sys.modules) & heavy))); main()"
    )
    command = [sys.executable, "-c", script, "cluster", penguins_csv, "--draws", "20", "--out", tmp_path / "answer"]
    environment = os.environ | {"RWF_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "loaded"


@pytest.mark.slow
def test_the_sure_rows_keep_to_their_error_rate():
    wrong, truth = [], np.arange(2000) % 4
    for seed in range(6):
        x = np.array([(-2, -2), (-2, 2), (2, -2), (2, 2)])[truth] + np.random.default_rng(seed).normal(
            0, 1.5**0.5, (2000, 2)
        )
        found = rwf.cluster(x, clusters=4, draws=100, seed=seed)
        groups = linear_sum_assignment(-pd.crosstab(found.labels, truth))[1][found.labels]
        wrong += list((groups != truth)[found.sure(0.05)])
    assert 0.04 < np.mean(wrong) < 0.06


@pytest.mark.slow
def test_in_a_notebook(penguins_csv):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    code = f"import rwf\nrwf.cluster({str(penguins_csv)!r}, exclude='species,island,sex,year', draws=50, seed=1)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.NotebookClient(notebook, timeout=300).execute()
    *before, result = notebook.cells[0].outputs
    assert result.data["text/plain"].startswith("The 342 rows fall into 3 clusters.")
    assert '<table class="heat">' in result.data["text/html"]
    assert any(output.output_type == "display_data" for output in before)  # the progress bar
    assert not any("Warning" in output.get("text", "") for output in before)


@pytest.mark.slow
def test_sparse_counts(tmp_path):
    groups, random = np.arange(3000) % 3, np.random.default_rng(0)
    counts = sparse.csr_array(random.poisson(np.where(groups[:, None] == np.arange(4000) % 3, 0.1, 0.02)))
    found = rwf.cluster(counts, clusters=3, draws=10, seed=1, out=tmp_path / "answer")
    assert adjusted_rand_score(found.labels, groups) > 0.99
    assert list(pd.read_csv(tmp_path / "answer" / "rows.csv")) == [
        "cluster",
        "cluster_name",
        "uncertainty",
        "elsewhere",
        "sure",
        *(f"probability_{cluster}" for cluster in range(3)),
    ]
    assert found.summary["mean"].values[0] == pytest.approx(counts[found.labels.values == 0].mean(axis=0))
    assert found.predict(counts[:6])["cluster"].tolist() == found.labels[:6].tolist()


def test_a_clusterer_whose_fit_was_refused_is_not_fitted():
    frame = pd.DataFrame({"size": np.arange(20.0), "day": pd.date_range("2020", periods=20)})
    model = rwf.Clusterer(method="mixture")
    with pytest.raises(rwf.InputError, match=r"'day' cannot be used, as dates\. Leave it out"):
        model.fit(frame)
    with pytest.raises(NotFittedError):
        model.predict(frame)
