"""The answers that the search gives, from a table to its labels."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine, make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

import rwf

TRIANGLE = [[0, 0], [7, 0], [0, 7]]


def blobs(rng, centers, rows, shares=None):
    groups = rng.choice(len(centers), rows, p=shares)
    return np.asarray(centers, float)[groups] + rng.normal(size=(rows, len(centers[0]))), groups


def clustered(data, **settings):
    return rwf.cluster(data, **{"draws": 20, "seed": 1, "progress": False} | settings)


def labels_of(data, **settings):
    return rwf.export(rwf.run(data, method="mixture", draws=20, seed=1, **settings))["cluster"].to_numpy()


def of_triangle(change):
    def make(rng):
        x, groups = blobs(rng, TRIANGLE, 500)
        return change(x, rng), groups

    return make


def one_group(make):
    return lambda rng: (make(rng), np.zeros(400))


def counts(rng, level=0):
    groups, rates = rng.integers(3, size=200), rng.lognormal(level, 1, 80) * rng.lognormal(0, 0.6, (3, 80))
    return rng.negative_binomial(3, 3 / (3 + rates[groups] * rng.lognormal(0, 0.6, (200, 1)))), groups


CASES = {
    "a cube": one_group(lambda rng: rng.random((400, 3))),
    "heavy tails": one_group(lambda rng: rng.standard_t(3, (400, 3))),
    "random answers": one_group(lambda rng: pd.DataFrame(rng.choice(list("abc"), (400, 6)))),
    "two that overlap in one column": lambda rng: blobs(rng, [[0, 0], [3.5, 0]], 400),
    "two far rows of three": lambda rng: blobs(rng, [(40 * a + 7 * b, 0) for a in range(2) for b in range(3)], 480),
    "groups a million apart": lambda rng: blobs(rng, [[0, 0], [9, 0], [1e6, 0]], 300),
    "a rare group": lambda rng: blobs(rng, 8 * np.eye(3), 2000, [0.6, 0.39, 0.01]),
    "a grid of 25": lambda rng: blobs(rng, [(7 * a, 7 * b) for a in range(5) for b in range(5)], 1000),
    "skewed": of_triangle(lambda x, rng: np.exp(x / 2)),
    "mostly zero": of_triangle(lambda x, rng: np.c_[x, (rng.random(500) < 0.1) * rng.lognormal(7, 1, 500)]),
    "derived": of_triangle(lambda x, rng: np.c_[x, x.sum(axis=1), (x[:, 0] + 10) ** 2]),
    "wide": lambda rng: blobs(rng, np.pad(np.repeat(2 * np.eye(3), 40, 1), [(0, 0), (0, 380)]), 60),
    "two moons": lambda rng: make_moons(400, noise=0.06, random_state=0),
    "two rings": lambda rng: make_circles(500, noise=0.04, factor=0.5, random_state=0),
    "each row five times": lambda rng: tuple(part.repeat(5, axis=0) for part in blobs(rng, TRIANGLE, 120)),
    "counts of uneven totals": counts,
    "counts too large to have zeros": lambda rng: counts(rng, level=6),
}


QUICK = ("a cube", "two that overlap in one column", "wide", "each row five times")


@pytest.mark.parametrize("case", [pytest.param(own, marks=() if own in QUICK else pytest.mark.slow) for own in CASES])
def test_the_planted_groups_are_found(case):
    x, groups = CASES[case](np.random.default_rng(0))
    labels = labels_of(x)
    assert len(set(labels)) == len(set(groups))
    assert adjusted_rand_score(groups, labels) > (0.8 if "overlap" in case else 0.95)


@pytest.mark.slow
def test_overlapping_groups_of_the_right_form_are_neither_merged_nor_hedged():
    rng = np.random.default_rng(3)
    x, _ = blobs(rng, [[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 3], [3, 3, 3]], 1500)
    search = rwf.run(x, method="mixture", draws=1, seed=1)["search"]
    assert search.attrs["chosen"] == search["support"].idxmax() == 5
    assert 0.7 < search["support"].sum().item() <= 1 + 1e-9
    assert [len(set(labels)) for labels in search["best_labels"].values[:5]] == [1, 2, 3, 4, 5]


@pytest.mark.slow
def test_the_wines_cultivars_are_found():
    x, classes = load_wine(return_X_y=True)
    assert adjusted_rand_score(classes, labels_of(x)) >= 0.88


@pytest.mark.slow
def test_the_iris_species_are_the_answer_or_its_first_alternative():
    """Two of the three overlap, so they also pass for one group."""
    x, classes = load_iris(return_X_y=True)
    offered = [found := clustered(x), found.alternatives()[0]]
    assert max(adjusted_rand_score(classes, own.labels) for own in offered) >= 0.88


def test_penguin_species_are_found(penguins_csv):
    table = pd.read_csv(penguins_csv).dropna(subset="body_mass_g", ignore_index=True)
    assert adjusted_rand_score(table["species"], labels_of(table.iloc[:, 2:6])) >= 0.88


@pytest.mark.slow
def test_a_mostly_zero_column_does_not_shatter_the_default_method():
    x, _ = CASES["mostly zero"](np.random.default_rng(1))
    assert rwf.summarize(rwf.run(x, draws=50, seed=1)).sizes["cluster"] == 3


@pytest.mark.slow
def test_one_thread_is_enough_for_many_clusters_in_a_wide_sample():
    rng = np.random.default_rng(0)
    x, groups = blobs(rng, 4 * rng.normal(size=(14, 12)), 1800)
    assert adjusted_rand_score(groups, labels_of(x, threads=1)) > 0.98


@pytest.mark.slow
def test_heaped_values_in_one_column_are_not_clusters():
    rng = np.random.default_rng(0)
    ages = rng.uniform(18, 82, 3000)
    heaped = np.where(rng.random(3000) < 0.9, 5 * np.round(ages / 5), ages.round())
    assert len(set(labels_of(np.c_[heaped, rng.normal(size=(3000, 2))]))) == 1


@pytest.mark.slow
def test_an_income_beside_scores_is_no_table_of_counts():
    rng = np.random.default_rng(0)
    x = np.c_[rng.lognormal(10, 0.7, 200).round(), rng.integers(4, size=(200, 24))]
    fit = rwf.run(x, method="mixture", clusters=1, draws=2, seed=1)
    assert "counts" not in fit["search"].attrs["families"]


def test_a_yes_or_no_column_does_not_outweigh_two_far_groups():
    rng, second = np.random.default_rng(0), np.arange(200) % 3 == 0
    frame = pd.DataFrame(
        {"web": np.where(second ^ (rng.random(200) < 0.1), "y", "n"), "spend": rng.normal(8.0 * second)}
    )
    assert adjusted_rand_score(second, clustered(frame).labels) == 1


def test_plain_groups_are_strong_evidence_and_faint_ones_are_not():
    plain, faint = (blobs(np.random.default_rng(0), [[0, 0], [far, far]], 100)[0] for far in (20, 1.5))
    assert (clustered(plain).n_clusters, clustered(plain).evidence) == (2, "strong")
    assert clustered(faint, clusters=2).evidence == "weak"


@pytest.mark.slow
def test_a_continuum_is_one_group_or_is_called_a_cut():
    rng = np.random.default_rng(0)
    found = clustered(np.clip(3 + rng.normal(size=(600, 1)) + rng.normal(size=(600, 8)), 1, 5).round())
    assert found.n_clusters == 1 or (found.evidence == "weak" and "continuum" in str(found))


def test_a_short_wide_table_of_random_answers_has_no_outliers():
    found = clustered(pd.DataFrame(np.random.default_rng(0).choice(list("abcde"), (85, 140))))
    assert found.n_clusters == 1
    assert (found.summary["elsewhere"] > 0.5).sum() == 0


@pytest.mark.slow
def test_the_order_of_the_rows_changes_nothing(penguins_csv):
    table = pd.read_csv(penguins_csv).drop(columns=["species", "year"])[::2]
    first, second = (clustered(own, engine="optimize") for own in (table, table.sample(frac=1, random_state=0)))
    pd.testing.assert_series_equal(first.labels, second.labels.sort_index(), check_index_type=False)
    assert first.levels["support"].to_dict() == pytest.approx(second.levels["support"].to_dict(), abs=0.01)


@pytest.mark.slow
def test_repeated_measures_of_a_few_subjects_are_not_clusters():
    rng = np.random.default_rng(0)
    subjects = np.arange(40).repeat(15)
    x = rng.normal(size=(40, 3))[subjects] + 0.05 * rng.normal(size=(600, 3))
    assert clustered(x).n_clusters > 20
    assert clustered(x, groups=subjects).n_clusters == 1


@pytest.fixture(scope="module")
def nested():
    """Two far families, of two and three groups, on an index of their own."""
    x, groups = blobs(np.random.default_rng(0), [[0, 0], [7, 0], [40, 40], [47, 40], [40, 47]], 400)
    frame = pd.DataFrame(x, [f"r{row}" for row in range(400)], ["a", "b"])
    return frame, pd.Series(groups, frame.index), clustered(frame)


def test_a_coarser_answer_is_offered_beside_the_fine_one(nested):
    frame, groups, found = nested
    offered = [found, *found.alternatives()]
    assert adjusted_rand_score(groups, found.labels) > 0.98
    assert any(own.n_clusters < 5 and (own.labels.groupby(groups).nunique() == 1).all() for own in offered)
    assert all(adjusted_rand_score(found.labels, own.labels) < 0.85 for own in offered[1:])
    assert f"Alternative 1 has {offered[1].n_clusters} clusters, on {offered[1].evidence} evidence" in str(found)
    assert "Alternative 1 has" in found.report()
    assert adjusted_rand_score(offered[1].labels, clustered(frame, alternative=1).labels) > 0.98


def test_an_alternative_that_is_not_offered_is_refused():
    with pytest.raises(rwf.InputError, match="no alternative 1"):
        clustered(np.random.default_rng(0).normal(size=(600, 5)), alternative=1)


def test_a_cluster_is_searched_on_its_own_rows(nested):
    _, groups, found = nested
    coarse = found.at(2)
    inner = coarse.within(0)
    assert inner.labels.index.equals(groups.index[coarse.labels == 0])
    assert adjusted_rand_score(groups[inner.labels.index], inner.labels) > 0.98
    with pytest.raises(rwf.InputError, match="from 0 to 1"):
        coarse.within(2)


@pytest.mark.slow
def test_the_answer_keeps_within_what_the_user_allows(nested):
    assert clustered(nested[0], engine={"clusters_between": (2, 3)}).n_clusters in {2, 3}
    assert clustered(nested[0], engine={"min_share": 0.3}).labels.value_counts(normalize=True).min() >= 0.28


@pytest.mark.slow
def test_curved_clusters_are_stored_and_predicted_with_honest_doubt(tmp_path):
    (x, groups), (new, new_groups) = (make_moons(800, noise=0.17, random_state=seed) for seed in (0, 1))
    clustered(x, clusters=2, draws=50, out=tmp_path / "moons")
    found = rwf.Clustering(tmp_path / "moons")
    assert found.fit["posterior"].sizes["component"] > 2
    flipped = (found.labels != groups).mean() > 0.5
    wrong = (found.labels != groups) != flipped
    assert wrong.mean() < 0.05
    assert found.uncertainty.mean() == pytest.approx(wrong.mean(), abs=0.025)
    assert ((found.predict(new)["cluster"] != new_groups) != flipped).mean() < 0.05


@pytest.mark.slow
def test_scattered_noise_is_elsewhere():
    x, rng = make_circles(900, noise=0.03, factor=0.4, random_state=0)[0], np.random.default_rng(0)
    noise = rng.uniform(-1.5, 1.5, (90, 2))
    far = np.abs(np.hypot(*noise.T)[:, None] - [0.4, 1]).min(axis=1) > 0.2
    found = clustered(np.vstack([x, noise]))
    outside = found.summary["elsewhere"].values > 0.5
    assert found.n_clusters == 2
    assert outside[900:][far].mean() > 0.8
    assert outside[:900].mean() < 0.03
