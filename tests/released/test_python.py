import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rwf

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
SUMMARY = """labels membership uncertainty medoid_uncertainty size medoid stability matched center center_low
    center_high n_clusters_share expected_loss ball_radius bound_labels bound_distance bound_clusters"""
COMPARISON = """co_clustering_difference pair_nmi nmi_distance size_variation size_variation_distance
    log_predictive_density ari_between ari nmi vi mean_ari mean_nmi mean_vi"""
WEIGHTING = {"name": "random-weighting", "weights": "exponential", "weight_shape": 1.0}
DESCENT = WEIGHTING | {"start": "pilot", "collapsed": False, "max_sweeps": 300}
GIBBS = {"name": "gibbs", "burn_in": 500, "thin": 1, "start": "pilot"}
PASS = {"name": "sequential", "max_clusters": 1000, "buffer": 500}
METHODS = {
    "sdp-rich": ("mahalanobis", "crp", DESCENT | {"matrix_megabytes": 1000}),
    "sdp-means": ("mahalanobis", "crp", DESCENT),
    "dp-rich": ("squared-euclidean", "crp", DESCENT),
    "dp-means": ("squared-euclidean", "crp", DESCENT),
    "k-means": ("squared-euclidean", "uniform", DESCENT),
    "k-dissimilarities": ("minkowski", "uniform", GIBBS | {"tempering": 1.0, "rate_prior_shape": 0.0}),
    "k-binary": ("bernoulli", "uniform", GIBBS),
    "dp-mixture": ("gaussian", "crp", GIBBS | {"split_merge": 5, "single_site": True}),
    "asugs": ("gaussian", "crp", PASS | {"choice": "sample", "adaptive": True, "merge": 0.8}),
    "sugs": ("gaussian", "crp", PASS | {"choice": "greedy", "adaptive": False}),
    "bp-means": ("squared-euclidean", "ibp", DESCENT | {"stepwise": False}),
    "k-features": ("squared-euclidean", "beta-bernoulli", DESCENT),
    "lasso": ("least-squares", "l1", WEIGHTING | {"refit": True, "folds": 10, "penalty_weights": "none"}),
}


def finds_the_groups(labels):
    labels = np.asarray(labels).reshape(20, 3)
    return len(set(labels[0])) == 3 and (labels == labels[0]).all()


def test_a_run_by_default():
    fit = rwf.run("table.csv")
    config = json.loads(fit.attrs["config"])
    assert isinstance(fit, xr.DataTree)
    assert {"format_version", "draws_done", "complete", "data_hash", "versions", "notes", "meaning"} <= set(fit.attrs)
    assert (config["run"]["method"], config["loss"]["covariance"]) == ("sdp-rich", "full")
    assert (config["data"]["missing"], config["data"]["standardize"]) == ("drop", False)
    assert fit["posterior"]["labels"].sizes == {"chain": 1, "draw": 1000, "row": 60}
    assert fit["posterior"]["centers"].dims == ("chain", "draw", "cluster", "column")
    assert fit["posterior"]["covariance"].dims == ("chain", "draw", "column", "other_column")
    assert {"objective", "sweeps", "converged"} <= set(fit["sample_stats"])
    assert list(fit["observed_data"]["column"].values) == list("abcd")
    assert "score" in fit["pilot"]
    again = rwf.run("table.csv", seed=config["run"]["seed"], draws=30, threads=1, chunk_size=7, out="again.zarr")
    np.testing.assert_array_equal(again["posterior"]["labels"], fit["posterior"]["labels"][:, :30])


def test_every_keyword_of_a_run(numbers):
    Path("run.toml").write_text('[data]\npath = "table.csv"\n[prior]\npenalty = 9.0\n[run]\ndraws = 7\nseed = 1\n')
    fit = rwf.run("run.toml", exclude="kind", set={"prior.size_reward": 0.25}, out="weighting.zarr", overwrite=True)
    assert fit["posterior"].sizes["draw"] == 7
    assert json.loads(fit.attrs["config"])["prior"].items() >= {"penalty": 9.0, "size_reward": 0.25}.items()
    settings = {"loss": "mahalanobis", "prior": {"name": "uniform"}, "engine": "optimize", "clusters": 3, "seed": 1}
    settings |= {"standardize": True, "missing": "error", "device": "cpu", "progress": True}
    for data, columns in ((numbers, list("abcd")), (numbers.to_numpy(), None)):
        fit = rwf.run(data, columns=columns, row_weights=np.full(60, 2.0), **settings)
        assert finds_the_groups(fit["posterior"]["labels"])
    assert finds_the_groups(rwf.summarize(rwf.run("table.csv", reference="kind", draws=20, seed=1))["labels"])
    with pytest.raises(rwf.InputError):
        rwf.run("table.csv", missing="error")
    with pytest.raises(rwf.StoreError):
        rwf.run("table.csv", out="weighting.zarr")


@slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_its_parts_and_defaults(method, numbers):
    loss, prior, engine = METHODS[method]
    data = (numbers > 3.5).astype(int) if method == "k-binary" else numbers
    settings = {"clusters": 3} if method.startswith("k-") else {"target": "d"} if method == "lasso" else {}
    fit = rwf.run(data, method=method, draws=20, seed=1, **settings)
    config = json.loads(fit.attrs["config"])
    assert (config["loss"]["name"], config["prior"]["name"]) == (loss, prior)
    assert config["engine"].items() >= engine.items()
    assert fit["posterior"].sizes["chain"] == (4 if engine["name"] == "gibbs" else 1)
    if method == "lasso":
        assert {"coefficients", "intercept"} <= set(fit["posterior"])
        assert {"error", "residual"} <= set(fit["cross_validation"])
    elif method in ("bp-means", "k-features"):
        assert {"features", "n_features", "feature_means"} <= set(fit["posterior"])
    elif "sugs" not in method:
        assert finds_the_groups(rwf.summarize(fit)["labels"])


def test_summaries(numbers):
    fit = rwf.open("weighting.zarr")
    summary = rwf.summarize(fit, criterion="binder", level=0.9, searched=10)
    assert set(SUMMARY.split()) <= set(summary)
    assert finds_the_groups(summary["labels"])
    assert summary["membership"].dims == ("row", "cluster")

    rows = rwf.export(fit, "rows.csv", criterion="vi")
    assert {"a", "kind", "cluster", "uncertainty"} <= set(rows.columns)
    assert pd.read_csv("rows.csv")["cluster"].isna().tolist() == [False] * 60 + [True]

    chances = rwf.predict(fit, numbers, criterion="vi")
    assert chances.dims == ("row", "cluster")
    assert finds_the_groups(chances.argmax("cluster"))
    assert chances["elsewhere"].shape == (60,)
    np.testing.assert_allclose(chances.sum("cluster"), 1)
    assert np.isfinite(rwf.log_predictive_density(fit, numbers)).all()

    labels = fit["posterior"]["labels"].values[0]
    together = (labels[:, :, None] == labels[:, None, :]).mean(axis=0)
    np.testing.assert_allclose(rwf.co_clustering(fit), together, rtol=1e-6)
    np.testing.assert_allclose(rwf.co_clustering(fit, out="pairs.zarr"), together, rtol=1e-6)
    np.testing.assert_allclose(rwf.co_clustering(fit, slice(2), ["r0", "r4"]), together[:2, [0, 4]], rtol=1e-6)

    comparison = rwf.compare(fit, "partial.zarr", classes="kind", held_out=numbers)
    assert set(COMPARISON.split()) <= set(comparison)
    np.testing.assert_allclose(comparison["ari"], 1)
    assert finds_the_groups(rwf.summarize(rwf.from_labels(labels, "table.csv", exclude="d"))["labels"])


@slow
def test_select_plots_and_reports():
    scores = rwf.select("table.csv", range(1, 5), loss="mahalanobis", exclude="kind", seed=1, threads=1)
    assert {"loss", "silhouette", "icl"} <= set(scores)
    assert np.argmin(scores["icl"].values) == 2
    fit, plot = rwf.open("weighting.zarr"), rwf.plot
    summary = rwf.summarize(fit)
    for draw, source, options in [
        (plot.clusters, fit, {"columns": ["a", "b"], "summary": summary}),
        (plot.co_clustering, fit, {"summary": summary}),
        (plot.n_clusters, fit, {}),
        (plot.pilot, fit, {}),
        (plot.trace, "chains.zarr", {"name": "learning_rate"}),
        (plot.selection, scores, {"score": "silhouette"}),
        (plot.feature_means, "features.zarr", {"width": 2}),
        (plot.forest, "lasso.zarr", {}),
        (plot.cross_validation, "lasso.zarr", {}),
    ]:
        axes = Figure().subplots()
        assert draw(source, axes, **options) is axes
        assert axes.has_data() or axes.child_axes
    for kind in ("weighting", "mixture", "features", "lasso"):
        assert rwf.report(f"{kind}.zarr", "page.html", level=0.8) == Path("page.html").read_text(encoding="utf-8")


def test_a_clusterer(numbers):
    clusterer = rwf.Clusterer(3, prior="uniform", draws=20, random_state=1, n_jobs=1)
    clusterer.fit(numbers, row_weights=np.ones(60))
    assert finds_the_groups(clusterer.labels_)
    assert (clusterer.uncertainty_.shape, clusterer.cluster_centers_.shape) == ((60,), (3, 4))
    assert clusterer.summary_["size"].size == clusterer.n_clusters_ == 3
    assert clusterer.fit_["posterior"].sizes["draw"] == 20
    assert finds_the_groups(clusterer.predict_proba(numbers).argmax(axis=1))


@slow
def test_a_stream(numbers):
    stream, answers = rwf.Stream(method="asugs", engine={"buffer": 30}, seed=1, out="new.zarr"), []
    assert len(stream.partial_fit(numbers[:20]).latest.rows) == 0
    assert len(stream.provisional().rows) == 20
    latest = stream.partial_fit(numbers[20:]).latest
    assert len(latest.rows) == len(latest.clusters) == len(latest.probabilities) == 60
    assert len(latest.skipped) == 0
    assert len(latest.changes) < 60
    assert len(rwf.predict(stream.tree(), numbers[:3]).idxmax("cluster")) == 3
    stream.close()
    with rwf.Stream(out="new.zarr", resume=True) as stream:
        stream.read("table.csv", answers.append, new_rows=True)
    assert sum(len(answer.rows) for answer in answers) == 60
