"""No way of dividing the work changes a bit of a draw."""

import pickle

import numpy as np
import pytest
import xarray as xr

import rwf
from engines.regression import lasso_oracle as oracle
from rwf.execution.batches import Batch, Halted
from rwf.execution.threads import Threads


def assert_same(first, second):
    for group in ("posterior", "sample_stats", "cross_validation"):
        xr.testing.assert_equal(first[group].to_dataset(), second[group].to_dataset())


@pytest.mark.parametrize("engine", [{}, {"penalty_weights": "independent"}, "residual-bootstrap"])
@pytest.mark.parametrize("shape", [(61, 30), (14, 90)])
def test_threads_chunks_and_pickling_change_nothing(engine, shape, monkeypatch):
    x, y = oracle.regression(*shape)
    expected = oracle.run(x, y, draws=40, engine=engine)
    assert len(np.unique(oracle.draws_of(expected)[1])) == 40
    submit = Threads.submit
    monkeypatch.setattr(Threads, "submit", lambda self, *task: submit(self, *pickle.loads(pickle.dumps(task))))
    assert_same(oracle.run(x, y, draws=40, engine=engine, threads=3, chunk_size=1), expected)


def test_an_interrupted_store_resumes(tmp_path, monkeypatch):
    x, y = oracle.regression()
    settings, submit = {"draws": 30, "chunk_size": 5, "out": tmp_path / "fit.zarr"}, Threads.submit

    def interrupt(self, sampler, batch):
        if batch.first >= 20:
            raise KeyboardInterrupt
        return submit(self, sampler, batch)

    with monkeypatch.context() as patch:
        patch.setattr(Threads, "submit", interrupt)
        with pytest.raises(KeyboardInterrupt):
            oracle.run(x, y, **settings)
    assert 0 < rwf.summarize(settings["out"]).attrs["draws"] < 30
    assert_same(oracle.run(x, y, resume=True, **settings), oracle.run(x, y, draws=30))


def test_the_sampler_halts_when_asked(monkeypatch):
    monkeypatch.setattr(Threads, "submit", lambda _, sampler, __: sampler.draw(Batch(0, 0, 5), np.ones(1, np.uint8)))
    with pytest.raises(Halted):
        oracle.run(*oracle.regression(), 1)
