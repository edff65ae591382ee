"""Draws by the device's two kernels, in launches that fit its memory. What outgrows its room is made again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rwf.engines.partition.cuda.problem import DeviceProblem
from rwf.engines.partition.samplers import GibbsSampler, Optimizer, PartitionSampler, joined
from rwf.execution.batches import Batch, Draws, Halted
from rwf.execution.device import Device
from rwf.plugin import Array
from rwf_kernels.cpu.gibbs import Chain
from rwf_kernels.cuda import descent, gibbs, moves

_SPARE_ROOM = 16
_GROWTH = 4


class Launcher:
    """The caller holds the device's lock."""

    kernel: Any

    def __init__(self, device: Device, sampler: PartitionSampler, tabulate: bool) -> None:
        self.device, self.problem = device, DeviceProblem(device, sampler, tabulate)
        self._most, self._needed = sampler.costs.allowed[1], 0

    def draw(self, batches: Sequence[Batch], stop: Array) -> list[Draws]:
        raise NotImplementedError

    def _room(self, clusters_at_start: int) -> int:
        return min(self._most, max(self._needed, 2 * clusters_at_start + _SPARE_ROOM))

    def _outgrow(self, room: int) -> None:
        if room >= self._most:
            raise RuntimeError("A kernel asked for more clusters than the prior allows.")
        self._needed = _GROWTH * room


class DescentLauncher(Launcher):
    def __init__(self, device: Device, sampler: Optimizer, tabulate: bool) -> None:
        super().__init__(device, sampler, tabulate)
        self.kernel = device.kernel(descent.descend, choose=moves.cheapest, **self.problem.bindings)
        self._sampler, self._starts = sampler, device.put(sampler.starts, np.int32)
        self._attempts = device.put(sampler.attempts, np.int64)

    def draw(self, batches: Sequence[Batch], stop: Array) -> list[Draws]:
        return [self._draw(batch, stop) for batch in batches]

    def _draw(self, batch: Batch, stop: Array) -> Draws:
        left, made, pieces = np.arange(batch.first, batch.first + batch.count), [], []
        while len(left):
            if stop[0]:
                raise Halted
            room = self._room(self._sampler.most_at_start)
            scratch = 8 * (self.problem.form.rows * (2 if self._sampler.given else 1) + len(self._starts) + 1)
            taken, left = np.split(left, [self.problem.blocks_that_fit(1, room, scratch)])
            fetched = self._launch(batch.chain, taken, room)
            if (finished := fetched.n_clusters > 0).any():
                made.append(taken[finished])
                pieces.append(self.problem.collect(fetched, finished))
            if not finished.all():
                self._outgrow(room)
                left = np.concatenate([taken[~finished], left])
        order = np.argsort(np.concatenate(made))
        return {name: values[order] for name, values in joined(pieces).items()}

    def _launch(self, chain: int, draws: Array, room: int) -> Any:
        device, host = self.device, self._sampler.search(chain)
        model, part, out = self.problem.layout(device.zeros, len(draws), len(draws), room)
        if (given := self._sampler.given) is None:
            fixed = self.problem.weights[None]
        else:  # the kernel cannot draw these
            fixed = device.put([given.of_draw(int(draw), chain) for draw in draws])
        search = descent.DescentPlan(
            seed=int(host.seed),
            chain=int(chain),
            draws=device.put(draws, np.int64),
            distribution=int(host.distribution),
            weight_shape=float(host.weight_shape),
            fixed_weights=fixed,
            starts=self._starts,
            screened=bool(host.screened),
            attempts=self._attempts,
            max_sweeps=int(host.max_sweeps),
            standings=device.zeros((len(draws), len(self._starts))),
            closest=device.zeros((len(draws), self.problem.form.rows)),
        )
        device.launch(self.kernel, len(draws), model, part, self.problem.prior, search, out)
        return self.problem.fetch(out)


class ChainLauncher(Launcher):
    def __init__(self, device: Device, sampler: GibbsSampler, tabulate: bool) -> None:
        super().__init__(device, sampler, tabulate)
        self.kernel = device.kernel(gibbs.sample, choose=moves.sampled, **self.problem.bindings)
        self._sampler = sampler
        # Python's own types, so that there is one signature to compile.
        self._chain = Chain(
            **{name: kind(getattr(sampler.chain, name)) for name, kind in Chain.__annotations__.items()}
        )

    def draw(self, batches: Sequence[Batch], stop: Array) -> list[Draws]:
        previous = {batch.chain: self._sampler.previous_labels(batch) for batch in batches}
        at_start, longest = max(int(labels.max()) + 1 for labels in previous.values()), max(b.count for b in batches)
        made: dict[int, Draws] = {}
        while left := [batch for batch in batches if batch.chain not in made]:
            if stop[0]:
                raise Halted
            room = self._room(at_start)
            taken = left[: self.problem.blocks_that_fit(longest, room, 4 * self.problem.form.rows)]
            places = np.cumsum([0, *(batch.count for batch in taken)])
            fetched = self._launch(taken, np.stack([previous[batch.chain] for batch in taken]), places, room)
            for batch, place in zip(taken, places, strict=False):
                if fetched.n_clusters[place + batch.count - 1] > 0:
                    made[batch.chain] = self.problem.collect(fetched, slice(place, place + batch.count))
                else:
                    self._outgrow(room)
        return [made[batch.chain] for batch in batches]

    def _launch(self, batches: Sequence[Batch], previous: Array, places: Array, room: int) -> Any:
        device = self.device
        model, part, out = self.problem.layout(device.zeros, len(batches), int(places[-1]), room)
        part.labels[:], part.weights[:] = device.put(previous, np.int32), self.problem.weights
        columns = zip(*((batch.chain, batch.first, batch.count) for batch in batches), strict=True)
        work = gibbs.Stretches(*(device.put(values, np.int64) for values in (*columns, places[:-1])))
        device.launch(self.kernel, len(batches), model, part, self.problem.prior, self._chain, work, out)
        return self.problem.fetch(out)


def launcher_of(device: Device, sampler: PartitionSampler, tabulate: bool = False) -> Launcher:
    if isinstance(sampler, GibbsSampler):
        return ChainLauncher(device, sampler, tabulate)
    assert isinstance(sampler, Optimizer)
    return DescentLauncher(device, sampler, tabulate)
