"""The sampler against posteriors found by enumeration."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import betaln, gammaln, logsumexp

import rwf
from engines.features.planted import allocation, counts, run, same_features, setting, tabletop

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The chains disagree")]

X = np.array([[1.9, 0.2], [2.1, 1.4], [0.1, 1.2], [-0.3, 0.1]])
VARIANCE = 1.3


def log_likelihood(x, shared, noise):
    """Each column is normal. `shared` holds a ZZ' for each allocation, and `noise` each row's variance."""
    covariance = VARIANCE * shared + np.diag(noise)
    squares = np.einsum("aij,ij->a", np.linalg.inv(covariance), x @ x.T)
    return -(squares + x.shape[1] * np.linalg.slogdet(covariance)[1]) / 2


def buffet(rows, concentration, most):
    """Each kind of column occurs a Poisson number of times. Returns K, ZZ' and the log prior of every multiset."""
    kinds = np.array(list(itertools.product((0, 1), repeat=rows))[1:])
    rates = np.array([concentration / size / math.comb(rows, size) for size in kinds.sum(axis=1)])
    picks = np.array(list(itertools.combinations_with_replacement(range(len(kinds) + 1), most)))
    times = np.stack([(picks == kind).sum(axis=1) for kind in range(len(kinds))], axis=1)
    shared = np.einsum("ak,kij->aij", times, kinds[:, :, None] * kinds[:, None])
    return times.sum(axis=1), shared, times @ np.log(rates) - gammaln(times + 1).sum(axis=1)


def sample(x, rate, **settings):
    engine = {"name": "gibbs", "learning_rate": rate, "feature_variance": VARIANCE, "burn_in": 50, "thin": 8}
    return run(x, engine, draws=8000, chains=1, **settings)


def assert_matches(fit, sizes, shared, log_posterior):
    posterior = np.exp(log_posterior - logsumexp(log_posterior))
    expected = np.bincount(sizes, posterior)
    found = np.bincount(counts(fit), minlength=len(expected))[: len(expected)] / len(counts(fit))
    print(np.abs(found - expected).max(), expected[-1])
    np.testing.assert_allclose(found, expected, atol=0.015)
    has = fit["posterior"]["features"].values[0].astype(float)
    np.testing.assert_allclose((has @ has.mT).mean(axis=0), np.tensordot(posterior, shared, 1), atol=0.04)


@pytest.mark.parametrize(
    ("rows", "concentration", "most", "weights"), [(3, 1.2, 12, None), (4, 0.4, 7, None), (3, 0.8, 11, [0.3, 1, 4])]
)
def test_the_buffet_posterior(rows, concentration, most, weights):
    x, (sizes, shared, log_prior) = X[:rows], buffet(rows, concentration, most)
    fit = sample(x, 2.0, prior={"concentration": concentration}, row_weights=weights)
    noise = 0.25 / np.array(weights or [1.0] * rows)
    log_posterior = log_prior + log_likelihood(x, shared, noise)
    assert_matches(fit, sizes, shared, log_posterior)

    # The means are drawn too: the fitted rows must average to those of the normal model.
    smoothers = VARIANCE * shared @ np.linalg.inv(VARIANCE * shared + np.diag(noise))
    posterior, draws = np.exp(log_posterior - logsumexp(log_posterior)), fit["posterior"]
    fitted = draws["features"].values[0] @ np.nan_to_num(draws["feature_means"].values[0])
    np.testing.assert_allclose(fitted.mean(axis=0), np.tensordot(posterior, smoothers, 1) @ x, atol=0.03)


def test_the_beta_bernoulli_posterior():
    has = np.array(list(itertools.product((0, 1), repeat=12))).reshape(-1, 4, 3)
    log_prior, shared = betaln(has.sum(axis=1) + 0.6, 5 - has.sum(axis=1)).sum(axis=1), has @ has.mT
    fit = sample(X, 2.0, method="k-features", clusters=3, prior={"concentration": 0.6})
    assert_matches(fit, has.any(axis=1).sum(axis=1), shared, log_prior + log_likelihood(X, shared, [0.25] * 4))


def test_the_posterior_with_a_sampled_rate():
    x, (sizes, shared, log_prior) = X[:3], buffet(3, 0.6, 9)
    fit = sample(x, "auto", prior={"concentration": 0.6})
    chosen = fit["pilot"].attrs["chosen"]
    noise = fit["pilot"]["loss"].sel(n_features=chosen).item() / (3 - chosen) / 2
    rates = np.geomspace(1e-3, 30, 60) / (2 * noise)
    joint = np.array([log_likelihood(x, shared, [0.5 / rate] * 3) + np.log(rate) - 2 * noise * rate for rate in rates])
    assert_matches(fit, sizes, shared, log_prior + logsumexp(joint, axis=0))
    log_weights = logsumexp(joint + log_prior, axis=1)
    expected = np.exp(log_weights - logsumexp(log_weights)) @ rates
    assert fit["posterior"]["learning_rate"].mean() == pytest.approx(expected, rel=0.05)


def test_defaults_find_the_tabletop_and_its_noise():
    x, planted, _ = tabletop(0)
    fit = run(x, {"name": "gibbs", "burn_in": 20}, chains=1, draws=40)
    assert all(same_features(allocation(fit, draw)[0], planted) for draw in range(40))
    assert fit["posterior"]["learning_rate"].mean() == pytest.approx(1 / (2 * 0.1**2), rel=0.04)
    assert setting(fit, "prior", "concentration") == 1


@pytest.mark.parametrize(
    ("x", "cause"), [(np.ones((9, 3)), "fit these rows exactly"), (tabletop(0, 30)[0] + 1e8, "subtract a typical row")]
)
def test_noise_that_cannot_be_resolved_is_refused(x, cause):
    with pytest.raises(rwf.InputError, match=cause):
        run(x, "gibbs")
