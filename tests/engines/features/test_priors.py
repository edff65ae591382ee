"""The two tables of each prior, against the processes that define it."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from rwf_builtin.beta_bernoulli import BetaBernoulli
from rwf_builtin.ibp import IndianBuffet

ROWS = 4


def chance_of_each_count(prior):
    """Summed over every ordered list of features."""
    count_cost, size_cost = prior.costs(ROWS)
    one = sum(math.exp(-size_cost[sum(rows)]) for rows in itertools.product((0, 1), repeat=ROWS) if any(rows))
    return np.exp(-count_cost - prior.log_normalizer(ROWS)) * one ** np.arange(ROWS + 1)


def test_the_buffet_serves_a_poisson_number_of_features():
    expected = stats.poisson(0.7 * (1 + 1 / 2 + 1 / 3 + 1 / 4)).pmf(range(ROWS + 1))
    np.testing.assert_allclose(chance_of_each_count(IndianBuffet(concentration=0.7)), expected)


def test_beta_bernoulli_fills_a_binomial_number_of_features():
    expected = stats.binom(3, stats.betabinom(ROWS, 0.7, 1).sf(0)).pmf(range(ROWS + 1))
    np.testing.assert_allclose(chance_of_each_count(BetaBernoulli(concentration=0.7, clusters=3)), expected)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [(IndianBuffet(penalty=2), [0, 2, 4, 6, 8]), (BetaBernoulli(penalty=2, clusters=2), [0, 2, 4, np.inf, np.inf])],
)
def test_the_limit_charges_for_each_feature_up_to_the_cap(prior, expected):
    count_cost, size_cost = prior.costs(ROWS)
    assert count_cost.tolist() == expected
    assert not size_cost.any()
