"""The partition of highest posterior: a Gibbs chain explores, and greedy sweeps climb from where it stands."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from rwf.engines.base import Job, Plan
from rwf.engines.conjugate.base import MixtureSampler, Preparation, is_mixture
from rwf.engines.conjugate.chain import Chain, starting_labels
from rwf.engines.weights import Optimizing
from rwf.execution.batches import Batch, Draws
from rwf.plugin import Array, Loss, Prior
from rwf_kernels.cpu.conjugate.gibbs import Moves

_EXPLORING_SWEEPS = 10
_MOST_CLIMBING_SWEEPS = 200
_EXPLORE, _CLIMB = Moves(10, single_site=True, greedy=False), Moves(10, single_site=True, greedy=True)


class MixtureOptimize(Optimizing):
    """The mixture's most probable partition, stored as one draw."""

    start: Literal["pilot", "cold"] = "pilot"
    """The pilot's partition, or as few clusters as the prior allows."""
    restarts: int = Field(default=20, ge=1, le=10**6)
    """Climbs: one from the start, and the others from a Gibbs chain, every ten sweeps."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return is_mixture(loss, prior)

    def prepare(self, job: Job) -> Plan:
        preparation = Preparation(job)
        preparation.check_rows()
        return preparation.plan(self, ModeFinder, self.restarts, starting_labels(preparation, self.start))


@dataclass(frozen=True)
class ModeFinder(MixtureSampler):
    restarts: int
    start: Array

    def draw(self, batch: Batch, stop: Array) -> Draws:
        explorer = Chain(self, 0, self.start, stop)
        best, converged, sweeps = self._climb(explorer, 0, stop)
        for restart in range(1, self.restarts):
            for step in range(_EXPLORING_SWEEPS):
                explorer.sweep(restart * _EXPLORING_SWEEPS + step, _EXPLORE)
            rival, at_rest, taken = self._climb(explorer, restart, stop)
            sweeps += _EXPLORING_SWEEPS + taken
            if rival.objective < best.objective:
                best, converged = rival, at_rest
        recorder = self.recorder(1)
        recorder.add(best.clusters, objective=best.objective, sweeps=np.int32(sweeps), converged=converged)
        return recorder.draws()

    def _climb(self, explorer: Chain, restart: int, stop: Array) -> tuple[Chain, bool, int]:
        """The summit, whether it is one, and the sweeps that it took."""
        chain = Chain(self, 1 + restart, explorer.clusters.labels, stop)
        for step in range(_MOST_CLIMBING_SWEEPS):
            before = chain.clusters.labels.copy()
            chain.sweep(step, _CLIMB)
            if np.array_equal(before, chain.clusters.labels):
                return chain, True, step + 1
        return chain, False, _MOST_CLIMBING_SWEEPS
