"""A partition that is moved one sweep at a time, for the sampler and the optimiser."""

import math

import numpy as np

from rwf.engines.conjugate.base import ConjugatePreparation, ConjugateSampler
from rwf.engines.conjugate.clusters import objective
from rwf.engines.partition import fit_pilot
from rwf.engines.randomness import uniforms
from rwf.execution.batches import Halted
from rwf.plugin import Array, Prior
from rwf_kernels import random
from rwf_kernels.cpu.conjugate import gibbs
from rwf_kernels.cpu.conjugate.split_merge import new_proposal
from rwf_kernels.cpu.partition import prior_costs


class ConjugateChain:
    def __init__(self, sampler: ConjugateSampler, number: int, labels: Array, stop: Array) -> None:
        self._x, self._likelihood, self._stop = sampler.model.x, sampler.likelihood, stop
        self._seed, self._number = sampler.seed, number
        self._sweep = self._likelihood.kernel(gibbs.sweep)
        self._proposal = new_proposal(len(labels), len(self._likelihood.empty))
        self._make_room(labels, int(labels.max()) + 8)
        self.adopt(sampler.model.prior)

    def adopt(self, prior: Prior) -> None:
        self.prior, self._costs = prior, prior_costs(*prior.costs(len(self._x)))

    @property
    def objective(self) -> float:
        return objective(self.clusters, self._costs.count_cost, self._costs.size_cost)

    def sweep(self, step: int, moves: gibbs.Moves) -> None:
        before = self.clusters.labels.copy()
        key = self._key(step, 0)
        while (
            self._sweep(self._x, self.clusters, self._costs, self._proposal, self._scores, moves, key) == gibbs.CROWDED
        ):
            self._make_room(before, 2 * len(self.clusters.sizes))
        if self._stop[0]:
            raise Halted

    def move_concentration(self, step: int, shape: float, rate: float) -> None:
        """A Metropolis step in its logarithm, under a Gamma prior. Any prior with a normaliser can take it."""
        rows, sizes = len(self._x), self.clusters.sizes[self.clusters.sizes > 0]

        def log_target(prior: Prior, count_cost: Array, size_cost: Array) -> float:
            value = prior.setting("concentration")
            cost = count_cost[len(sizes)] + size_cost[sizes].sum() + prior.log_normalizer(rows)
            return float(shape * math.log(value) - rate * value - cost)

        radius, angle, accept = uniforms(self._key(step, random.RATE), 3)
        # Given K, the logarithm has a variance of about 1 / (shape + K).
        jump = 3.4 * math.sqrt(-math.log(radius) / (shape + len(sizes))) * math.cos(2 * math.pi * angle)
        if not 1e-100 < (value := self.prior.setting("concentration") * math.exp(jump)) < 1e12:
            return
        proposed = self.prior.replace(concentration=value)
        tables = proposed.costs(rows)
        if math.log(accept) < log_target(proposed, *tables) - log_target(self.prior, *self._costs[:2]):
            self.prior, self._costs = proposed, prior_costs(*tables)

    def _key(self, step: int, purpose: int) -> random.Substream:
        return random.Substream(self._seed, self._number, step, purpose)

    def _make_room(self, labels: Array, room: int) -> None:
        self.clusters = self._likelihood.tabulate(self._x, labels, room, self._stop)
        self._scores = np.empty(len(self.clusters.sizes) + 1)


def starting_labels(preparation: ConjugatePreparation, start: str) -> Array:
    """The pilot's partition or one cluster, brought to the nearest number of clusters that the prior allows."""
    job, model = preparation.job, preparation.model
    count_cost = model.prior.costs(len(model.x))[0]
    allowed = np.flatnonzero(np.isfinite(count_cost[1:])) + 1
    labels = preparation.context.pilot.labels if start == "pilot" else np.zeros(len(model.x), int)
    wanted = int(allowed[np.argmin(np.abs(allowed - len(np.unique(labels))))])
    if start == "pilot" and wanted != len(np.unique(labels)):
        labels = fit_pilot(model.x, model.weights, job.seed, job.threads, wanted).labels
    used, labels = np.unique(labels, return_inverse=True)
    return labels if len(used) == wanted else np.arange(len(labels)) % wanted
