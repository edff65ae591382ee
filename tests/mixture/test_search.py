"""The number of clusters that the search chooses, and each rule that has a part in it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score

import rwf
from rwf.execution.threads import Threads
from rwf.mixture.outliers import outliers_among
from rwf.mixture.selection import search
from rwf.mixture.selection.many import many_clusters
from rwf.mixture.selection.search import Search
from rwf.mixture.selection.starts import membership_of
from rwf.mixture.selection.valleys import islands, untied
from rwf.numerics.partitions import adjusted_rand
from rwf.plugin import Sample
from rwf_builtin.likelihood import Likelihood

TRIANGLE = [[0, 0], [7, 0], [0, 7]]


def blobs(rng, centers, rows, shares=None):
    groups = rng.choice(len(centers), rows, p=shares)
    return np.asarray(centers, float)[groups] + rng.normal(size=(rows, len(centers[0]))), groups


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
    "counts of uneven totals": counts,
    "counts too large to have zeros": lambda rng: counts(rng, level=6),
}


@pytest.mark.parametrize("case", CASES)
def test_the_planted_groups_are_found(case):
    x, groups = CASES[case](np.random.default_rng(0))
    labels = labels_of(x)
    assert len(set(labels)) == len(set(groups))
    assert adjusted_rand_score(groups, labels) > (0.8 if "overlap" in case else 0.95)


def test_overlapping_groups_of_the_right_form_are_neither_merged_nor_hedged():
    rng = np.random.default_rng(3)
    x, _ = blobs(rng, [[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 3], [3, 3, 3]], 1500)
    search = rwf.run(x, method="mixture", draws=1, seed=1)["search"]
    assert search.attrs["chosen"] == search["support"].idxmax() == 5
    assert search["support"].sum().item() == pytest.approx(1)
    assert [len(set(labels)) for labels in search["best_labels"].values[:5]] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_known_classes_are_found(load):
    x, classes = load(return_X_y=True)
    assert adjusted_rand_score(classes, labels_of(x)) >= 0.88


def test_penguin_species_are_found(penguins_csv):
    table = pd.read_csv(penguins_csv).dropna(subset="body_mass_g")
    assert adjusted_rand_score(table["species"], labels_of(table.iloc[:, 2:6])) >= 0.88


def test_a_mostly_zero_column_does_not_shatter_the_default_method():
    x, _ = CASES["mostly zero"](np.random.default_rng(1))
    assert rwf.summarize(rwf.run(x, draws=50, seed=1)).sizes["cluster"] == 3


def test_the_adjusted_rand_index_is_scikit_learns():
    a, b = np.random.default_rng(0).integers(4, size=(2, 50))
    assert adjusted_rand(a, (a + b // 3) % 4) == pytest.approx(adjusted_rand_score(a, (a + b // 3) % 4))


def test_empty_space_makes_islands_and_a_cut_or_rounding_does_not():
    x, groups = blobs(np.random.default_rng(0), [[0, 0], [8, 0]], 600)
    assert islands(x, 2 * groups + (x[:, 1] > 0)) == 2
    rounded = np.c_[np.digitize(x[:, 1], [0]), np.random.default_rng(1).normal(size=600)]
    assert islands(rounded, (x[:, 1] > 0) * 1) == 2
    assert islands(untied(rounded), (x[:, 1] > 0) * 1) == 1


def test_the_pieces_of_a_curve_are_not_many_clusters():
    rng, stop = np.random.default_rng(0), np.zeros(1)
    along = rng.uniform(0, 12, 1500)
    curve = np.c_[np.cos(along), np.sin(along), along / 6] + 0.02 * rng.normal(size=(1500, 3))
    assert many_clusters(curve, 10, stop) is None
    x, groups = blobs(rng, 40 * rng.normal(size=(60, 3)), 1500)
    assert adjusted_rand_score(groups, many_clusters(x / x.std(axis=0), 10, stop)) > 0.98


def test_a_lone_far_row_is_wild_and_a_far_group_is_not():
    x = np.random.default_rng(0).normal(size=(500, 2))
    x[:2], x[2:12] = [[50, 0], [0, -1e9]], x[2:12] + 90
    assert np.flatnonzero(outliers_among(x)).tolist() == [0, 1]


def test_one_thread_is_enough_for_many_clusters_in_a_wide_sample():
    rng = np.random.default_rng(0)
    x, groups = blobs(rng, 4 * rng.normal(size=(14, 12)), 1800)
    assert adjusted_rand_score(groups, labels_of(x, threads=1)) > 0.98


def test_heaped_values_in_one_column_are_not_clusters():
    rng = np.random.default_rng(0)
    ages = rng.uniform(18, 82, 3000)
    heaped = np.where(rng.random(3000) < 0.9, 5 * np.round(ages / 5), ages.round())
    assert len(set(labels_of(np.c_[heaped, rng.normal(size=(3000, 2))]))) == 1


def test_forms_that_agree_on_a_poor_optimum_all_get_the_better_one():
    x, groups = blobs(np.random.default_rng(0), [[0, 0], [12, 0], [12, 9]], 300)
    with Threads(1) as threads:
        search = Search(Likelihood(), Sample(x, ["a", "b"]), np.ones(300), threads)
        groups, height = groups[search.rows], x[search.rows, 1]
        poor = membership_of(np.where(groups > 0, 2, height > 0), 3)  # one group halved, and the others joined
        search.fits[3] = [fitter.best_of([poor]) for fitter in search.problem(3).fitters["plain"]]
        assert max(adjusted_rand(fit.labels, groups) for fit in search.fits[3]) < 0.9
        assert search._improved(3)
        assert min(adjusted_rand(fit.labels, groups) for fit in search.fits[3]) == 1
        assert not search._improved(3)


def test_an_income_beside_scores_is_no_table_of_counts():
    rng = np.random.default_rng(0)
    x = np.c_[rng.lognormal(10, 0.7, 200).round(), rng.integers(4, size=(200, 24))]
    fit = rwf.run(x, method="mixture", clusters=1, draws=2, seed=1)
    assert "counts" not in fit["search"].attrs["families"]


@pytest.mark.parametrize(("rows", "evidence"), [(12, "weak"), (100, "strong")])
def test_a_handful_of_rows_is_never_strong_evidence(rows, evidence):
    x = blobs(np.random.default_rng(0), [[0, 0], [20, 20]], rows)[0]
    found = rwf.run(x, method="mixture", draws=2, seed=1)["search"].attrs
    assert (found["chosen"], found["evidence"]) == (2, evidence)


def test_a_starved_cluster_takes_half_of_two_that_were_joined():
    x, groups = blobs(np.random.default_rng(0), [[0, 0], [14, 0], [14, 9]], 300)
    x[:2] = [-5, 5]
    with Threads(1) as threads:
        search = Search(
            Likelihood(covariance="per-cluster", unskew=False), Sample(x, ["a", "b"]), np.ones(300), threads
        )
        groups, stray, problem = groups[search.rows], search.rows < 2, search.problem(3)
        poor = problem.fitters["plain"][0].best_of([membership_of(np.where(stray, 2, groups > 0), 3)])
        assert np.bincount(poor.labels, minlength=3).min() < 8
        assert adjusted_rand(problem.unstarved(poor).labels[~stray], groups[~stray]) == 1


@pytest.mark.parametrize(("scale", "clusters"), [(lambda x: x, 12), (lambda x: np.exp(x / 2), 3)])
def test_halving_does_not_overrule_a_form_that_is_right_on_another_scale(monkeypatch, scale, clusters):
    """Now and then, the pieces of a few skewed groups pass for many clusters."""
    x, _ = blobs(np.random.default_rng(0), TRIANGLE, 1200)
    monkeypatch.setattr(search, "many_clusters", lambda z, *_: z[:, 0].argsort().argsort() * 12 // len(z))
    fit = rwf.run(scale(x), method="mixture", draws=1, seed=1)
    assert fit["posterior"]["n_clusters"].item() == clusters
