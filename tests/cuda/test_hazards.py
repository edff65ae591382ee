"""The simulator forgives races and misplaced barriers, so the kernels also run under a checker that does not."""

import numpy as np
import pytest

from cuda.cases import CASES, compare
from cuda.lockstep import Hazard, Lockstep
from rwf.execution import device as devices
from rwf.summary.pairs_on_device import together_counts
from rwf_kernels.cuda.block import THREADS, block, cuda, thread


@pytest.fixture
def lockstep(monkeypatch):
    def install(threads):
        device = devices.Device(Lockstep(), np, threads)
        monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", "1")
        monkeypatch.setattr(devices, "_simulator", lambda: device)
        monkeypatch.setattr(device, "check_once", lambda *_: None)  # the test itself compares with the CPU

    return install


@pytest.mark.slow
@pytest.mark.parametrize(("case", "threads"), [(case, (2, 3, 5, 7)[turn % 4]) for turn, case in enumerate(CASES)])
def test_draws_meet_no_hazard(lockstep, case, threads):
    lockstep(threads)
    data, settings = CASES[case]
    compare(data(), **settings)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["default", "gibbs-bernoulli"])
def test_a_block_as_large_as_a_gpus(lockstep, case):
    lockstep(THREADS)
    data, settings = CASES[case]
    compare(data(THREADS + 3), **settings | {"draws": 1, "chains": 1})


def test_counts_meet_no_hazard(lockstep):
    lockstep(3)
    labels, rows = np.random.default_rng(0).integers(12, size=(67, 18)), np.arange(18)
    expected = (labels[:, :, None] == labels[:, None, :4]).sum(axis=0)
    np.testing.assert_array_equal(together_counts(labels, rows, rows[:4]), expected)


def missing_barrier(values):
    values[block(), thread()] = values[block(), 0] + 1


def shared_between_blocks(values):
    values[0, thread()] += 1


def barrier_in_a_branch(values):
    if thread() == 0:
        cuda.syncthreads()


def unwritten_shared_memory(values):
    values[block(), thread()] = cuda.shared.array(1, np.float64)[0]


def wrapped_index(values):
    values[block(), thread() - 1] = 1


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (missing_barrier, "threads race"),
        (shared_between_blocks, "blocks race"),
        (barrier_in_a_branch, "different barriers"),
        (unwritten_shared_memory, "before it is written"),
        (wrapped_index, "negative"),
    ],
)
def test_the_checker_finds_each_hazard(kernel, message):
    device = devices.Device(Lockstep(), np, 2)
    with pytest.raises(Hazard, match=message):
        device.launch(device.kernel(kernel), 2, np.zeros((2, 2)))
