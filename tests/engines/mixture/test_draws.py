"""A mixture's draws: what they equal, what they cover, and what does not change them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import rwf
from rwf.engines.mixture import settling

PLAIN = {"covariance": "per-cluster", "tails": "normal", "unskew": False}


def blobs(centers, rows, seed=0):
    rng = np.random.default_rng(seed)
    groups = rng.integers(len(centers), size=rows)
    return np.asarray(centers, float)[groups] + rng.normal(size=(rows, len(centers[0]))), groups


def mixture(data, **settings):
    return rwf.run(data, **{"method": "mixture", "seed": 1, "draws": 40} | settings)


def drawn(fit, name="labels"):
    return fit["posterior"][name].values[0]


@pytest.fixture(scope="module")
def mixed():
    x, groups = blobs(3 * np.eye(3), 240)
    rng = np.random.default_rng(1)
    words = np.where(rng.random((240, 2)) < 0.7, groups[:, None], rng.integers(3, size=(240, 2)))
    table = pd.DataFrame(x, columns=list("abc")).assign(pet=np.array(["cat", "dog", "eel"])[words[:, 0]])
    table = table.assign(
        hue=np.array(["red", "tan", "sky"])[words[:, 1]], size=np.exp(x[:, 0] / 2 + rng.normal(size=240))
    )
    return table.mask(rng.random(table.shape) < 0.1), groups


@pytest.mark.parametrize(
    ("covariance", "theirs"), [("per-cluster", "full"), ("full", "tied"), ("per-cluster-diagonal", "diag")]
)
def test_whole_weights_without_priors_are_scikit_learns_repeated_rows(covariance, theirs):
    x, _ = blobs([[0, 0], [4, 1], [0, 4]], 300)
    times = np.random.default_rng(2).integers(4, size=300)
    loss, engine = PLAIN | {"covariance": covariance, "regularize": False}, {"name": "optimize", "tolerance": 1e-12}
    fit = mixture(x, loss=loss, engine=engine, clusters=3, row_weights=times, draws=1)
    centers = drawn(fit, "centers")[0]
    peer = GaussianMixture(
        3, covariance_type=theirs, reg_covar=0, tol=1e-13, max_iter=5000, means_init=centers.round(), random_state=0
    )
    peer.fit(np.repeat(x, times, axis=0))
    assert centers == pytest.approx(peer.means_, abs=1e-4)
    assert drawn(fit, "shares")[0] == pytest.approx(peer.weights_, abs=1e-4)
    assert rwf.log_predictive_density(fit, x).values == pytest.approx(peer.score_samples(x), abs=1e-3)


@pytest.mark.slow
def test_intervals_for_overlapping_centres_cover():
    truth, covered = np.array([[0.0, 0], [3, 0], [0, 3]]), []
    for seed in range(200):
        fit = mixture(blobs(truth, 500, seed)[0], clusters=3, seed=seed, draws=128, threads=1)
        summary = rwf.summarize(fit, level=0.9)
        own = truth[((summary["center"].values[:, None] - truth) ** 2).sum(axis=2).argmin(axis=1)]
        covered.append((summary["center_low"].values < own) & (own < summary["center_high"].values))
    print(f"coverage {np.mean(covered):.3f}")
    assert 0.86 <= np.mean(covered) <= 0.94


def test_uncertainty_is_the_error_rate():
    x, groups = blobs([[0, 0], [2.5, 0], [0, 2.5]], 3000)
    summary = rwf.summarize(mixture(x, clusters=3))
    labels = summary["labels"].values
    wrong = groups != np.array([np.bincount(groups[labels == cluster]).argmax() for cluster in range(3)])[labels]
    assert wrong.mean() > 0.1
    assert summary["uncertainty"].mean().item() == pytest.approx(wrong.mean(), abs=0.015)


def test_threads_chunks_and_resuming_change_no_draw(mixed, tmp_path):
    whole = mixture(mixed[0], clusters=3, draws=150, threads=1)
    mixture(mixed[0], clusters=3, draws=70, threads=2, chunk_size=7, out=tmp_path / "fit.zarr")
    resumed = mixture(mixed[0], clusters=3, draws=150, threads=3, out=tmp_path / "fit.zarr", resume=True)
    for name in ("labels", "centers", "level_shares", "form", "parameters"):
        assert np.array_equal(drawn(whole, name), drawn(resumed, name), equal_nan=True)
    assert len(set(drawn(whole, "form"))) > 1
    assert rwf.predict(resumed, mixed[0][:9]).values == pytest.approx(rwf.predict(whole, mixed[0][:9]).values)


@pytest.mark.slow
def test_units_origins_and_spelling_change_nothing(mixed):
    table = mixed[0]
    other = table.assign(a=table["a"] * 1e9, b=table["b"] + 1e6, size=table["size"] / 1e9 + 3e-9)
    other["pet"] = table["pet"].map({"cat": "zebra", "dog": "ant", "eel": "mole"})
    fits = [mixture(own) for own in (table, other)]
    assert (drawn(fits[0]) == drawn(fits[1])).mean() > 0.999
    assert adjusted_rand_score(rwf.summarize(fits[0])["labels"], mixed[1]) > 0.8


@pytest.mark.parametrize(("tails", "gaps"), [("normal", 0), ("t", 0), ("normal", 0.02), ("normal", 0.6), ("t", 1)])
def test_settled_rows_leave_the_draws_as_they_are(monkeypatch, tails, gaps):
    x, _ = blobs([[0, 0, 0], [3, 0, 0], [12, 0, 0], [0, 12, 0]], 3000)
    x[:, 2], loss = x[:, 2] + x[:, 0] / 2, PLAIN | {"tails": tails}
    x[np.random.default_rng(1).random(3000) < 0.8 * gaps, 2] = np.nan
    quick = mixture(x, clusters=4, loss=loss, draws=8)
    monkeypatch.setattr(settling, "_SETTLED_ROWS", 10**9)
    plain = mixture(x, clusters=4, loss=loss, draws=8)
    assert not np.array_equal(drawn(quick), drawn(plain))  # the rows take their random numbers in another order
    assert drawn(quick, "centers") == pytest.approx(drawn(plain, "centers"), abs=0.005)
    objectives = (fit["sample_stats"]["objective"].values for fit in (quick, plain))
    assert next(objectives) == pytest.approx(next(objectives), abs=0.1)
    apart = (x > 8).any(axis=1)
    assert np.array_equal(drawn(quick)[:, apart], drawn(plain)[:, apart])


def test_competing_optima_both_appear():
    blob = np.random.default_rng(0).normal(size=(50, 2)) + 5
    x = np.vstack([blob @ np.linalg.matrix_power([[0, 1], [-1, 0]], turns) for turns in range(4)])
    labels = drawn(mixture(x, clusters=2, draws=128, loss=PLAIN))
    for side in (x > 0).T:
        assert ((labels == labels[:, :1]) == (side == side[0])).all(axis=1).mean() > 0.25


def test_rows_of_one_subject_share_a_weight():
    x = np.repeat(blobs([[0, 0], [9, 0]], 40)[0], 9, axis=0) + 0.05 * np.random.default_rng(1).normal(size=(360, 2))
    table = pd.DataFrame(x, columns=["a", "b"]).assign(who=np.arange(360) // 9)
    fits = [mixture(table, clusters=2, loss=PLAIN, draws=256, **own) for own in ({"groups": "who"}, {"exclude": "who"})]
    grouped, plain = (drawn(fit, "centers").std(axis=0).mean() for fit in fits)
    assert grouped / plain == pytest.approx(3, abs=0.4)


def test_outliers_among_take_no_cluster_and_are_unsure():
    x, groups = blobs([[0, 0], [7, 0], [0, 7]], 400)
    x[:4] = [[1e30, 3], [-900, 40], [5, 7e3], [300, -300]]
    rows = rwf.export(mixture(x))
    assert adjusted_rand_score(groups[4:], rows["cluster"][4:]) > 0.98
    assert rows["cluster"].nunique() == 3
    assert rows[["uncertainty", "elsewhere"]][:4].to_numpy().min() > 0.99
    assert rows["elsewhere"][4:].mean() < 0.01


@pytest.mark.parametrize("clusters", [1, 5, 12])
def test_every_draw_has_the_clusters_asked_for(clusters):
    fit = mixture(
        np.tile([[0.0, 1], [5, 2], [9, 9]], (4, 1)) + 1e-3 * np.arange(12)[:, None], clusters=clusters, draws=5
    )
    assert all(len(set(labels)) == clusters for labels in [*drawn(fit), rwf.summarize(fit)["labels"].values])


@pytest.mark.parametrize("x", [[[1.0]], [[1.0, 2], [1, 2]], [[1.0, 2], [3, 4]], np.ones((30, 3)), np.eye(4, 300)])
def test_tables_with_next_to_nothing_in_them_get_an_answer(x):
    rows = rwf.export(mixture(np.array(x), draws=2))
    assert len(rows) == len(x)
    assert np.isfinite(rows["uncertainty"]).all()


def test_the_user_overrules_a_columns_family(mixed):
    fit = mixture(mixed[0], clusters=3, draws=2, loss={"families": {"size": "amounts"}})
    assert "amounts that often have one value: size." in " ".join(fit.attrs["notes"])
    for families, message in [
        ({"pet": "counts"}, "cannot model"),
        ({"sise": "amounts"}, "'size'"),
        ({"a": "x"}, "family"),
    ]:
        with pytest.raises(rwf.InputError, match=message):
            mixture(mixed[0], loss={"families": families})


def test_new_rows_may_have_gaps_and_unseen_levels(mixed):
    fit = mixture(mixed[0], clusters=3)
    new = pd.DataFrame({"a": [3.0, np.nan], "pet": ["cat", "yak"], "hue": [None, "red"]}).reindex(
        columns=mixed[0].columns
    )
    with pytest.warns(rwf.RwfWarning, match="yak"):
        shares = rwf.predict(fit, new).values
    own = np.bincount(rwf.summarize(fit)["labels"].values[mixed[1] == 0]).argmax()
    assert shares.argmax(axis=1).tolist() == [own, own]
    assert shares[0, own] > 0.95 > shares[1, own]


@pytest.mark.slow
def test_sparse_counts_stay_sparse_and_are_found():
    rng, groups = np.random.default_rng(0), np.arange(2400) % 4
    rates = 0.03 * rng.lognormal(0, 1, 5000) * rng.lognormal(0, 0.5, (4, 5000))
    fit = mixture(sparse.csr_array(rng.poisson(rates[groups] * rng.lognormal(0, 0.3, (2400, 1)))), draws=8)
    assert "data" not in fit["observed_data"]
    assert adjusted_rand_score(groups, rwf.summarize(fit)["labels"]) > 0.95
