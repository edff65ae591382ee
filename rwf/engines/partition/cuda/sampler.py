"""The sampler that makes a CPU sampler's draws on a device."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rwf.engines.partition.cuda.launches import Launcher, launcher_of
from rwf.engines.partition.cuda.selfcheck import self_check
from rwf.engines.partition.samplers import GibbsSampler, PartitionSampler
from rwf.execution.batches import Batch, Draws, Sampler
from rwf.execution.device import current_device
from rwf.plugin import Array

_BLOCKS = 512
"""Independent draws in a batch. The runner would size batches by their time, which one block takes as well as many."""
_MOST_LABELS = 2**27
_GATHER_SECONDS = 0.02


@dataclass
class _Request:
    batch: Batch
    draws: Draws | None = None


class DeviceSampler(Sampler):
    """It holds nothing of a device until it draws, so it can be made and pickled where there is none.

    The runner asks for each chain's batch on a thread of its own. Up to `chains` of them share a launch.
    """

    def __init__(self, sampler: PartitionSampler, chains: int = 1, tabulate: bool = False) -> None:
        form = sampler.form
        if form.sweeper == "pairwise" and form.columns and len(form.model.matrix):
            # The device computes its own matrix, so the host's need not travel.
            sampler, tabulate = replace(sampler, form=form.with_model(matrix=np.empty((0, 0)))), True
        self._sampler, self._chains, self._tabulate = sampler, chains, tabulate
        self._chained = isinstance(sampler, GibbsSampler)
        self.stride = sampler.stride if self._chained else max(1, min(_BLOCKS, _MOST_LABELS // form.rows))
        self.dimensions: Mapping[str, tuple[str, ...]] = sampler.dimensions
        self._launcher: Launcher | None = None
        self._arrival, self._waiting = threading.Condition(), list[_Request]()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._sampler, self._chains, self._tabulate)

    def ready(self) -> Launcher:
        """Find the device, check it against the CPU, and give it the rows."""
        device = current_device()
        with device.lock:
            if self._launcher is None:
                self_check(device, self._sampler)
                self._launcher = launcher_of(device, self._sampler, self._tabulate)
            return self._launcher

    def draw(self, batch: Batch, stop: Array) -> Draws:
        request = _Request(batch)
        with self._arrival:
            self._waiting.append(request)
            self._arrival.notify_all()
        try:
            with current_device().lock:
                if request.draws is None:
                    launcher, company = self.ready(), self._company(request)
                    for served, draws in zip(company, launcher.draw([r.batch for r in company], stop), strict=True):
                        served.draws = draws
        finally:
            with self._arrival:
                self._waiting = [other for other in self._waiting if other is not request]
        assert request.draws is not None
        return request.draws

    def _company(self, request: _Request) -> list[_Request]:
        """The requests to serve in one go with this one: one for each chain."""
        if not self._chained:
            return [request]

        def unserved() -> dict[int, _Request]:
            return {other.batch.chain: other for other in (*self._waiting, request) if other.draws is None}

        with self._arrival:
            self._arrival.wait_for(lambda: len(unserved()) >= self._chains, _GATHER_SECONDS)
            return list(unserved().values())
