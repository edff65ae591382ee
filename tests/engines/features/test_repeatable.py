"""No way of dividing the work changes a bit of a draw."""

import pickle

import numpy as np
import pytest
import xarray as xr

from engines.features.planted import counts, run
from rwf.execution.batches import Batch, Halted
from rwf.execution.threads import Threads

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")

X = np.random.default_rng(0).normal(1, 1, (14, 3))
REWEIGHTED = {"engine": "random-weighting", "prior": {"penalty": 4}}
COLD = {"engine": {"start": "cold", "collapsed": True}, "prior": {"penalty": 4}}
CALIBRATED = {"engine": {"stepwise": True}, "clusters": 3}
CHAINS = {"engine": {"name": "gibbs", "burn_in": 3, "thin": 2}, "chains": 2, "prior": {"concentration": 2}}
GIBBS = pytest.param(CHAINS, marks=pytest.mark.slow)


def assert_same(first, second):
    for group in ("posterior", "sample_stats"):
        xr.testing.assert_equal(first[group].to_dataset(), second[group].to_dataset())


@pytest.mark.parametrize("settings", [REWEIGHTED, COLD, CALIBRATED, GIBBS])
def test_threads_chunks_and_pickling_change_nothing(settings, monkeypatch):
    expected, submit = run(X, draws=16, **settings), Threads.submit
    assert np.ptp(counts(expected)) > 0
    monkeypatch.setattr(Threads, "submit", lambda self, *task: submit(self, *pickle.loads(pickle.dumps(task))))
    assert_same(run(X, draws=16, threads=3, chunk_size=1, **settings), expected)


def test_restarts_shared_among_threads_change_nothing():
    settings = {"engine": {"name": "optimize", "start": "cold", "restarts": 70}, "prior": {"penalty": 2}}
    assert_same(run(X, threads=3, **settings), run(X, **settings))


@pytest.mark.parametrize("settings", [REWEIGHTED, GIBBS])
def test_an_interrupted_store_resumes(settings, tmp_path, monkeypatch):
    stored, submit = {"draws": 20, "chunk_size": 4, "out": tmp_path / "fit.zarr", **settings}, Threads.submit

    def interrupt(self, sampler, batch):
        if batch.first >= 12:
            raise KeyboardInterrupt
        return submit(self, sampler, batch)

    with monkeypatch.context() as patch:
        patch.setattr(Threads, "submit", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(X, **stored)
    assert_same(run(X, resume=True, **stored), run(X, draws=20, **settings))


@pytest.mark.parametrize("settings", [REWEIGHTED, GIBBS])
def test_a_sampler_halts_when_asked(settings, monkeypatch):
    monkeypatch.setattr(Threads, "submit", lambda _, sampler, __: sampler.draw(Batch(0, 0, 5), np.ones(1, np.uint8)))
    with pytest.raises(Halted):
        run(X, **settings)
