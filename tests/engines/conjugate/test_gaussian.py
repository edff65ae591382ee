import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

import rwf
from engines.conjugate.oracle import GRID_LOSS, Normal, grid
from rwf.engines.conjugate.clusters import MarginalLikelihood
from rwf.engines.conjugate.predictive import log_predictive, posterior_centers
from rwf.engines.model import Model, Scaling
from rwf_builtin.crp import ChineseRestaurant
from rwf_builtin.gaussian import MarginalGaussian


@pytest.fixture(params=[(c, form) for c in (1, 2, 7) for form in ("full", "diagonal")], ids=str)
def case(request):
    columns, form = request.param
    normal = Normal.example(columns, form)
    return normal, MarginalGaussian(**normal.settings), np.random.default_rng(columns).normal(1, 2, (30, columns))


def statistics_of(loss, x):
    return MarginalLikelihood.of(loss, x.shape[1]).tabulate(x, np.zeros(len(x), int)).statistics[0]


def densities(loss, statistics, x):
    return MarginalLikelihood.of(loss, x.shape[1]).log_densities(statistics[None], x)[:, 0]


def test_predictive_is_scipys_student_t(case):
    normal, loss, x = case
    labels, new = np.repeat([2, 0, 1], [20, 9, 1]), 3 * x[:5]
    model = Model(loss, ChineseRestaurant(concentration=1), x, np.ones(30), Scaling(np.zeros(1), np.ones(1)))
    clusters = [normal.given(x[labels == k]) for k in range(4)]
    expected = np.column_stack([cluster.log_predictive(new) for cluster in clusters])
    np.testing.assert_allclose(log_predictive(model, labels, new), expected, rtol=1e-11)
    np.testing.assert_allclose(posterior_centers(model, labels), [cluster.mean for cluster in clusters[:3]])


def test_evidence_and_covariance_have_their_closed_forms(case):
    normal, loss, x = case
    clusters, after = MarginalLikelihood.of(loss, x.shape[1]).tabulate(x, np.zeros(30, int)), normal.given(x)
    assert clusters.evidence[0] == pytest.approx(normal.log_evidence(x), rel=1e-11)
    expected = after.scale / (after.dof - x.shape[1] - 1)
    found = loss.covariances(clusters.statistics, x.shape[1])[0]
    np.testing.assert_allclose(found, expected if normal.covariance == "full" else np.diag(expected))


def test_taking_rows_out_undoes_adding_them(case):
    normal, loss, x = case
    statistics = statistics_of(loss, x)
    for row in x[:25]:
        loss.update(statistics, row, -1.0)
    np.testing.assert_allclose(densities(loss, statistics, x), normal.given(x[25:]).log_predictive(x), rtol=1e-9)


def test_taking_out_a_far_row_reports_the_lost_precision(case):
    _, loss, x = case
    x[0] = 1e9
    statistics = statistics_of(loss, x)
    loss.update(statistics, x[0], -1.0)
    assert np.isnan(densities(loss, statistics, x)).all()


def test_merging_counts_the_prior_once(case):
    normal, loss, x = case
    merged = loss.merged(statistics_of(loss, x[:21]), statistics_of(loss, x[21:]), x.shape[1])
    np.testing.assert_allclose(densities(loss, merged, x), normal.given(x).log_predictive(x), rtol=1e-10)


def test_a_long_run_of_updates_does_not_drift():
    normal, x = Normal.example(5), np.random.default_rng(0).normal(size=(200_000, 5)).cumsum(axis=1)
    loss = MarginalGaussian(**normal.settings)
    found = densities(loss, statistics_of(loss, x), x[:20])
    np.testing.assert_allclose(found, normal.given(x).log_predictive(x[:20]), rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prior_dof": 3}, "prior_dof must be above 3"),
        ({"prior_strength": 0}, "prior_strength"),
        ({"prior_mean": [0, 0, 0]}, "prior_mean has 3 values"),
        ({"prior_scale": [[1, 2], [2, 1]]}, "positive definite"),
        ({"prior_scale": [[2, 1], [1, 2]], "covariance": "diagonal"}, "must be diagonal"),
        ({"prior_dof": [5, 6], "covariance": "full"}, "only if loss.covariance is 'diagonal'"),
        ({"prior_strength": [1, 2, 3]}, "prior_strength has 3 values"),
    ],
)
def test_impossible_priors_are_refused(change, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(grid(20, 0), method="asugs", loss=GRID_LOSS | change, draws=1, seed=0)


def test_each_column_may_have_its_own_prior():
    strengths, dofs, scales = [0.1, 2.0, 0.5], [4.5, 9.0, 30.0], [0.5, 1.0, 3.0]
    loss = MarginalGaussian(
        covariance="diagonal", prior_mean=0.3, prior_strength=strengths, prior_dof=dofs, prior_scale=scales
    )
    x = np.random.default_rng(0).normal(1, 2, (30, 3))
    alone = [
        Normal(np.array([0.3]), strengths[j], dofs[j] - 2, np.array([[scales[j]]])).given(x[:25, [j]]) for j in range(3)
    ]
    expected = sum(normal.log_predictive(x[:, [j]]) for j, normal in enumerate(alone))
    reduced = statistics_of(loss, x)
    for row in x[25:]:
        loss.update(reduced, row, -1.0)
    for statistics in (reduced, loss.merged(statistics_of(loss, x[:9]), statistics_of(loss, x[9:25]), 3)):
        np.testing.assert_allclose(densities(loss, statistics, x), expected, rtol=1e-9)
        np.testing.assert_allclose(
            loss.covariances(statistics[None], 3)[0], [n.scale[0, 0] / (n.dof - 2) for n in alone]
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize("engine", [{"name": "sequential"}, {"name": "gibbs", "start": "cold", "burn_in": 2}], ids=str)
def test_a_diagonal_covariance_makes_no_square_of_the_columns(engine):
    x = np.random.default_rng(0).normal(size=(30, 3000))
    loss = GRID_LOSS | {"covariance": "diagonal", "prior_dof": 3020, "prior_scale": 20}
    settings = {"method": "dp-mixture", "engine": engine, "draws": 1, "chains": 1, "seed": 0}
    rwf.run(x[:, :2], loss=loss, **settings)  # compiling takes memory too
    tracemalloc.start()
    rwf.run(x, loss=loss, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 2


@pytest.mark.parametrize(("stretch", "alike"), [(1, True), (3, False)])
def test_a_cluster_of_most_rows_does_not_vouch_for_the_pooled_covariance(stretch, alike):
    x, labels = np.random.default_rng(0).normal(size=(1000, 30)), np.repeat(range(5), [880, 30, 30, 30, 30])
    x[labels > 0] *= np.geomspace(1 / stretch, stretch, 30)
    pilot = SimpleNamespace(labels=labels, covariance=np.cov(x.T), diagonal=False)
    assert (MarginalGaussian.likeliest_dof(SimpleNamespace(x=x, pilot=pilot), 48) > 48) == alike
