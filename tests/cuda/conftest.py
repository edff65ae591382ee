import numpy as np
import pytest

import rwf
from rwf.execution import device as devices
from rwf.execution.device import current_device


@pytest.fixture
def simulator(monkeypatch):
    monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", "1")
    return current_device()


@pytest.fixture
def new_simulator(simulator, monkeypatch):
    """One that has passed no self-check yet."""
    device = devices.Device(simulator.target, np, 3)
    monkeypatch.setattr(devices, "_simulator", lambda: device)
    return device


@pytest.fixture(params=[pytest.param(name, marks=pytest.mark.gpu) for name in devices.COMPILERS])
def gpu(request, monkeypatch):
    return _gpu(request.param, monkeypatch)


@pytest.fixture(params=["simulator", *(pytest.param(name, marks=pytest.mark.gpu) for name in devices.COMPILERS)])
def device(request, monkeypatch):
    """The simulator, and a real GPU under each compiler."""
    return request.getfixturevalue("simulator") if request.param == "simulator" else _gpu(request.param, monkeypatch)


def _gpu(compiler, monkeypatch):
    monkeypatch.delenv("NUMBA_ENABLE_CUDASIM", raising=False)
    monkeypatch.setenv("RWF_CUDA_COMPILER", compiler)
    try:
        return current_device()
    except rwf.InputError as error:
        pytest.skip(f"needs a GPU: {str(error).partition('. ')[0]}")
