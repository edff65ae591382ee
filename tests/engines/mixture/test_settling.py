"""Which rows a draw's steps treat apart. test_draws.py shows that doing so leaves the draws as they are."""

from collections import Counter

import numpy as np
import pytest

from rwf.engines.mixture.chunks import Chunks
from rwf.engines.mixture.settling import Sureness, settle, stray_limit, sureness
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import mixture_of
from rwf.mixture.rows import Rows
from rwf.plugin import Block, Family, Form
from rwf_builtin.families.gaussian import Gaussian

OPEN, SURE, CERTAIN, INCOMPLETE = (-1, False, False), (0, False, False), (0, True, False), (0, False, True)


@pytest.mark.parametrize(
    ("kinds", "wanted"),
    [
        ({SURE: 200, CERTAIN: 200, INCOMPLETE: 200, OPEN: 5}, {SURE: 200, CERTAIN: 200, INCOMPLETE: 200, OPEN: 5}),
        ({SURE: 199, OPEN: 500}, {OPEN: 699}),
        ({SURE: 500, CERTAIN: 199}, {SURE: 699}),
        ({SURE: 500, INCOMPLETE: 199}, {SURE: 500, OPEN: 199}),
        ({SURE: 150, INCOMPLETE: 150}, {INCOMPLETE: 300}),
    ],
)
def test_a_rare_kind_of_row_joins_a_costlier_one(kinds, wanted):
    cluster, certain, incomplete = (np.repeat(own, list(kinds.values())) for own in zip(*kinds, strict=True))
    chunks = settle(Chunks(Rows(np.zeros((len(cluster), 1)))), [Sureness(cluster, certain, np.eye(1))], incomplete, 1)
    assert {chunk[2:]: len(chunks.order[chunk.span]) for chunk in chunks} == wanted


def test_a_row_is_settled_only_if_all_fits_agree_and_each_form_has_rows_enough():
    fits = [Sureness(np.repeat([0, 1], [first, 1000 - first]), np.zeros(1000, bool), np.eye(2)) for first in (400, 450)]
    assert settle(Chunks(Rows(np.zeros((1000, 1))), forms=3), fits, np.zeros(1000, bool), 2).chunks[-1].component == -1
    chunks = settle(Chunks(Rows(np.zeros((1000, 1)))), fits, np.zeros(1000, bool), 2)
    assert Counter(chunk.component for chunk in chunks for _ in chunks.order[chunk.span]) == {-1: 50, 0: 400, 1: 550}


def test_a_long_table_settles_only_as_much_doubt_as_a_draw_may_have():
    """Doubt adds up in proportion to the rows, and the limit only to their square root."""
    groups = np.arange(400_000) % 2
    x = np.random.default_rng(0).normal(size=(len(groups), 1)) + 3.5 * groups[:, None]
    mixture, parameters = fitted(Gaussian, x, groups)
    doubts = mixture.expect(mixture.encode(Rows(x)), parameters).responsibilities[0].min(axis=0)
    settled, limit = (
        sureness(FittedMixture(mixture, parameters), Chunks(Rows(x))).component >= 0,
        stray_limit(len(x), 2),
    )
    assert doubts[settled].sum() == pytest.approx(limit / 2, rel=1e-3)
    assert doubts[settled].max() < doubts[~settled].min() < 1e-3


def fitted(kind, x, groups):
    mixture = mixture_of(Form("trial", (Block(kind(x), np.arange(1)),)), Rows(x), np.ones(len(x)), 0.0, np.float64)
    return mixture, mixture.maximize(mixture.gather(mixture.encode(Rows(x)), np.eye(2)[None, :, groups]), None)


class Unsummed(Family):
    name = "unsummed"

    def fit(self, rows, weights, previous):
        return weights @ rows / weights.sum(axis=2, keepdims=True)

    def log_density(self, rows, parameters):
        return -((rows[:, 0] - parameters) ** 2) / 2


@pytest.mark.parametrize(("kind", "settled"), [(Gaussian, True), (Unsummed, False)])
def test_a_family_without_sums_settles_no_row(kind, settled):
    groups = np.arange(100) % 2
    x = np.random.default_rng(0).normal(size=(100, 1)) + 30 * groups[:, None]
    assert (
        sureness(FittedMixture(*fitted(kind, x, groups)), Chunks(Rows(x))).component == (groups if settled else -1)
    ).all()
