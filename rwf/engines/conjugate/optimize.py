"""The partition of highest posterior: a Gibbs chain explores, and greedy sweeps climb from where it stands."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from rwf.engines.base import Job, Plan
from rwf.engines.conjugate.base import ConjugateEngine, ConjugatePreparation, ConjugateSampler
from rwf.engines.conjugate.chain import ConjugateChain, starting_labels
from rwf.engines.conjugate.exact import ExactMode
from rwf.engines.weights import Optimizing
from rwf.errors import InputError, listed
from rwf.execution.batches import Batch, Draws
from rwf.plugin import Array, Loss, Prior
from rwf_kernels.cpu.conjugate.gibbs import Moves

_EXPLORING_SWEEPS = 10
_MOST_CLIMBING_SWEEPS = 200
_EXPLORE, _CLIMB = Moves(10, single_site=True, greedy=False), Moves(10, single_site=True, greedy=True)


class ConjugateOptimize(Optimizing, ConjugateEngine):
    """The mixture's most probable partition, stored as one draw."""

    start: Literal["pilot", "cold"] = "pilot"
    """The pilot's partition, or as few clusters as the prior allows."""
    restarts: int = Field(default=20, ge=1, le=10**6)
    """Climbs: one from the start, and the others from a Gibbs chain, every ten sweeps."""
    exact: bool = False
    """Find the global mode of one column by dynamic programming (Dahl 2009), in place of climbing."""

    def check(self, loss: Loss, prior: Prior) -> None:
        if self.exact and not getattr(loss, "contiguous", False):
            raise InputError(
                f"Under the loss {loss.name!r}, the best clusters need not be runs of the sorted values, so there is "
                "no exact search. Set engine.exact to false, or use the loss known-variance."
            )

    def prepare(self, job: Job) -> Plan:
        if self.exact and len(names := job.table.columns) > 1:
            raise InputError(
                f"The exact mode is for one column, but there are {len(names):,}: {listed(names, 6)}. "
                "Name one with --columns, or set engine.exact to false."
            )
        preparation = ConjugatePreparation(job)
        preparation.check_rows()
        if self.exact:
            return preparation.plan(self, ExactMode)
        return preparation.plan(self, ModeFinder, self.restarts, starting_labels(preparation, self.start))


@dataclass(frozen=True)
class ModeFinder(ConjugateSampler):
    restarts: int
    start: Array

    def draw(self, batch: Batch, stop: Array) -> Draws:
        explorer = ConjugateChain(self, 0, self.start, stop)
        best, converged, sweeps = self._climb(explorer, 0, stop)
        for restart in range(1, self.restarts):
            for step in range(_EXPLORING_SWEEPS):
                explorer.sweep(restart * _EXPLORING_SWEEPS + step, _EXPLORE)
            candidate, at_rest, taken = self._climb(explorer, restart, stop)
            sweeps += _EXPLORING_SWEEPS + taken
            if candidate.objective < best.objective:
                best, converged = candidate, at_rest
        recorder = self.recorder(1)
        recorder.add(best.clusters, objective=best.objective, sweeps=np.int32(sweeps), converged=converged)
        return recorder.draws()

    def _climb(self, explorer: ConjugateChain, restart: int, stop: Array) -> tuple[ConjugateChain, bool, int]:
        """Where the climb ended, whether that is a local optimum, and the sweeps that it took."""
        chain = ConjugateChain(self, 1 + restart, explorer.clusters.labels, stop)
        for step in range(_MOST_CLIMBING_SWEEPS):
            before = chain.clusters.labels.copy()
            chain.sweep(step, _CLIMB)
            if np.array_equal(before, chain.clusters.labels):
                return chain, True, step + 1
        return chain, False, _MOST_CLIMBING_SWEEPS
