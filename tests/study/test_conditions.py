import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.metrics import adjusted_rand_score

import rwf
from rwf_builtin.families.adjusted_gaussian import AdjustedGaussian
from rwf_builtin.families.adjusted_levels import AdjustedLevels
from rwf_builtin.families.categorical import Categorical
from rwf_builtin.families.covariances import COVARIANCES
from rwf_builtin.families.gaussian import Gaussian

SIMPLE = {"covariance": "diagonal", "unskew": False}


def climbed(family, x, z, weights):
    rows, parameters = family.encode(np.hstack([x, z]), float), None
    for _ in range(60):
        parameters = family.fit(rows, weights[None], parameters)
    return parameters[0], float((weights * family.log_density(rows, parameters)[0]).sum())


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_adjusted_gaussians_reach_the_optimum_of_a_plain_likelihood(covariance):
    rng = np.random.default_rng(0)
    labels, z = np.arange(80) % 2, rng.normal(size=(80, 1))
    x = (rng.normal(size=(80, 2)) @ [[1, 0.5], [0, 1]]) * (1 + labels[:, None] * [1, -0.5]) + z * [2, -1]
    x[:8, 0] = np.nan
    plain = Gaussian(x, covariance, "normal")
    family = AdjustedGaussian.of(plain.replace(prior_rows=0.0, blur=0 * plain.blur), z)

    def loss(at):
        total, own = 0.0, covariance.startswith("per")
        for k in range(2):
            first, second, tilt = at[6 + 3 * k * own :][:3]
            root = np.array([[np.exp(first), 0], [tilt * ("diagonal" not in covariance), np.exp(second)]])
            spread = root @ root.T * np.exp(at[12] * k * (covariance == "proportional"))
            gaps = (x - at[2 * k : 2 * k + 2] - z * at[4:6])[labels == k]
            total += stats.multivariate_normal.logpdf(gaps[4:], cov=spread).sum()
            total += stats.norm.logpdf(gaps[:4, 1], scale=spread[1, 1] ** 0.5).sum()
        return -total

    reached = climbed(family, x, z, np.eye(2)[labels].T)[1] + family.log_jacobian(x).sum()
    assert reached == pytest.approx(-optimize.minimize(loss, np.zeros(13), tol=0.01).fun, abs=2e-3)


def test_adjusted_levels_reach_the_optimum_of_a_multinomial_logit():
    rng = np.random.default_rng(0)
    labels, z = np.arange(300) % 2, rng.integers(3, size=(300, 2)) - 1.0
    design = np.c_[np.eye(2)[labels], z]
    x = np.column_stack([(design @ rng.normal(size=(4, n)) + rng.gumbel(size=(300, n))).argmax(1) for n in (3, 2)])

    def best(codes, rows):
        def loss(at):
            return -special.log_softmax(design @ at.reshape(4, -1), axis=1)[np.arange(300), codes][rows].sum()

        return -optimize.minimize(loss, np.zeros(4 * (codes.max() + 1))).fun

    expected, x = best(x[:, 0], slice(30, None)) + best(x[:, 1], slice(None)), x.astype(float)
    x[:30, 0] = np.nan
    family = AdjustedLevels.of(Categorical(x).replace(prior_rows=0.0), z)
    assert climbed(family, x, z, np.eye(2)[labels].T)[1] == pytest.approx(expected, abs=0.01)


@pytest.fixture(scope="module")
def sites():
    """The sites differ by more than the clusters do, and the second has far more of the second cluster."""
    rng = np.random.default_rng(0)
    site, age = rng.integers(2, size=400), rng.normal(50, 10, 400)
    truth = rng.random(400) < 0.2 + 0.6 * site
    x = rng.normal(size=(400, 2)) + np.outer(truth, [4, 3]) + np.outer(site, [9, 9]) + np.outer(age, [0.2, 0])
    return pd.DataFrame(x, columns=["a", "b"]).assign(site=np.array(["north", "south"])[site], age=age), truth


def test_adjusted_clusters_keep_their_difference_between_sites_and_hold_for_new_rows(mixture, sites, tmp_path):
    frame, truth = sites
    mixture(frame, adjust=["site", "age"], loss=SIMPLE, draws=20, out=tmp_path / "fit.zarr")
    found = rwf.Clustering(tmp_path / "fit.zarr")
    assert adjusted_rand_score(truth, found.labels) > 0.93
    means = found.parameters().pivot(index="cluster", columns="column", values="estimate")
    assert means.diff().abs().loc[1].tolist() == pytest.approx([4, 3], abs=0.4)
    south = frame.query("site == 'south'")
    assert (found.predict(south)["cluster"] == found.labels[south.index]).all()
    with pytest.raises(rwf.InputError, match="adjusted for column 'site', which the new data lacks"):
        found.predict(south.drop(columns="site"))


@pytest.mark.slow
def test_answers_are_adjusted_too(mixture):
    rng = np.random.default_rng(0)
    site, truth = rng.integers(2, size=(2, 500))
    odds = np.outer(2 * truth - 1, [1.8, -1.8] * 4) + 2 * (2 * site - 1)[:, None]
    frame = pd.DataFrame(rng.random(odds.shape) < special.expit(odds)).add_prefix("q").assign(site=site)
    found = mixture(frame, adjust="site", draws=10)
    assert found.n_clusters == 2
    chances = special.expit(np.array([1, -1])[:, None, None] * ([1.8, -1.8] * 4) + 2 * (2 * site - 1)[:, None])
    oracle = stats.bernoulli.logpmf(frame.iloc[:, :8].to_numpy(int), chances).sum(axis=2).argmax(axis=0)
    assert adjusted_rand_score(truth, found.labels) > adjusted_rand_score(truth, oracle) - 0.05
    assert found.fits_at(2)["parameters"].item() == 1 + 2 * 8 + 8


def test_known_rows_hold_their_class_and_a_further_cluster_is_found(mixture):
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [70, 100, 130])
    frame = pd.DataFrame(rng.normal(size=(300, 2)) + np.array([[0, 0], [2.5, 0], [0, 8]])[truth], columns=["a", "b"])
    frame["diagnosis"] = pd.Series(np.array(["flu", "cold", None])[truth]).where(np.arange(300) % 4 == 0)
    found = mixture(frame, known="diagnosis", loss=SIMPLE, draws=20)
    assert found.n_clusters == 3
    assert found.labels.groupby(frame["diagnosis"]).unique().map(list).to_dict() == {"cold": [1], "flu": [2]}
    assert found.names[[1, 2]].tolist() == ["cold", "flu"]
    assert found.uncertainty[frame["diagnosis"].notna()].max() < 0.05
    new = pd.DataFrame({"a": 2.5, "b": 0.0, "diagnosis": [None, "flu"]})
    assert found.predict(new)["cluster"].tolist() == [1, 2]
    assert found.fits.index[0] == 2
    with pytest.raises(rwf.InputError, match="names 2 classes"):
        found.at(1)


def test_a_piece_of_a_known_class_is_no_further_cluster(mixture):
    rng = np.random.default_rng(0)
    lump = np.arange(300) % 3
    frame = pd.DataFrame({"x": rng.normal(8 * lump), "kind": np.where(lump == 2, "high", "low")})
    frame.loc[90:, "kind"] = None
    assert mixture(frame, known="kind", loss=SIMPLE, draws=4).n_clusters == 2
