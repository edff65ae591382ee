"""Draws reach their optimum, also where clusters overlap so much that plain EM creeps."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import rwf
from rwf.engines.mixture import preparation
from rwf.engines.mixture.chunks import Chunks
from rwf.mixture.em import Effort, Sweep, em
from rwf.mixture.model import Parameters, mixture_of
from rwf.mixture.response import PROBES, response_at
from rwf.mixture.rows import RowBatch, Rows
from rwf.plugin import Block, Family, Form
from rwf_builtin.families.gaussian import Gaussian

PLAIN = {"covariance": "per-cluster", "tails": "normal", "unskew": False}


def two_groups(distance, share=0.5, missing=0.0, degrees=None, rows=1500):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 3)) / (np.sqrt(rng.chisquare(degrees, (rows, 1)) / degrees) if degrees else 1)
    x[:, 0] += distance * (rng.random(rows) < share)
    x[:, 1:][rng.random((rows, 2)) < missing] = np.nan
    return x


def latent_classes():
    rng, chances = np.random.default_rng(0), np.array([[0.75] * 8, [0.3] * 8, [0.75] * 4 + [0.3] * 4])
    return pd.DataFrame(np.where(rng.random((1500, 8)) < chances[rng.integers(3, size=1500)], "yes", "no"))


def drawn(data, clusters, loss, draws=100, **engine):
    settings = {"method": "mixture", "engine": {"name": "random-weighting"} | engine, "seed": 1, "threads": 1}
    return rwf.run(data, clusters=clusters, loss=loss, draws=draws, **settings)


def spreads(fit):
    own = (
        fit["posterior"][name].values[0] for name in ("shares", "centers", "level_shares") if name in fit["posterior"]
    )
    return np.concatenate([values.std(axis=0).ravel() for values in own])


@pytest.mark.parametrize(
    ("data", "clusters", "loss"),
    [
        pytest.param(two_groups(2.5), 2, PLAIN, id="overlapping"),
        pytest.param(two_groups(2.5, share=0.15), 2, PLAIN, id="unequal", marks=pytest.mark.slow),
        pytest.param(two_groups(2.5, missing=0.2), 2, PLAIN, id="missing", marks=pytest.mark.slow),
        pytest.param(two_groups(2.5, degrees=5), 2, PLAIN | {"tails": "t"}, id="tails", marks=pytest.mark.slow),
        pytest.param(latent_classes(), 3, {}, id="classes", marks=pytest.mark.slow),
    ],
)
def test_the_default_tolerance_gives_the_whole_spread(data, clusters, loss):
    default, exact = drawn(data, clusters, loss), drawn(data, clusters, loss, tolerance=1e-8)
    assert spreads(default) == pytest.approx(spreads(exact), rel=0.05, nan_ok=True)
    assert default["sample_stats"]["sweeps"].mean() < exact["sample_stats"]["sweeps"].mean()


def test_the_response_saves_steps_and_changes_no_draw(monkeypatch):
    x = two_groups(3.0, rows=20_000)
    quick = drawn(x, 2, PLAIN, draws=25)
    monkeypatch.setattr(preparation, "_MOST_STATISTICS", 0)
    slow = drawn(x, 2, PLAIN, draws=25)
    assert quick["sample_stats"]["sweeps"].mean() < 3 < slow["sample_stats"]["sweeps"].mean()
    ours, theirs = (fit["posterior"]["centers"].values[0] for fit in (quick, slow))
    assert (ours - theirs).std(axis=0).max() < 0.15 * theirs.std(axis=0).max()


def test_the_response_has_the_rates_of_missing_cells():
    """In one Gaussian of independent columns, EM's rate for a sum is the share of its terms that lack a cell."""
    rng = np.random.default_rng(0)
    x = np.where(rng.random((2000, 20)) < 0.3, np.nan, rng.normal(size=(2000, 20)))
    form, weights = Form("trial", (Block(Gaussian(x, tails="normal"), np.arange(20)),)), np.ones(2000)
    mixture, chunks, stop = mixture_of(form, Rows(x), weights, 0.0, np.float64), Chunks(Rows(x)), np.zeros(1)
    batches, start = chunks.batches(weights[None], False), Parameters(np.zeros((1, 1)), mixture.overall)
    optimum = em(mixture, batches, start, Effort(50, 1e-6, stop)).parameters
    plain = Sweep(mixture, batches, stop)
    probed = Sweep(mixture, chunks.batches(rng.exponential(size=(PROBES, 2000)), False), stop)
    sums, others = plain(np.arange(1), optimum)[1], probed(np.arange(PROBES), optimum, alike=True)[1]

    def response(rounds):
        return response_at(
            mixture, optimum, sums, others, lambda own: plain(np.zeros(len(own[0]), int), own)[1], rounds
        )

    assert response(0).other_rate == pytest.approx((2 * 0.3 + 9.5 * (1 - 0.7**2)) / 11.5, abs=0.03)
    assert 1 - 0.7**2 < response(12).rates.max() < 0.7


@pytest.mark.parametrize("most", [1, 2, 4])
def test_a_draw_that_runs_out_of_steps_says_so_and_its_labels_are_of_its_parameters(most):
    with pytest.warns(rwf.RwfWarning, match="had not come to rest"):
        fit = drawn(two_groups(2.5), 2, PLAIN, max_sweeps=most, tolerance=1e-6)
    assert (fit["sample_stats"]["sweeps"] == most).all()
    sampled = fit["posterior"]["labels"].values[0].mean(axis=0)
    chances = rwf.predict(fit, two_groups(2.5)).values
    assert min(np.abs(sampled - own).mean() for own in chances.T) < 0.03


class UnitNormal(Family):
    """It has no sums to leap by."""

    name = "unit-normal"

    def fit(self, rows, weights, previous):
        return weights @ rows / weights.sum(axis=2, keepdims=True)

    def log_density(self, rows, parameters):
        return -((rows[:, 0] - parameters) ** 2) / 2


class SummedNormal(UnitNormal):
    """It has sums, but leaves their coefficients to be worked out."""

    def statistics(self, rows, weights, latent):
        return weights @ rows ** np.arange(3)

    def maximize(self, statistics, previous):
        return statistics[..., 1:2] / statistics[..., :1]

    def summed_log_density(self, statistics, parameters):
        return -(statistics * np.concatenate([parameters**2, -2 * parameters, 1 + 0 * parameters], 2)).sum((1, 2)) / 2


@pytest.mark.parametrize(("kind", "most_steps"), [(UnitNormal, 2000), (SummedNormal, 40)])
def test_a_fit_rests_by_the_distance_left_and_not_by_its_last_gain(kind, most_steps):
    x, weights = two_groups(1.5, share=0.3)[:, :1], np.ones((1, 1500))
    mixture = mixture_of(Form("trial", (Block(kind(x), np.arange(1)),)), Rows(x), weights[0], 0.0, np.float64)
    chances = np.stack([x[:, 0] < 0, x[:, 0] >= 0]).astype(float)
    start = mixture.maximize(mixture.gather(mixture.encode(Rows(x)), chances[None]), None)
    for _ in range(3000):
        means = chances @ x / chances.sum(axis=1, keepdims=True)
        chances = softmax(np.log(chances.mean(axis=1, keepdims=True)) - (x.T - means) ** 2 / 2, axis=0)
    efforts = (Effort(most_steps, 0.01, np.zeros(1), accelerated) for accelerated in (True, False))
    exact, rough = (em(mixture, [RowBatch(Rows(x), weights)], start, effort) for effort in efforts)
    assert exact.resting[0]
    assert np.abs(exact.parameters.blocks[0] - means).max() < 0.01 < np.abs(rough.parameters.blocks[0] - means).max()
