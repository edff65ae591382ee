"""One group of piled scores, or of shares, is one group."""

import numpy as np
import pytest

from families.fits import Em, best_bic, design_of, misplaced, treatments_of
from rwf_builtin.families.coordinates import Margins
from rwf_builtin.families.gaussian import Gaussian
from rwf_builtin.families.shares import with_shares

ROWS = 1500


def scores(rng, mean, top, columns=4):
    return np.clip(rng.normal(mean, 0.2 * top, (ROWS, columns)), 0, top).round()


def logistic_normal(rng):
    amounts = rng.lognormal([0, 1, 0.5, -1], 0.8, (ROWS, 4))
    return amounts / amounts.sum(axis=1, keepdims=True)


ONE_GROUP = {
    "top of 0 to 10": lambda rng: scores(rng, 8.5, 10),
    "mostly the top": lambda rng: scores(rng, 10, 10),
    "bottom of 0 to 10": lambda rng: scores(rng, 1.5, 10),
    "top of 0 to 100": lambda rng: scores(rng, 85, 100),
    "Dirichlet": lambda rng: rng.dirichlet([2, 3, 1, 4], ROWS),
    "logistic normal": logistic_normal,
    "whole percentages with zeros": lambda rng: (100 * rng.dirichlet([2, 3, 1, 4], ROWS)).round(),
}


@pytest.mark.parametrize("case", ONE_GROUP)
def test_more_clusters_fit_one_group_no_better(case):
    x = ONE_GROUP[case](np.random.default_rng(0))
    design = design_of(x, tails="normal")
    cuts = [(column > cut).astype(int) for column in x.T[1:3] for cut in (column.min(), np.quantile(column, 0.3))]
    cuts = [cut for cut in cuts if 10 < cut.sum() < ROWS - 10]
    assert best_bic(design, x, *cuts) < best_bic(design, x, 0 * cuts[0])


def test_only_a_piled_scale_is_taken_as_scores():
    rng = np.random.default_rng(1)
    x = np.c_[
        scores(rng, 8.5, 10, 1) / 2,
        rng.binomial(10, 0.5, ROWS),
        rng.poisson(20, ROWS) * (rng.random(ROWS) < 0.5),
        np.clip(rng.normal(50, 45, ROWS), 0, 100).round(),
    ]
    assert treatments_of(x) == ["ordered scores", "numbers", "amounts that often have one value", "numbers"]


def test_groups_of_shares_are_still_found():
    rng, groups = np.random.default_rng(2), np.arange(600) % 2
    x = np.array([rng.dirichlet([[12, 3, 1, 4], [3, 12, 4, 1]][group]) for group in groups]).round(2)
    design = design_of(x)
    assert (x == 0).any()
    assert best_bic(design, x, groups) > best_bic(design, x, 0 * groups) + 50
    assert misplaced(groups, Em(design.forms[0], x, (x[:, 0] < 0.3).astype(int)).labels) < 0.02


def test_wholes_are_found_beside_other_columns_and_with_missing_cells():
    rng = np.random.default_rng(3)
    x = np.c_[rng.random(300), rng.dirichlet([2, 2, 2], 300), rng.normal(size=300), 100 * rng.dirichlet([3] * 4, 300)]
    x[rng.random(x.shape) < 0.05] = np.nan
    design = design_of(x)
    wanted = ["numbers", *["3 shares of one whole"] * 3, "numbers", *["4 shares of one whole"] * 4]
    assert list(design.treatments.values()) == wanted
    family = design.forms[0].blocks[0].family
    assert family.points(x).shape == (300, 7)
    np.testing.assert_array_equal(Gaussian.from_state(family.state()).points(x), family.points(x))


@pytest.mark.parametrize("spread", [0.001, 0.1])
def test_columns_whose_means_sum_to_one_are_no_shares(spread):
    assert set(treatments_of(np.random.default_rng(4).normal(0.25, spread, (300, 4)).clip(0))) == {"numbers"}


def test_the_density_of_shares_integrates_to_one():
    x = 100 * np.random.default_rng(5).dirichlet([8, 5, 12], 500)
    (coordinates,) = with_shares(x, [np.arange(3)], lambda opened: [Margins.learn(opened)])
    family, step = Gaussian(x, coordinates=coordinates), 0.25
    parameters = family.fit(family.encode(x, np.float64), np.ones((1, 1, 500)), None)
    first, second = (part.ravel() for part in np.meshgrid(*[np.arange(step / 2, 100, step)] * 2))
    grid = np.c_[first, second, 100 - first - second][first + second < 100]
    density = family.log_density(family.encode(grid, np.float64), parameters)[0, 0] + family.log_jacobian(grid)
    assert np.exp(density).sum() * step**2 == pytest.approx(1, abs=0.005)
