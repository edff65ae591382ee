import numpy as np
import pytest
from scipy import stats

import rwf
from engines.conjugate.oracle import partitions, urn
from rwf.engines.conjugate.clusters import MarginalLikelihood
from rwf_builtin.known_variance import KnownVariance

LOSS = {"covariance": 0.3, "prior_mean": 0.5, "prior_strength": 0.2}
EVERY = partitions(8)
MASKS = np.array([[np.equal(labels, k) @ 2 ** np.arange(8) for k in range(8)] for labels in EVERY])
PRIORS = {
    "crp": ({"concentration": 1.3}, urn(1.3)),
    "pitman-yor": ({"concentration": 1.3, "discount": 0.4}, urn(1.3, 0.4)),
    "dirichlet-multinomial": ({"concentration": 0.7, "clusters": 3}, urn(2.1, -0.7)),
    "uniform": ({"clusters": 4}, lambda labels: 0.0 if max(labels) == 3 else -np.inf),
}


def log_evidence(values):
    """The values of one cluster are jointly normal, and correlated through their common mean."""
    covariance = LOSS["covariance"] * (np.eye(len(values)) + 1 / LOSS["prior_strength"])
    return stats.multivariate_normal.logpdf(values - LOSS["prior_mean"], cov=covariance) if len(values) else 0.0


@pytest.mark.parametrize("name", PRIORS)
def test_the_mode_is_the_best_of_all_partitions_of_eight_values(name):
    settings, log_prior = PRIORS[name]
    priors, counts = np.array(list(map(log_prior, EVERY))), set()
    for seed in range(6):
        x = np.random.default_rng(seed).normal(0, 0.5 + 0.6 * seed, 8)
        x[7] = x[seed % 2 * 7]  # half of them have a tie
        subsets = np.array([log_evidence(x[mask >> np.arange(8) & 1 == 1]) for mask in range(256)])
        scores = priors + subsets[MASKS].sum(axis=1)
        fit = rwf.run(x[:, None], method="modal-1d", loss=LOSS, prior={"name": name} | settings, seed=seed)
        labels = tuple(fit["posterior"]["labels"].values.ravel())
        assert scores[EVERY.index(labels)] == pytest.approx(scores.max(), abs=1e-9)
        counts.add(max(labels))
    assert len(counts) > 1 or name == "uniform"


def test_the_defaults_part_three_groups():
    groups = np.arange(300) % 3
    x = 10.0 * groups + np.random.default_rng(0).normal(size=300)
    assert np.array_equal(rwf.run(x[:, None], method="modal-1d")["posterior"]["labels"].values.ravel(), groups)


def test_merged_clusters_predict_as_one():
    likelihood, x = MarginalLikelihood.of(KnownVariance(**LOSS), 1), np.random.default_rng(0).normal(size=(9, 1))
    first, second = likelihood.tabulate(x[:8], np.arange(8) % 2).statistics
    found = likelihood.log_densities(likelihood.loss.merged(first, second, 1)[None], x[8:])[0, 0]
    assert found == pytest.approx(log_evidence(x[:, 0]) - log_evidence(x[:8, 0]))


@pytest.mark.parametrize(
    ("columns", "loss", "message"),
    [(2, LOSS, "for one column"), (1, "gaussian", "need not be runs"), (1, {"covariance": 0}, "must be positive")],
)
def test_what_has_no_exact_mode_is_refused(columns, loss, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(np.arange(12.0).reshape(-1, columns) ** 2, method="modal-1d", loss=loss)


class NeverForgets(KnownVariance):
    name = "never-forgets"
    update = staticmethod(lambda statistics, row, sign: KnownVariance.update(statistics, row, 1.0))


class Overeager(KnownVariance):
    name = "overeager"
    update = staticmethod(lambda statistics, row, sign: KnownVariance.update(statistics, row, 9 * sign))


@pytest.mark.parametrize(("kind", "fault"), [(NeverForgets, "take a row out"), (Overeager, "depends on their order")])
def test_a_plugins_wrong_statistics_are_refused_at_first_use(kind, fault):
    with pytest.raises(rwf.PluginError, match=fault):
        rwf.run(np.arange(8.0)[:, None], method="modal-1d", loss=kind(**LOSS))
