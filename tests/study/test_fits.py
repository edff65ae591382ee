import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

import rwf
from rwf_builtin.families.amounts import Amounts
from rwf_builtin.families.categorical import Categorical
from rwf_builtin.families.combination import Combination
from rwf_builtin.families.coordinates import Margins
from rwf_builtin.families.counts import Counts
from rwf_builtin.families.gaussian import Gaussian


@pytest.mark.parametrize("clusters", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_carcinoma_has_the_published_likelihoods(mixture, reference_dir, clusters):
    fits = mixture(reference_dir / "data" / "carcinoma.csv", clusters=clusters, loss={"regularize": False}).fits.loc[
        1:4
    ]
    assert fits["log_likelihood"].tolist() == pytest.approx([-524.465, -317.257, -293.705, -289.286], abs=0.004)
    assert fits["parameters"].tolist() == [7, 15, 23, 31]


def test_gaussian_fits_have_the_figures_of_scikit_learn(mixture):
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(300, 2)) + 2.5 * (np.arange(300) % 3 == 0)[:, None]) * [1, 50]
    plain = {"regularize": False, "covariance": "full", "tails": "normal", "unskew": False}
    fits = mixture(x, clusters=2, loss=plain, draws=4).fits_at([1, 2])
    peer = GaussianMixture(2, covariance_type="tied", tol=1e-9, max_iter=2000, random_state=0).fit(x)
    shares, line = peer.predict_proba(x), fits.loc[2]
    entropy = stats.entropy(shares, axis=1).sum()
    expected = [300 * peer.score(x), peer.aic(x), peer.bic(x), peer.bic(x) + 2 * entropy]
    assert line[["log_likelihood", "aic", "bic", "icl"]].tolist() == pytest.approx(expected, abs=0.1)
    assert line["entropy"] == pytest.approx(1 - entropy / (300 * np.log(2)), abs=1e-3)
    assert line["smallest_share"] == pytest.approx(peer.weights_.min(), abs=1e-3)
    assert line["replicated"]
    assert fits.attrs["form"] == "full, plain"


@pytest.mark.slow
def test_the_answer_says_so_only_when_bic_prefers_another_number(found, mixture, pupils, source):
    assert found.fits["bic"].idxmin() == 3
    assert "BIC" not in repr(found)
    assert "BIC prefers 3 clusters" in repr(mixture(pupils, columns=source["QUESTIONS"], clusters=2, draws=4))


def test_the_ratio_test_finds_the_third_cluster_and_no_fourth(found):
    third, fourth = found.test(3, replicates=4), found.test(4, replicates=4)
    assert third.statistic == pytest.approx(2 * found.fits["log_likelihood"].diff()[3])
    assert (third.pvalue, third.replicates) == (1 / 5, 4)
    assert fourth.pvalue > 1 / 5


def test_the_ratio_test_refuses_what_it_cannot_answer(found, mixture, pupils, source):
    with pytest.raises(rwf.InputError, match="at least 2"):
        found.test(1)
    with pytest.raises(rwf.InputError, match="Compare the BIC"):
        mixture(pupils, columns=source["QUESTIONS"], groups="school", clusters=2, draws=4).test(2)
    with pytest.raises(rwf.InputError, match="needs the draws of a mixture"):
        rwf.Clustering(rwf.from_labels(np.array([[0, 0, 1, 1]] * 2))).shares()


@pytest.mark.parametrize(
    "make",
    [
        Categorical,
        Combination,
        Counts,
        Amounts,
        lambda x: Gaussian(x, "per-cluster", "normal", Margins.learn(x, True)),
        lambda x: Gaussian(x, "diagonal", "t").replace(degrees=5.0),
    ],
)
def test_generated_rows_are_likeliest_under_the_parameters_that_made_them(make):
    rng = np.random.default_rng(0)
    labels = np.arange(20_000) % 2
    x = rng.poisson(rng.gamma(2, 0.5 + labels)[:, None] * [1, 0.5]).clip(0, 6).astype(float)
    family, weights = make(x), (labels == np.arange(2)[:, None])[None].astype(float)
    if isinstance(family, Gaussian):
        family = family.replace(blur=0 * family.blur)

    def fitted(rows):
        parameters = None
        for _ in range(15):
            parameters = family.fit(rows, weights, parameters)
        return parameters

    parameters = fitted(family.encode(x, float))
    rows = family.encode(family.generate(x, parameters[0], labels, rng), float)
    gain = (weights * (family.log_density(rows, fitted(rows)) - family.log_density(rows, parameters))).sum()
    assert abs(2 * gain) < stats.chi2.ppf(0.9999, family.n_parameters(2))


def test_a_dependent_pair_is_named_until_it_is_modelled_jointly(mixture, source, pupils, found):
    rng = np.random.default_rng(1)
    frame = pupils[source["QUESTIONS"]].assign(cries=pupils["worries"].where(rng.random(len(pupils)) < 0.45))
    frame["cries"] = frame["cries"].fillna(pd.Series(np.where(rng.random(len(pupils)) < 0.5, "yes", "no")))
    apart = mixture(frame, clusters=3, draws=4)
    assert apart.dependence[["column", "other"]].to_numpy().tolist() == [["worries", "cries"]]
    assert "go together within clusters: worries and cries" in repr(apart)
    together = mixture(frame, clusters=3, draws=4, joint=["worries", "cries"])
    assert together.dependence.empty
    assert together.fits_at(3)["parameters"].item() == 2 + 3 * (5 + 3)
    assert found.dependence.empty
    with pytest.raises(rwf.InputError, match="did you mean 'cries'"):
        mixture(frame, joint="worries,crys")


@pytest.mark.slow
def test_a_cluster_that_only_a_repeated_question_makes_is_called_into_doubt(mixture, source, pupils):
    again = pupils["worries"].where(
        np.random.default_rng(1).random(len(pupils)) < 0.8, pupils["worries"].shift(fill_value="no")
    )
    said = repr(mixture(pupils[source["QUESTIONS"]].assign(cries=again), clusters=4, draws=4))
    assert "One cluster may be false, since worries and cries" in said
