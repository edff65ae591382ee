import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.datasets import make_moons

import rwf
from rwf.data.aside import AsideColumn
from rwf.engines.survey import Sampling, resampled
from rwf.summary.study.draws import Refits
from rwf.summary.study.outcomes import association, corrected


def densities(found, frame):
    """(row, cluster) and the shares, from the table of parameters alone."""
    chances = found.parameters().query("level == 'yes'").pivot(index="column", columns="cluster", values="estimate")
    yes = (frame[chances.index] == "yes").to_numpy()[:, :, None]
    return np.where(yes, chances.to_numpy(), 1 - chances.to_numpy()).prod(axis=1), found.shares()["estimate"].to_numpy()


def test_the_parameters_give_the_likelihood_and_the_classification(found, pupils):
    density, shares = densities(found, pupils)
    assert np.log(density @ shares).sum() == pytest.approx(found.fits["log_likelihood"][3], abs=0.02)
    posterior = density * shares / (density @ shares)[:, None]
    expected = posterior.T @ np.eye(3)[found.labels] / posterior.sum(axis=0)[:, None]
    np.testing.assert_allclose(found.classification, expected, atol=0.02)


def test_log_odds_maximise_the_two_step_likelihood(found, pupils):
    density, z = densities(found, pupils)[0], np.c_[np.ones(len(pupils)), pupils["age"], pupils["sex"] == "male"]

    def loss(flat):
        return -np.log((special.softmax(z @ np.c_[np.zeros(3), flat.reshape(2, 3).T], axis=1) * density).sum(1)).sum()

    odds = found.predictors(["age", "sex"])
    assert odds["term"].tolist() == ["intercept", "age", "sex=male"] * 2
    np.testing.assert_allclose(odds["estimate"], optimize.minimize(loss, np.zeros(6)).x, atol=0.01, rtol=0.01)


def test_shares_of_levels_maximise_the_two_step_likelihood(found, pupils):
    (density, shares), yes = densities(found, pupils), (pupils["dropout"] == "yes").to_numpy()[:, None]
    best = optimize.minimize(
        lambda at: -np.log((density * np.where(yes, at, 1 - at)) @ shares).sum(), [0.3] * 3, bounds=[(0.01, 0.99)] * 3
    )
    np.testing.assert_allclose(found.outcome("dropout").query("level == 'yes'")["estimate"], best.x, atol=2e-3)


def test_means_are_corrected_though_skewed_and_missing_more_in_one_cluster():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=200_000)
    chance = special.expit(2 * rng.normal(2 * truth - 1))  # 16% are misplaced
    values = np.where(rng.random(len(truth)) < 0.6 * truth, np.nan, rng.exponential(1 + 2 * truth))
    refits = Refits(np.ones((1, len(truth))), np.array([[1 - chance, chance]]))
    assert corrected(refits, AsideColumn("y", values)).ravel() == pytest.approx([1, 3], abs=0.04)
    assert np.nanmean(values[chance > 0.5]) < 2.5


def test_with_sure_labels_the_test_is_the_usual_one():
    rng = np.random.default_rng(3)
    labels, values = rng.integers(3, size=3000), rng.normal(size=3000)
    values += 0.05 * labels
    refits, codes = Refits(np.ones((1, 3000)), np.eye(3)[labels].T[None]), np.digitize(values, [-0.5, 0.5])
    expected = stats.f_oneway(*(values[labels == k] for k in range(3))).pvalue
    assert association(refits, AsideColumn("y", values), Sampling()).pvalue == pytest.approx(expected, rel=0.3)
    expected = stats.chi2_contingency(pd.crosstab(labels, codes)).pvalue
    category = AsideColumn("y", codes.astype(float), tuple("abc"))
    assert association(refits, category, Sampling()).pvalue == pytest.approx(expected, rel=0.3)


def test_a_total_has_its_variance_by_design_even_with_two_groups_in_a_stratum():
    rng, strata = np.random.default_rng(0), np.array([0, 1, 0, 2, 1, 2, 2, 1, 1])
    totals = rng.normal(10 * strata)
    expected = sum(len(own) * own.var(ddof=1) for own in (totals[strata == layer] for layer in range(3)))
    assert np.var([resampled(strata, rng) @ totals for _ in range(10_000)]) == pytest.approx(expected, rel=0.05)


def test_weights_and_strata_reach_the_shares_and_their_intervals(mixture):
    rng = np.random.default_rng(0)
    side = np.arange(200) % 4 == 0
    frame = pd.DataFrame({"x": rng.normal(20 * side), "w": 1 + 5.0 * side, "region": np.where(side, "a", "b")})
    free = mixture(frame, clusters=2, row_weights="w", exclude="region", draws=200).shares()
    assert free["estimate"].tolist() == pytest.approx([1 / 3, 2 / 3], abs=0.005)
    error = 2 / 9 * np.sqrt(1 / 50 + 1 / 150)
    assert (free["high"] - free["low"]).tolist() == pytest.approx([2 * 1.96 * error] * 2, rel=0.2)
    fixed = mixture(frame, clusters=2, row_weights="w", strata="region").shares()  # each cluster is a stratum
    assert (fixed["high"] - fixed["low"]).max() < 0.005


@pytest.mark.parametrize(
    ("design", "surveys"),
    [("groups, weights and strata", 5), pytest.param("independent rows", 40, marks=pytest.mark.slow)],
)
def test_intervals_cover_the_truth(project_dir, design, surveys):
    study = runpy.run_path(str(project_dir / "benchmarks" / "study.py"))
    lines = pd.DataFrame(study["covered"](seed, 900, study["DESIGNS"][design], 60) for seed in range(surveys))
    assert 0.9 < lines.drop(columns=["false alarms", "misplaced"]).mean(axis=None) < 0.99
    assert lines["misplaced"].mean() > 0.14


def test_the_answer_gives_corrected_figures_and_denies_no_difference(mixture, source, pupils):
    rng = np.random.default_rng(5)
    frame = pupils.assign(faint=rng.normal(0.42 * (pupils["kind"] == 2)), noise=rng.normal(size=len(pupils)))
    found = mixture(frame.drop(columns=["kind", "school"]), columns=source["QUESTIONS"], clusters=3, draws=20)
    described = found.describe(excluded=True).query("column == 'grade'").sort_values("cluster")
    np.testing.assert_allclose(described["value"], found.outcome("grade")["estimate"])
    assert 1e-4 < found.outcome("faint").attrs["pvalue"] < 0.05
    alike = " ".join(repr(found).split()).partition("Much the same in every cluster:")[2].partition(".")[0]
    assert "noise" in alike
    assert "faint" not in alike


@pytest.mark.slow
def test_arviz_summarises_and_cross_validates(found):
    import arviz as az

    tree = found.to_arviz()
    data = az.from_datatree(tree) if hasattr(az, "from_datatree") else tree
    means = az.summary(data, var_names="shares", kind="stats")["mean"].astype(float)
    np.testing.assert_allclose(means, found.shares()["estimate"], atol=0.015)
    loo = az.loo(data, reff=1.0)
    assert (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == pytest.approx(-found.fits["aic"][3] / 2, abs=6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outcomes": "smokes"}, "'smokes' is named in both"),
        ({"outcomes": "grades"}, "did you mean 'grade'"),
        ({"predictors": "weight"}, "same value in every row"),
        ({"groups": "region", "strata": "region"}, "only one group in the stratum 'A'.*Merge it"),
        ({"method": "k-means", "outcomes": "grade"}, "needs a mixture"),
        ({"device": "cuda", "adjust": "age"}, "no CUDA kernel.*cpu"),
    ],
)
def test_mistakes_are_refused_before_the_run(pupils, source, settings, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.cluster(pupils, columns=source["QUESTIONS"], progress=False, **settings)


def test_a_clustered_column_is_no_outcome(found):
    with pytest.raises(rwf.InputError, match="'smokes' helped to find the clusters"):
        found.outcome("smokes")


def test_predictors_that_separate_or_repeat_are_named(mixture):
    rng = np.random.default_rng(0)
    side, age = np.arange(120) % 3 == 0, rng.normal(size=120)
    rare = np.where(~side & (rng.random(120) < 0.2), "yes", "no")
    frame = pd.DataFrame({"x": rng.normal(20 * side), "tell": side + rng.random(120) / 2, "rare": rare, "age": age})
    found = mixture(frame.assign(months=12 * age), columns="x", clusters=2, predictors="age,tell", draws=10)
    with pytest.raises(rwf.InputError, match=r"predictor 'tell' separates cluster \d perfectly.*Leave it out"):
        found.predictors(["age", "tell"])
    assert "'tell' separates" in " ".join(repr(found).split())
    with pytest.raises(rwf.InputError, match="'months' follows from those before it"):
        found.predictors(["age", "months"])
    with pytest.warns(rwf.RwfWarning, match="'rare=yes' all but rules out"):
        odds = found.predictors(["age", "rare"]).set_index("term")["estimate"]
    assert odds["rare=yes"] == -np.inf
    assert np.isfinite(odds["age"])


def test_copies_of_a_row_do_not_narrow_an_interval(mixture):
    rng = np.random.default_rng(0)
    side = np.arange(100) % 2
    frame = pd.DataFrame(rng.normal(8 * side[:, None], size=(100, 3))).assign(y=rng.normal(side))
    grades = mixture(frame.loc[frame.index.repeat(5)].reset_index(drop=True), clusters=2, outcomes="y", draws=200)
    found = grades.outcome("y")
    assert (found["high"] - found["low"]).mean() == pytest.approx(2 * 1.96 / np.sqrt(50), rel=0.25)


@pytest.mark.slow
def test_clusters_of_several_components_have_their_tables(mixture):
    x, side = make_moons(400, noise=0.05, random_state=0)
    frame = pd.DataFrame(x, columns=["a", "b"]).assign(y=np.random.default_rng(0).normal(side))
    found = mixture(frame, outcomes="y", draws=20)
    assert found.fit["posterior"].sizes["component"] > 2
    assert found.shares()["estimate"].tolist() == pytest.approx([0.5, 0.5], abs=0.01)
    assert sorted(found.outcome("y")["estimate"]) == pytest.approx(frame["y"].groupby(side).mean().tolist(), abs=0.01)
    assert "BIC" not in repr(found)
    assert "Fits" in found.study_tables()
