"""Categories of hundreds of levels are shrunk as far as the rows call for."""

import numpy as np
import pytest
from scipy import sparse

from families.fits import Em, design_of, misplaced, treatments_of
from rwf.testing import check_family
from rwf_builtin.families.categorical import Categorical
from rwf_builtin.families.shrinkage import STRENGTHS


def faint_groups(rows, rng):
    groups = rng.integers(3, size=rows)
    return 2 * np.eye(3)[groups] + rng.normal(size=(rows, 3)), groups


def fitted(x, categories=()):
    return Em(design_of(x, categories=categories, covariance="diagonal").forms[0], x, x[:, :3].argmax(axis=1))


def test_a_telling_category_places_the_rows():
    x, groups = faint_groups(2000, rng := np.random.default_rng(0))
    fit = fitted(np.c_[x, 40 * groups + rng.integers(40, size=2000)], ["c3"])
    assert misplaced(groups, fit.labels) < 0.02 < 0.1 < misplaced(groups, fitted(x).labels)
    assert fit.families[1].n_parameters(3) > 0.9 * 3 * 119


@pytest.mark.parametrize("slope", [0, 1])
def test_an_idle_category_changes_nothing(slope):
    x, _ = faint_groups(1500, rng := np.random.default_rng(1))
    shares = np.arange(1.0, 301) ** -slope
    plain, fit = fitted(x), fitted(np.c_[x, rng.choice(300, 1500, p=shares / shares.sum())], ["c3"])
    assert (fit.labels == plain.labels).mean() > 0.99
    assert fit.uncertainty == pytest.approx(plain.uncertainty, abs=0.003)
    assert fit.families[1].n_parameters(3) < 1.05 * fit.families[1].n_parameters(1)


@pytest.mark.parametrize("concentration", [50, 500])
def test_the_estimated_strength_is_near_the_dirichlets(concentration):
    rng, groups = np.random.default_rng(2), np.arange(6000) % 6
    shares = rng.dirichlet(np.full(100, concentration / 100), 6)
    x = np.array([rng.choice(100, p=shares[group]) for group in groups], float)[:, None]
    family, weights = Categorical(x), np.eye(6)[groups].T[None]
    rows = family.encode(x, np.float64)
    found = family.tuned(rows, weights, None, family.statistics(rows, weights, None)).prior_counts.sum()
    assert 1 / STRENGTHS[1] < found / concentration < STRENGTHS[1]


def test_many_levels_are_sparse_and_none_is_lost():
    x = (np.arange(20_000) % 2000).astype(float)[:, None]
    family = Categorical(x)
    rows = family.encode(x, np.float32)
    assert sparse.issparse(rows)
    assert (rows.argmax(axis=0) == x[:, 0]).all()
    assert family.points(x).shape[1] <= 40
    check_family(Categorical, x[:900] % 100)


def test_the_treatment_counts_the_levels_and_the_rare_ones():
    x = np.append(np.arange(300) % 50, [50, 51, 52])[:, None]
    assert treatments_of(x, categories=["c0"]) == [
        "categories of 53 levels with shrunken shares (3 levels of under 3 rows count as one)"
    ]
