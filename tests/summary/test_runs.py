"""Summaries of real runs: the published figures, prediction, selection, the estimator and the commands."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import rwf

pytestmark = pytest.mark.slow


def four_gaussians(seed, rows):
    """The first simulation of Rigon, Herring and Dunson (2023), at a variance of 1.5."""
    truth, centers = np.arange(rows) % 4, np.array([(-2, -2), (-2, 2), (2, -2), (2, 2)])
    return centers[truth] + np.random.default_rng(seed).normal(scale=1.5**0.5, size=(rows, 2)), truth


def scatter(x):
    return ((x - x.mean(axis=0)) ** 2).sum()


@pytest.fixture(scope="module")
def penguins(penguins_csv, tmp_path_factory):
    store = tmp_path_factory.mktemp("penguins") / "fit.zarr"
    rwf.run(penguins_csv, exclude="year", standardize=True, draws=100, seed=1, out=store)
    return store


def test_carcinoma_gives_tables_2_and_3(reference_dir):
    fit = rwf.run(reference_dir / "data" / "carcinoma.csv", method="k-binary", clusters=3, seed=1)
    summary, published_order = rwf.summarize(fit), [1, 2, 0]
    assert summary["size"].values.tolist() == [51, 44, 23]
    centers = [
        [0.06, 0.14, 0.01, 0.01, 0.06, 0.01, 0.01],
        [0.56, 0.98, 0.02, 0.06, 0.77, 0.02, 0.65],
        [0.99, 0.97, 0.87, 0.61, 0.99, 0.49, 0.99],
    ]
    assert summary["center"].values[published_order] == pytest.approx(np.array(centers), abs=0.01)
    shares = rwf.predict(fit, [[0, 1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 1, 0, 0], [1, 1, 1, 0, 1, 0, 1]]).values
    expected = np.array([[0.79, 0.21, 0.0], [0.06, 0.94, 0.0], [0.0, 0.04, 0.96]])
    assert shares[:, published_order] == pytest.approx(expected, abs=0.01)


def test_gibbs_uncertainty_is_calibrated():
    pooled = []
    for seed in range(10):
        x, truth = four_gaussians(seed, 2000)
        fit = rwf.run(x, method="k-means", clusters=4, engine="gibbs", chains=1, seed=seed)
        summary = rwf.summarize(fit, searched=100)
        labels = summary["labels"].values
        pooled.append([summary["uncertainty"], linear_sum_assignment(-pd.crosstab(truth, labels))[1][truth] != labels])
    uncertainty, wrong = np.concatenate(pooled, axis=1)
    bins = np.digitize(uncertainty, [0.02, 0.1, 0.2, 0.3, 0.4])
    assert np.bincount(bins).min() > 300
    assert np.abs(np.bincount(bins, uncertainty - wrong) / np.bincount(bins)).max() < 0.05


def test_gibbs_prediction_is_equation_11():
    x, new = four_gaussians(0, 80)[0], np.array([[0.0, 0.3], [1.0, -0.2]])
    fit = rwf.run(x, method="k-means", clusters=4, engine="gibbs", draws=50, seed=1)
    summary, rate = rwf.summarize(fit), float(fit["posterior"]["learning_rate"].mean())
    parts = [x[summary["labels"].values == cluster] for cluster in range(4)]
    rises = np.array([[scatter(np.vstack([part, row])) - scatter(part) for part in parts] for row in new])
    assert rwf.predict(fit, new).values == pytest.approx(special.softmax(-rate * rises, axis=1))
    nearest = [part[((part - part.mean(axis=0)) ** 2).sum(axis=1).argmin()] for part in parts]
    assert np.array_equal(x[summary["medoid"].values], nearest)
    assert "Trace: learning rate" in rwf.report(fit)


def test_prediction_goes_by_name_and_by_the_runs_scaling(penguins, penguins_csv):
    table, summary = pd.read_csv(penguins_csv), rwf.summarize(penguins)
    shares = rwf.predict(penguins, table[table.columns[::-1]])
    assert np.flatnonzero(shares.isnull().any("cluster")).tolist() == [3, 271]
    kept = shares.dropna("row")
    assert kept.sum("cluster").values == pytest.approx(1)
    assert np.mean(kept.argmax("cluster") == summary["labels"]) > 0.98
    assert np.abs(kept - summary["membership"]).mean() < 0.02
    assert np.array_equal(rwf.predict(penguins, table.iloc[[300]]).values[0], shares.values[300])
    with pytest.raises(rwf.InputError, match="lacks a column"):
        rwf.predict(penguins, table.drop(columns="body_mass_g"))


def test_density_is_that_of_the_drawn_mixtures(penguins):
    fit = rwf.open(penguins).isel(draw=slice(5))
    posterior, new = fit["posterior"].isel(chain=0), fit["observed_data"]["data"].values[::50] * 1.02
    density = np.zeros(len(new))
    for labels, centers, covariance in zip(
        *(posterior[key].values for key in ("labels", "centers", "covariance")), strict=True
    ):
        for size, center in zip(np.bincount(labels), centers, strict=False):
            density += size / len(labels) / 5 * stats.multivariate_normal(center, covariance).pdf(new)
    assert rwf.log_predictive_density(fit, new).values == pytest.approx(np.log(density))
    assert rwf.compare(fit, held_out=new)["log_predictive_density"].item() == pytest.approx(np.log(density).mean())


def test_selection_scores(blobs):
    _, truth, table = blobs
    found, x = rwf.select(table, 5, method="k-means"), table[["a", "b"]].values
    assert found.attrs["best_by_icl"] == found.attrs["best_by_silhouette"] == 3
    assert np.array_equal(found["labels"].sel(clusters=3), truth)
    constants = []
    for count in range(2, 6):
        scores = found.sel(clusters=count)
        labels = scores["labels"].values
        assert scores["loss"] == pytest.approx(sum(scatter(x[labels == cluster]) for cluster in range(count)))
        assert scores["silhouette"] == pytest.approx(silhouette_score(x, labels))
        residuals = x - pd.DataFrame(x).groupby(labels).transform("mean").values
        likelihood = (
            stats.norm(0, residuals.std()).logpdf(residuals).sum() + np.log(np.bincount(labels)[labels] / 60).sum()
        )
        constants.append(float(scores["icl"]) + likelihood - 1.5 * count * np.log(60))
    assert np.ptp(constants) < 1e-8


def test_the_estimator_passes_the_checks_of_scikit_learn():
    unlike = {"check_sample_weight_equivalence_on_dense_data": "each copy of a row draws a random weight of its own"}
    results = check_estimator(rwf.Clusterer(draws=10), expected_failed_checks=unlike, on_fail=None, on_skip=None)
    assert [(result["check_name"], result["exception"]) for result in results if result["status"] == "failed"] == []
    assert "check_clustering" in {result["check_name"] for result in results if result["status"] == "passed"}


def test_the_estimators_weights_and_score(blobs):
    _, truth, table = blobs
    x, weights = table[["a", "b"]].values, 1 + np.arange(60) % 3
    model = rwf.Clusterer(3, method="k-means", engine="optimize", random_state=0).fit(x, sample_weight=weights)
    means = np.array([np.average(x[truth == k], axis=0, weights=weights[truth == k]) for k in range(3)])
    assert model.cluster_centers_ == pytest.approx(means)
    assert model.score(x) == pytest.approx(-((x - means[truth]) ** 2).sum(axis=1).mean(), rel=0.05)


def test_the_estimator_in_a_pipeline(blobs):
    _, truth, table = blobs
    x = table[["a", "b"]].rename(columns={"a": "id"})  # which rwf.run would take for the rows' names
    pipeline = make_pipeline(StandardScaler(), rwf.Clusterer(draws=50, random_state=0)).set_output(transform="pandas")
    assert adjusted_rand_score(pipeline.fit_predict(x), truth) == 1
    assert np.array_equal(pipeline.predict(x), pipeline[-1].labels_)
    assert pipeline.predict_proba(x).shape == (60, 3)
    assert pipeline[-1].cluster_centers_.shape == (3, 2)


def test_the_commands(cli, penguins, penguins_csv, project_dir, tmp_path):
    summary = json.loads(cli("summary", penguins, "--json")[1])
    assert summary["labels"] == rwf.summarize(penguins)["labels"].values.tolist()
    assert "95% credible ball" in cli("summary", penguins)[1]
    rows = pd.read_csv(io.StringIO(cli("export", penguins)[1]))
    pd.testing.assert_frame_equal(rows.iloc[:, :-2], pd.read_csv(penguins_csv))
    assert rows["cluster"].dropna().tolist() == summary["labels"]
    predicted = pd.read_csv(io.StringIO(cli("predict", penguins, penguins_csv)[1]))
    assert (predicted["cluster"] == rows["cluster"]).mean() > 0.97
    compared = json.loads(cli("compare", penguins, penguins, "--classes", "species", "--json")[1])
    known = rows.dropna(subset="cluster")
    assert compared["ari"][0] == pytest.approx(adjusted_rand_score(known["species"], known["cluster"]))
    assert "Between them" in cli("compare", penguins, penguins)[1]
    config = project_dir / "configs" / "penguins.toml"
    shown = cli("select", config, "--clusters", "2-3,5", "--out", tmp_path / "scores.svg")[1]
    assert [line.split()[0] for line in shown.splitlines() if "best ICL" in line] == ["3"]
    assert "<svg" in (tmp_path / "scores.svg").read_text()
    assert cli("report", penguins, "--out", tmp_path / "report.html")[0] == 0
    assert "The pilot chose K = 3" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--clusters", "5-2"), "no range of K"),
        (("--clusters", "400"), "distinct rows"),
        (("--out", "scores.csv"), "must end in .png"),
        (("--method", "bp-means"), "scores partitions"),
        (("--set", "prior.penalty=3"), "do nothing"),
    ],
)
def test_mistakes_in_select(cli, project_dir, flags, message):
    status, shown, complaint = cli("select", project_dir / "configs" / "penguins.toml", *flags)
    assert (status, shown) == (2, "")
    assert message in complaint
