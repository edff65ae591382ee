"""Each family's density against scipy's, and EM's ascent under all of them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rwf.mixture.missing import CompiledMissing
from rwf.mixture.model import encoded, mixture_of
from rwf.mixture.rows import Rows
from rwf.plugin import Block, Form
from rwf.testing import check_family
from rwf_builtin.families.amounts import Amounts
from rwf_builtin.families.categorical import Categorical
from rwf_builtin.families.coordinates import Components, Margins
from rwf_builtin.families.counts import Counts
from rwf_builtin.families.covariances import COVARIANCES
from rwf_builtin.families.gaussian import Gaussian
from rwf_builtin.families.ordinal import Ordinal


def with_gaps(x, share, rng):
    return np.where(rng.random(x.shape) < share, np.nan, x)


def fitted(family, x, rng, clusters=2):
    rows = encoded(Block(family, np.arange(x.shape[1])), Rows(x), np.float64)
    return rows, family.fit(rows, rng.exponential(size=(1, clusters, len(x))) ** 2, None)


@pytest.mark.parametrize("kind", [Gaussian, Categorical, Ordinal, Counts, Amounts])
def test_built_in_families_conform(kind):
    check_family(kind)


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("fit", lambda self, rows, weights, previous: Categorical.fit(self, rows, weights**0, previous), "no notice"),
        ("fit", lambda self, rows, weights, previous: Categorical.fit(self, rows, weights**1.5, previous), "best"),
        ("log_density", lambda self, rows, parameters: Categorical.log_density(self, rows, parameters) - 1, "no cells"),
    ],
)
def test_a_faulty_family_fails_its_check(method, wrong, message):
    with pytest.raises(AssertionError, match=message):
        check_family(type("Faulty", (Categorical,), {method: wrong}))


@pytest.mark.parametrize("degrees", [np.inf, 5.0])
@pytest.mark.parametrize(("covariance", "count"), [*((name, 60) for name in COVARIANCES), ("per-cluster", 300)])
def test_marginalised_densities_are_scipys(covariance, count, degrees):
    rng = np.random.default_rng(0)
    x = with_gaps(rng.normal(size=(count, 4)) @ rng.normal(size=(4, 4)) * [1, 10, 100, 0.1] + 7, 0.3, rng)
    family = Gaussian(x, covariance).replace(degrees=degrees)
    rows, parameters = fitted(family, x, rng)
    found = family.log_density(rows, parameters)[0] + family.log_jacobian(x)
    (means, (precisions, _, _)), margins = family.unpack(parameters), family.coordinates
    unit = margins.unit * margins.spread
    for cluster in range(2):
        precision = precisions[0, cluster]
        shape = np.linalg.inv(np.diag(precision) if precision.ndim == 1 else precision) * np.outer(unit, unit)
        center = means[0, cluster] * unit + margins.center * margins.unit + margins.origin
        for row, density in zip(x, found[cluster], strict=True):
            if (seen := ~np.isnan(row)).any():
                law = stats.multivariate_t(center[seen], shape[np.ix_(seen, seen)], df=degrees)
                assert density == pytest.approx(law.logpdf(row[seen]), abs=1e-7)


@pytest.mark.parametrize("degrees", [np.inf, 5.0])
@pytest.mark.parametrize("covariance", ["per-cluster", "diagonal"])
@pytest.mark.parametrize("share", [0, 0.05, 0.35])
def test_one_shared_e_step_is_each_fits_own(share, covariance, degrees):
    rng = np.random.default_rng(1)
    x = with_gaps(rng.normal(size=(200, 7)) @ rng.normal(size=(7, 7)), share, rng)
    family = Gaussian(x, covariance).replace(degrees=degrees)
    mixture = mixture_of(Form("trial", (Block(family, np.arange(7)),)), Rows(x), np.ones(200), 0.01, np.float64)
    rows, weights = mixture.encode(Rows(x)), rng.exponential(size=(9, 200))
    start = mixture.maximize(mixture.gather(rows, rng.exponential(size=(1, 3, 200)) ** 2), None)
    (gains, shared), (own_gains, own) = (
        mixture.first_step(rows, weights, start),
        mixture.step(rows, weights, start.take([0] * 9)),
    )
    assert gains == pytest.approx(own_gains, abs=1e-9)
    np.testing.assert_allclose(shared.blocks[0], own.blocks[0], 0, 1e-9)


@pytest.mark.parametrize("share", [0, 0.05, 0.4])
def test_a_settled_step_is_a_step_of_one_cluster(share):
    rng = np.random.default_rng(2)
    x = with_gaps(np.c_[rng.normal(size=(200, 5)) @ rng.normal(size=(5, 5)), rng.integers(3, size=200)], share, rng)
    blocks = Block(Gaussian(x[:, :5]), np.arange(5)), Block(Categorical(x[:, 5:]), np.array([5]))
    mixture = mixture_of(Form("trial", blocks), Rows(x), np.ones(200), 0.0, np.float64)
    rows, weights, fits = mixture.encode(Rows(x)), rng.exponential(size=(5, 200)), np.array([0, 3, 4])
    parameters = mixture.maximize(mixture.gather(rows, rng.exponential(size=(3, 2, 200))), None).reordered(slice(1, 2))
    step = mixture.settled_step(rows, weights)
    for own, meant in ((parameters, parameters), (parameters.take([1]), parameters.take([1, 1, 1]))):
        (gains, found), (wanted_gains, wanted) = step(fits, own), mixture.step(rows, weights[fits], meant)
        assert gains == pytest.approx(wanted_gains, abs=1e-8)
        np.testing.assert_allclose(np.dstack([found.sizes, *found.blocks]), np.dstack([wanted.sizes, *wanted.blocks]))
    tailed = mixture.with_families([blocks[0].family.replace(degrees=5.0), blocks[1].family])
    assert tailed.settled_step(rows, weights) is None


@pytest.mark.parametrize("degrees", [np.inf, 5.0])
def test_the_kernels_fill_gaps_as_numpy_does(degrees):
    rng = np.random.default_rng(1)
    x = with_gaps(rng.normal(size=(200, 7)) @ rng.normal(size=(7, 7)), 0.35, rng)
    family = Gaussian(x).replace(degrees=degrees)
    rows, parameters = fitted(family, x, rng, clusters=3)
    assert isinstance(rows.imputer, CompiledMissing)
    weights = rng.exponential(size=(1, 3, len(x)))
    compiled, plain = (
        family.statistics(own, weights, family.expect(own, parameters)[1])
        for own in (rows, family.encode(x, np.float64))
    )
    assert compiled == pytest.approx(plain, abs=1e-9)


def test_a_family_that_cannot_share_its_e_step_fails_its_check():
    def statistics(self, rows, weights, latent):
        return Gaussian.statistics(self, rows, weights, latent if latent and len(latent[0]) == len(weights) else None)

    with pytest.raises(AssertionError, match="one fit serve all"):
        check_family(type("Faulty", (Gaussian,), {"statistics": statistics}))


def test_counts_are_scipys_negative_binomial():
    rng = np.random.default_rng(1)
    x = with_gaps(rng.negative_binomial(2, 2 / (2 + rng.gamma(3, 3, (50, 1))), (50, 6)).astype(float), 0.1, rng)
    family = Counts(x)
    rows, means = fitted(family, x, rng)
    chance = family.shape / (family.shape + means[0, :, None])
    wanted = np.nansum(stats.nbinom.logpmf(x, family.sizes(x)[:, None] * family.shape, chance), axis=2)
    assert family.log_density(rows, means)[0] + family.log_jacobian(x) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("kind", [Categorical, Ordinal])
def test_the_levels_of_a_column_share_all_the_probability(kind):
    rng = np.random.default_rng(2)
    x = rng.integers(4, size=(80, 1)).astype(float)
    family = kind(x)
    each = family.log_density(family.encode(np.arange(4.0)[:, None], np.float64), fitted(family, x, rng)[1])
    assert np.exp(each).sum(axis=2) == pytest.approx(1)


def test_a_logged_density_and_a_hurdle_integrate_to_one():
    rng, grid = np.random.default_rng(3), np.geomspace(1e-7, 1e7, 40_000)
    skewed = rng.lognormal(size=(400, 1))
    amounts = np.where(rng.random((400, 1)) < 0.6, 0, 10 + 50 * skewed)
    logged = Gaussian(skewed, coordinates=Margins.learn(skewed, unskew=True))
    assert logged.coordinates.logged.all()
    for family, x, atom in ((logged, skewed, 0), (Amounts(amounts), amounts, 1)):
        parameters, line = fitted(family, x, rng, 1)[1], np.concatenate([-grid[::-1], [0], grid])[:, None]
        density = np.exp(
            family.log_density(family.encode(line, np.float64), parameters)[0, 0] + family.log_jacobian(line)
        )
        point, density[len(grid)] = density[len(grid)] * atom, 0
        assert point + (np.diff(line[:, 0]) * (density[1:] + density[:-1]) / 2).sum() == pytest.approx(1, abs=0.002)


def test_rare_and_unseen_levels_are_one():
    family = Categorical(np.array([0] * 10 + [1] * 10 + [2, 3, 4], float)[:, None])
    assert family.features(np.array([[0], [1], [2], [4], [99.0]])).argmax(axis=0).tolist() == [0, 1, 2, 2, 2]


def test_scores_lean_unless_their_order_says_nothing():
    rng, groups = np.random.default_rng(4), np.arange(900) % 3
    leaning = rng.binomial(4, np.array([0.3, 0.5, 0.7])[groups])
    jumbled = np.where(rng.random(900) < 0.7, np.array([0, 4, 2])[groups] + (groups == 0) * 3 * (leaning % 2), 1)
    family, weights = Ordinal(x := np.c_[leaning, jumbled].astype(float)), np.eye(3)[groups].T[None]
    rows = family.encode(x, np.float64)
    assert family.tuned(rows, weights, None, family.statistics(rows, weights, None)).free.tolist() == [False, True]


def test_components_place_a_row_with_gaps_where_the_whole_row_would_be():
    rng = np.random.default_rng(5)
    x = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 100)) + 0.05 * rng.normal(size=(200, 100))
    components = Components.learn(x, Margins.learn(x))
    errors = components(with_gaps(x, 0.4, rng))[:, :2] - components(x)[:, :2]
    assert errors.std() < 0.03  # filling the gaps with means would be off by 0.4


@given(
    seed=st.integers(0, 10**6),
    covariance=st.sampled_from(COVARIANCES),
    degrees=st.sampled_from([np.inf, 3.0]),
    gaps=st.sampled_from([0.0, 0.25]),
    others=st.sets(st.integers(0, 3)),
)
def test_em_never_lowers_the_weighted_objective(seed, covariance, degrees, gaps, others):
    rng, groups = np.random.default_rng(seed), np.arange(70)[:, None] % 3
    columns = [rng.standard_t(4, (70, 3)) + groups, rng.integers(4, size=(70, 2)), rng.binomial(4, (1 + groups) / 4)]
    columns += [rng.poisson(2 + 3 * groups, (70, 5)), (rng.random((70, 1)) < 0.5) * rng.lognormal(groups)]
    x, places = with_gaps(np.hstack(columns), gaps, rng), np.split(np.arange(12), [3, 5, 6, 11])
    blocks = [Block(Gaussian(x[:, :3], covariance).replace(degrees=degrees), places[0])]
    blocks += [
        Block((Categorical, Ordinal, Counts, Amounts)[at](x[:, places[at + 1]]), places[at + 1]) for at in others
    ]
    weights, start = rng.exponential(size=(1, 70)), rng.dirichlet(np.ones(3), 70).T[None]
    mixture = mixture_of(Form("trial", tuple(blocks)), Rows(x), weights[0], 0.01, np.float64)
    rows = mixture.encode(Rows(x))
    mixture = mixture.tuned(rows, start * weights)
    parameters, objectives = mixture.maximize(mixture.gather(rows, start * weights), None), []
    for _ in range(12):
        gain, statistics = mixture.step(rows, weights, parameters)
        objectives.append((gain + mixture.log_prior(parameters)).item())
        parameters = mixture.maximize(statistics, parameters)
    assert np.diff(objectives).min() > -1e-8
    assert objectives[-1] > objectives[0]


def test_the_kernel_shares_rows_out_as_numpy_does():
    rng = np.random.default_rng(6)
    x = rng.normal(size=(700, 2)) + 4 * rng.integers(3, size=(700, 1))
    family, x[0] = Gaussian(x), 1e5
    mixture = mixture_of(Form("trial", (Block(family, np.arange(2)),)), Rows(x), np.ones(700), 0.01, np.float32)
    rows, start = mixture.encode(Rows(x)), np.eye(3)[np.digitize(x[:, 0], [2, 6])].T * (x[:, 0] < 99)
    parameters = mixture.maximize(mixture.gather(rows, np.stack([start, start[::-1]])), None)
    weights, uniforms = rng.exponential(size=(2, 700)).astype(np.float32), rng.random((2, 700), np.float32)
    plain, fused = (replace(mixture, compiled=own).share_out(rows, weights, parameters, uniforms) for own in (0, 1))
    assert fused.gains == pytest.approx(plain.gains, rel=1e-5)
    assert fused.shares == pytest.approx(plain.shares, rel=1e-3, abs=1e-9)
    assert np.array_equal(fused.labels, plain.labels)
    assert not fused.shares[:, :, 0].any()
