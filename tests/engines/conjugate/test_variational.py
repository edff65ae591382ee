import numpy as np
import pytest
from sklearn.mixture import BayesianGaussianMixture

import rwf
from engines.conjugate.oracle import Normal

ROWS = np.random.default_rng(0).normal(size=(120, 2)) * [1, 0.5] + np.repeat([[0, 0], [3.5, 1]], 60, axis=0)


def fitted(loss, draws=1, **engine):
    engine = {"name": "variational", "components": 2, "tolerance": 1e-9} | engine
    prior = {"name": "dirichlet-multinomial", "clusters": 2, "concentration": 3}
    return rwf.run(ROWS, method="dp-mixture", loss=loss, prior=prior, engine=engine, draws=draws, seed=0, threads=1)


@pytest.mark.parametrize("form", ["full", "diagonal"])
def test_draws_follow_scikit_learns_responsibilities_under_the_same_prior(form):
    normal = Normal.example(2, form)
    normal.scale *= 10
    # A diagonal precision has the same prior mean in both: (ν − d + 1) / ψ.
    scale = normal.scale if form == "full" else np.diag(normal.scale) * normal.dof / (normal.dof - 1)
    peer = BayesianGaussianMixture(
        n_components=2,
        covariance_type=form[:4],
        weight_concentration_prior_type="dirichlet_distribution",
        weight_concentration_prior=3,
        mean_prior=normal.mean,
        mean_precision_prior=normal.strength,
        degrees_of_freedom_prior=normal.dof,
        covariance_prior=scale,
        tol=1e-9,
        max_iter=1000,
        random_state=0,
    )
    shares = peer.fit(ROWS).predict_proba(ROWS)
    assert (shares.max(axis=1) < 0.8).sum() >= 3
    labels = fitted(normal.settings, 2000)["posterior"]["labels"].values[0]
    np.testing.assert_allclose((labels == labels[:, :1]).mean(axis=0)[1:], (shares @ shares[0])[1:], atol=0.04)


def test_a_fit_that_has_not_converged_says_so():
    with pytest.warns(rwf.RwfWarning, match="had not converged in 2 sweeps"):
        fitted(Normal.example().settings, max_sweeps=2)


def test_components_must_agree_with_a_cap():
    with pytest.raises(rwf.InputError, match="whose cap is its number of components"):
        fitted(Normal.example().settings, components=5)
