"""Groups that the search's rows are too few to show, and look-alikes that are no groups."""

import numpy as np
import pytest

import rwf
from rwf.execution.threads import Threads
from rwf.mixture.selection.sample import SearchSample
from rwf.mixture.selection.search import Request, search
from rwf.mixture.selection.small_groups import _has_valley, _with_small_groups
from rwf.plugin import Sample
from rwf_builtin.likelihood import Likelihood

ROWS = 40_000


def has_valley(group, neighbour):
    return _has_valley(np.array_split(group, 2), np.array_split(neighbour, 2), np.eye(group.shape[1]))


def labels_of(x, **keywords):
    return rwf.summarize(rwf.run(x, method="mixture", engine="optimize", seed=1, **keywords))["labels"].values


@pytest.mark.parametrize(("apart", "columns", "expected"), [(7, 4, True), (3, 4, False), (0, 400, False)])
def test_a_valley_needs_empty_space(apart, columns, expected):
    rng = np.random.default_rng(0)
    group = rng.normal(size=(40, columns)) + apart * np.eye(columns)[0]
    assert has_valley(group, rng.normal(size=(5000, columns))) == expected


def test_a_few_rows_at_the_edge_of_a_group_are_not_beyond_a_valley():
    x = np.random.default_rng(0).normal(size=(2000, 3))
    assert not has_valley(x[x[:, 0] < 2.2], x[x[:, 0] >= 2.2])


def test_the_steps_of_rounded_numbers_are_no_valleys():
    x = np.random.default_rng(0).normal(size=(20_000, 1)).round()
    assert not has_valley(x[x[:, 0] == 3], x[x[:, 0] != 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "right"),
    [({}, ROWS), ({"clusters": 3}, ROWS), ({"clusters": 2}, ROWS - 40)],
)
def test_a_thousandth_of_the_rows_at_the_end_is_found(keywords, right):
    truth = np.repeat([0, 1, 2], [24_000, 15_960, 40])
    x = np.random.default_rng(1).normal(size=(ROWS, 6)) + np.array([[0] * 6, [4] * 6, [-4, 4, -4, 4, 0, -4]])[truth]
    labels = labels_of(x, **keywords)
    assert np.array_equal(labels[:right], truth[:right])


@pytest.mark.slow
def test_a_small_group_does_not_double_the_support():
    truth = np.repeat([0, 1, 2], [24_000, 15_960, 40])
    x = np.random.default_rng(1).normal(size=(ROWS, 3)) + 9 * np.eye(3)[truth]
    support = rwf.run(x, method="mixture", engine="optimize", seed=1)["search"]["support"].to_series()
    assert support.idxmax() == 3
    assert support.sum() < 1 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 14], ids=["a copy of it fits too", "the background has taken it"])
def test_a_group_is_found_whole_and_once(seed):
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, ROWS, p=[0.6, 0.39, 0.01])
    x = rng.normal(size=(ROWS, 3)) + 8 * np.eye(3)[truth]
    sample = SearchSample.of(Likelihood(), Sample(x, list("abc")), np.ones(ROWS), None)
    with Threads(1) as threads:
        answer = _with_small_groups(search(sample, threads, Request(guide=truth % 2)), threads, 0)
    assert np.exp(answer.refit.fits[0].parameters.log_shares[0]) == pytest.approx(np.bincount(truth) / ROWS, rel=0.15)


@pytest.mark.slow
def test_heavy_tails_and_scattered_rows_make_no_group():
    rng, truth = np.random.default_rng(2), np.arange(ROWS) % 2
    x = rng.standard_t(3, (ROWS, 4)) + 8 * truth[:, None]
    x[:400] = rng.uniform(-20, 30, (400, 4))
    assert labels_of(x).max() == 1
