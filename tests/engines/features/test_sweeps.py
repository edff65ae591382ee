"""Single sweeps and searches, against the algorithms written out plainly."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engines.features.planted import best_means, least_loss, same_features
from rwf.engines.features.orientation import oriented
from rwf.engines.features.search import FeatureSearch
from rwf.engines.features.space import FeatureCosts, FeatureFit, loaded, unloaded
from rwf_builtin.ibp import IndianBuffet
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu.features import state, sweeps

GO = np.zeros(1, np.uint8)
SEEDS = st.integers(0, 2**32)


def costs_of(rows, **prior):
    count, size = IndianBuffet(**prior).costs(rows)
    return FeatureCosts(np.append(count, np.inf), size)


def start_of(has, columns):
    return FeatureFit(has.astype(np.int8), np.zeros((has.shape[1], columns)))


def search_of(x, weights, costs, **options):
    return FeatureSearch(x, weights, costs, GO, (1, 0, 0), **options)


def objective(x, has, weights, costs):
    has = has[:, has.any(axis=0)]
    return least_loss(x, has, weights) + costs.count[has.shape[1]] + costs.size[has.sum(axis=0).astype(int)].sum()


def random_problem(seed):
    """The start may have no features, or empty, repeated or dependent ones. Weights may be 0."""
    generator = np.random.default_rng(seed)
    rows, columns = generator.integers(5, 25), generator.integers(1, 12)
    x = (generator.random((rows, 3)) < 0.5) @ generator.normal(0, 2, (3, columns))
    x += generator.normal(size=(rows, columns))
    weights = [np.ones(rows), generator.exponential(size=rows), generator.poisson(1.5, rows) * 1.0][seed % 3]
    has = generator.random((rows, generator.integers(5))) < generator.choice([0.1, 0.5, 0.9])
    prior = {"penalty": generator.exponential(4 * columns)} if seed % 4 else {"concentration": 0.5}
    return x, weights, has, costs_of(rows, **prior)


@pytest.mark.parametrize("collapsed", [False, True])
@settings(max_examples=100)
@given(seed=SEEDS)
def test_no_published_sweep_raises_the_objective(collapsed, seed):
    x, weights, has, costs = random_problem(seed)
    search = search_of(x, weights, costs, cold=True, collapsed=collapsed, max_sweeps=1)
    for _ in range(5):
        before = objective(x, has, weights, costs)
        fit = search.best([start_of(has, x.shape[1])], 0)[0]
        has = fit.has
        assert costs.objective(fit) == pytest.approx(objective(x, has, weights, costs))
        assert costs.objective(fit) <= before + 1e-9


@pytest.mark.slow
@settings(max_examples=200)
@given(seed=SEEDS)
def test_no_sweep_with_paired_flips_raises_the_objective(seed):
    x, weights, has, costs = random_problem(seed)
    has = has[:, has.any(axis=0)].astype(np.int8)
    means = best_means(x, has, weights) + np.random.default_rng(seed).normal(size=(has.shape[1], x.shape[1]))
    fit, problem = loaded(FeatureFit(has, means), 8), state.Problem(x, weights, costs.count, costs.size, GO)
    compile_kernel(sweeps.assign)(problem, fit, state.new_work(*x.shape, 8))

    def with_these_means(has):
        sizes = has.sum(axis=0)
        return (
            weights @ np.square(x - has @ means).sum(axis=1) + costs.count[(sizes > 0).sum()] + costs.size[sizes].sum()
        )

    assert with_these_means(unloaded(fit, x.shape[1], 0.0).has) <= with_these_means(has) + 1e-9


@pytest.mark.parametrize("collapsed", [False, True])
@pytest.mark.parametrize("thorough", [False, True])
@given(seed=SEEDS)
def test_moves_of_whole_features_never_raise_the_objective(collapsed, thorough, seed):
    x, weights, has, costs = random_problem(seed)
    fit = search_of(x, weights, costs, collapsed=collapsed).best([start_of(has, x.shape[1])], 0, thorough)[0]
    assert costs.objective(fit) == pytest.approx(objective(x, fit.has, weights, costs))
    assert costs.objective(fit) <= objective(x, has, weights, costs) + 1e-9


@pytest.mark.parametrize("collapsed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_sweep_is_the_published_one(collapsed, seed):
    """The collapsed oracle refits the means for every flip that it costs."""
    generator, penalty = np.random.default_rng(seed), 22.0
    x, weights = generator.normal(size=(40, 6)), generator.exponential(size=40)
    has = start = (generator.random((40, 3)) < 0.5).astype(float)
    means = best_means(x, has, weights)

    def cost(has, means):
        loss = least_loss(x, has, weights) if collapsed else weights @ np.square(x - has @ means).sum(axis=1)
        return loss + penalty * has.any(axis=0).sum()

    for row in range(len(x)):
        for feature in range(has.shape[1]):
            flipped = has.copy()
            flipped[row, feature] = 1 - has[row, feature]
            has = flipped if cost(flipped, means) < cost(has, means) else has
        opened = np.column_stack([has, np.arange(len(x)) == row]), np.vstack([means, x[row] - has[row] @ means])
        has, means = opened if cost(*opened) < cost(has, means) else (has, means)
    search = search_of(x, weights, costs_of(40, penalty=penalty), cold=True, collapsed=collapsed, max_sweeps=1)
    assert not same_features(has, start)
    assert same_features(search.best([start_of(start, 6)], 0)[0].has, has)


@pytest.mark.parametrize("collapsed", [False, True])
@pytest.mark.parametrize("extra", ["repeated", "empty", "dependent"])
def test_a_redundant_feature_goes(extra, collapsed):
    has = np.repeat([[1, 0], [0, 1], [0, 0]], 5, axis=0)
    x = has @ [[5.0, 0, 1], [0, 5, 1]] + np.random.default_rng(0).normal(0, 0.01, (15, 3))
    column = {"repeated": has[:, 0], "empty": np.zeros(15), "dependent": has.sum(axis=1)}[extra]
    search = search_of(x, np.ones(15), costs_of(15, penalty=1.0), cold=True, collapsed=collapsed)
    fit = search.best([start_of(np.column_stack([has, column]), 3)], 0)[0]
    assert same_features(fit.has, has)
    np.testing.assert_allclose(fit.means, best_means(x, fit.has))


def excess_over_the_enumerated_optimum(seed):
    generator = np.random.default_rng(seed)
    x, weights, costs = generator.normal(1, 1, (4, 3)), generator.exponential(size=4), costs_of(4, penalty=1.0)
    columns = np.array(list(itertools.product((0, 1), repeat=4))[1:]).T
    choices = (chosen for count in range(5) for chosen in itertools.combinations(range(15), count))
    least = min(objective(x, columns[:, list(chosen)], weights, costs) for chosen in choices)
    return costs.objective(search_of(x, weights, costs).best([], 8)[0]) - least


def test_the_search_mostly_reaches_the_enumerated_optimum():
    """It is a local search, and these tables are pure noise."""
    excesses = np.array([excess_over_the_enumerated_optimum(seed) for seed in range(10)])
    assert excesses.min() > -1e-9
    assert (excesses < 1e-9).sum() >= 7


@settings(max_examples=200)
@given(seed=SEEDS)
def test_orientation_changes_no_fitted_row_and_raises_no_cost(seed):
    generator = np.random.default_rng(seed)
    has = (generator.random((6, 4)) < 0.5).astype(np.int8)
    has[:, 0] = [1, 1 - has[:, 1], has[:, 0]][seed % 3]
    has, costs = has[:, has.any(axis=0)], costs_of(6, **({"penalty": 1} if seed % 2 else {"concentration": 1}))
    given = FeatureFit(has, generator.normal(size=(has.shape[1], 3)), 0.0)
    turned = oriented(given, costs)
    np.testing.assert_allclose(turned.has @ turned.means, given.has @ given.means, atol=1e-12)
    assert np.isin(turned.has, (0, 1)).all()
    assert costs.objective(turned) <= costs.objective(given) + 1e-12


@pytest.mark.parametrize(
    "disguise",
    [
        lambda base, first, second: (base - first, first, second),
        lambda base, first, second: (base, base - first, second),
        lambda base, first, second: (base, first + second, second),
        lambda base, first, second: (base - first - second, first + second, first),
    ],
)
def test_orientation_gives_back_the_plain_form(disguise):
    has = np.repeat([[1, 1, 0], [1, 0, 1], [1, 0, 0]], [3, 2, 11], axis=0)
    means, other = np.array([[1.0, 1, 1], [2, 0, 0], [0, 2, 0]]), np.column_stack(disguise(*has.T)).astype(np.int8)
    turned = oriented(FeatureFit(other, best_means(has @ means, other)), costs_of(16, penalty=1))
    np.testing.assert_array_equal(turned.has, has)
    np.testing.assert_allclose(turned.means, means, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_an_exhaustive_sweep_gives_each_row_its_best_set_of_features(seed):
    generator = np.random.default_rng(seed)
    x = (generator.random((30, 3)) < 0.5) @ generator.normal(0, 2, (3, 5)) + generator.normal(size=(30, 5))
    weights, start, costs = generator.exponential(size=30), generator.random((30, 3)) < 0.5, costs_of(30, penalty=1e3)
    costs = FeatureCosts(costs.count, 0.01 * np.arange(31.0) ** 2)
    has = start.copy()
    for row in range(30):
        options = [np.where(np.arange(30)[:, None] == row, own, has) for own in itertools.product((0, 1), repeat=3)]
        has = min(options, key=lambda option: objective(x, option, weights, costs))
    search = search_of(x, weights, costs, cold=True, collapsed=True, exhaustive=True, max_sweeps=1)
    assert np.array_equal(search.best([start_of(start, 5)], 0)[0].has, has)
