"""A mixture's steps on the device, under the checker of hazards. test_emulated.py runs the compiled kernels."""

import pickle
import warnings

import numpy as np
import pytest

import rwf
from cuda.cases import MIXTURES, compare_mixtures, mixed
from cuda.lockstep import Lockstep
from engines.mixture.planted import OWNERS, plant, table
from rwf.engines.mixture import cuda
from rwf.engines.mixture.chunks import Chunks
from rwf.execution import device as devices
from rwf.mixture.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")


@pytest.fixture
def launched(monkeypatch):
    """The kernels that have run. Weights are drawn four at a time, since the checker is slow."""
    device, seen = devices.Device(Lockstep(), np, 3), set()
    launch = device.launch
    monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", "1")
    monkeypatch.setattr(devices, "_simulator", lambda: device)
    monkeypatch.setattr(device, "launch", lambda kernel, *rest: seen.add(kernel.__name__) or launch(kernel, *rest))
    monkeypatch.setattr("rwf.engines.mixture.sampler._STRIDE_LABELS", 1)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("case", MIXTURES)
def test_the_cpus_draws(launched, case):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        compare_mixtures(case, 40)
    assert launched >= ({"share_out", "add_student"} if case == "mixture-t" else {"share_out"})
    assert any("stay on the CPU" in str(warning.message) for warning in said) == (case == "mixture-missing")


@pytest.mark.parametrize("case", MIXTURES)
def test_the_cpus_draws_on_a_gpu(gpu, case):
    compare_mixtures(case, 5000)


@pytest.mark.slow
def test_the_cpus_draws_of_anchored_clusters_of_several_components(launched, monkeypatch):
    x, components = table(60)
    plant(monkeypatch, components, OWNERS, np.where(np.arange(60) % 5, OWNERS[components], -1))
    settings = {"method": "mixture", "clusters": 3, "draws": 4, "seed": 7}
    found, expected = (rwf.run(x, device=device, **settings)["posterior"] for device in ("cuda", "cpu"))
    assert "share_out" in launched
    assert (found["labels"] == expected["labels"]).mean() > 0.99
    np.testing.assert_allclose(found["component_shares"], expected["component_shares"], atol=2e-3)


def test_the_self_check_catches_a_kernel_that_does_nothing(launched, monkeypatch):
    monkeypatch.setattr(devices.current_device(), "launch", lambda *_: None)
    with pytest.raises(rwf.InputError, match=r"self-check.*a step of EM"):
        rwf.run(mixed(40), method="mixture", clusters=3, draws=1, seed=1, device="cuda")


def test_chunks_are_joined_only_within_a_cluster_and_survive_pickling(monkeypatch):
    monkeypatch.setattr(cuda, "_CHUNK_ROWS", 9000)
    chunks = Chunks(Rows(np.zeros((20_000, 1))), np.repeat([1, -1], [4000, 16_000]))
    wide = pickle.loads(pickle.dumps(cuda._widened(chunks)))
    assert [(chunk.span.stop, chunk.component) for chunk in wide] == [(8000, -1), (16_000, -1), (20_000, 1)]
    assert len(chunks.chunks) == 5
