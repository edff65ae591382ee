"""`device="cuda"` must give the CPU's draws."""

import pickle

import numpy as np
import pytest

import rwf
from cuda.cases import CASES, EUCLID, ROWS, assert_same, blobs, cold, compare, crp, gibbs, run, scaled, weighted
from rwf.engines.partition.cuda import launches, sampler
from rwf.execution.batches import Batch, Halted
from rwf_kernels.cuda.partition import SHARED_VALUES

pytestmark = pytest.mark.slow


@pytest.fixture
def launched(device, monkeypatch):
    """The blocks and the room for clusters of each launch that makes draws of `ROWS` rows."""
    seen, launch = [], device.launch

    def note(kernel, blocks, *arguments):
        if hasattr(arguments[1], "sizes") and arguments[1].labels.shape[1] == ROWS:
            seen.append((blocks, arguments[1].sizes.shape[1]))
        launch(kernel, blocks, *arguments)

    monkeypatch.setattr(device, "launch", note)
    return seen


@pytest.mark.parametrize("case", ["default", "gibbs-minkowski", "groups"])
def test_the_cpus_draws(launched, case):
    """The simulator is slow. Every case runs in test_hazards.py, and every kernel in test_emulated.py."""
    data, settings = CASES[case]
    assert compare(data(), **settings)["posterior"]["n_clusters"].max() > 1
    assert launched


@pytest.mark.parametrize("case", [case for case in CASES if case != "groups"])
def test_rows_that_fill_several_blocks(gpu, case):
    data, settings = CASES[case]
    compare(data(3 * gpu.threads + 5), draws=8, **settings)


@pytest.mark.parametrize("case", ["dp-rich-cold", "gibbs-minkowski"])
def test_fixed_weights_with_zeros(device, case):
    data, settings = CASES[case]
    weights = np.random.default_rng(2).uniform(0.5, 2, ROWS) * (np.arange(ROWS) % 4 > 0)
    compare(data(), row_weights=weights, **settings)


def test_a_resample_with_fewer_rows_than_clusters(device):
    fit = compare(blobs(7), **cold(EUCLID, "uniform", 7, weights="bootstrap"))
    assert (fit["posterior"]["n_clusters"] == 7).all()


def test_one_column(device):
    compare(blobs(columns=1), **cold(scaled("full"), crp(0.5)))


def test_centres_too_many_for_shared_memory(device):
    columns = SHARED_VALUES // 17 + 1  # a cold start has room for 18 clusters
    compare(blobs(columns=columns), draws=1, **cold(EUCLID, crp(4.0 * columns), max_sweeps=2))


@pytest.mark.parametrize(
    "settings",
    [cold(EUCLID, crp(4.0)) | {"draws": 5}, gibbs(EUCLID, crp(0.0), learning_rate=1.0, start="cold")],
    ids=["descent", "gibbs"],
)
def test_a_draw_that_outgrows_its_room_is_made_again(launched, monkeypatch, settings):
    monkeypatch.setattr(launches, "_SPARE_ROOM", 2)
    fit = compare(blobs(), **settings)
    assert fit["posterior"]["n_clusters"].max() > launched[0][1] == 4
    if "draws" in settings:
        assert launched[1][0] < launched[0][0], "the draws that had room are kept"


def test_launches_fit_the_free_memory(device, launched, monkeypatch):
    settings = weighted(EUCLID, "uniform", 2, restarts=1) | {"draws": 5}
    compare(blobs(), **settings)
    assert launched == [(5, 2)]
    monkeypatch.setattr(device, "free_memory", lambda: 2700 + 80 * device.threads)
    compare(blobs(), **settings)
    assert len(launched) > 2
    assert sum(blocks for blocks, _ in launched[1:]) == 5
    monkeypatch.setattr(device, "free_memory", lambda: 100)
    with pytest.raises(rwf.InputError, match=r"needs about .* on the GPU, which has 80 bytes.*device.*cpu"):
        run(blobs(), device="cuda", **settings)


def test_chains_share_a_launch(launched, monkeypatch):
    monkeypatch.setattr(sampler, "_GATHER_SECONDS", 30)  # only ends a hang
    compare(blobs(), **gibbs(EUCLID, "uniform", 3) | {"chains": 3, "threads": 3, "draws": 1})
    assert launched == [(3, 3)]


@pytest.mark.parametrize("case", ["k-means", "gibbs-minkowski"])
def test_a_store_from_the_cpu_resumes_on_the_device(device, tmp_path, case):
    data, settings = CASES[case]
    run(data(), out=tmp_path / "fit.zarr", draws=1, **settings)
    resumed = run(data(), out=tmp_path / "fit.zarr", draws=3, resume=True, device="cuda", **settings)
    assert_same(resumed, run(data(), draws=3, **settings))


@pytest.mark.parametrize("case", ["example", "example-pairwise"])
def test_a_sampler_that_has_drawn_can_be_pickled_and_stopped(device, monkeypatch, case):
    used, draw = [], sampler.DeviceSampler.draw
    monkeypatch.setattr(sampler.DeviceSampler, "draw", lambda self, *rest: used.append(self) or draw(self, *rest))
    data, settings = CASES[case]
    fit = run(data(), device="cuda", draws=1, **settings)
    copy = pickle.loads(pickle.dumps(used[0]))
    labels = copy.draw(Batch(0, 0, 1), np.zeros(1, np.uint8))["labels"]
    np.testing.assert_array_equal(labels, fit["posterior"]["labels"][0])
    with pytest.raises(Halted):
        copy.draw(Batch(0, 0, 1), np.ones(1, np.uint8))


def test_dask_workers_draw_on_their_device(device):
    pytest.importorskip("distributed")
    data, settings = CASES["k-means"]
    assert_same(run(data(), device="cuda", scheduler="local", threads=1, **settings), run(data(), **settings))
