"""A sampler whose draws are known beforehand, so that the runner and the store are tested apart from any engine."""

from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from rwf.data import read_table
from rwf.execution.batches import Sampler
from rwf.execution.progress import Progress
from rwf.execution.runner import run_batches
from rwf.store.destination import Destination
from rwf.store.memory import MemorySink
from rwf.store.tree import Header

PADDING = {"centers": np.nan, "features": 0}


@dataclass(frozen=True)
class Synthetic(Sampler):
    rows: int = 5
    chains: int = 2
    stride: int = 1
    growth: float = 2.0
    """Clusters and features that each draw may add: enough to outgrow a chunk."""
    seed: int = 0

    def one(self, chain, draw, before):
        rng = np.random.default_rng([self.seed, chain, draw])
        count = 1 + int(rng.integers(1 + self.growth * draw))
        return {
            "objective": before + rng.random(),  # a chain resumed from the wrong draw would show here
            "converged": rng.random() < 0.5,
            "centers": rng.normal(size=(count, 2)),
            "features": rng.integers(2, size=(self.rows, count - 1), dtype=np.int8),
            "labels": rng.integers(count, size=self.rows, dtype=np.int16),
            "n_clusters": np.int32(count),
        }

    def draw(self, batch, stop=None):
        assert batch.first % self.stride == 0
        made = [{"objective": 0.0} if batch.previous is None else batch.previous]
        for draw in range(batch.first, batch.first + batch.count):
            made.append(self.one(batch.chain, draw, made[-1]["objective"] if self.chains > 1 else 0.0))
        return stacked(made[1:])

    def expected(self, draws):
        """(chain, draw, ...) of each variable, made without the runner."""
        made = []
        for chain in range(self.chains):
            for draw in range(draws):
                made.append(self.one(chain, draw, made[-1]["objective"] if draw and self.chains > 1 else 0.0))
        return {name: values.reshape(self.chains, draws, *values.shape[1:]) for name, values in stacked(made).items()}


def stacked(draws):
    arrays = {}
    for name in draws[0]:
        shape = np.max([np.shape(draw[name]) for draw in draws], axis=0).astype(int)
        arrays[name] = np.full((len(draws), *shape), PADDING.get(name, 0), np.asarray(draws[0][name]).dtype)
        for number, draw in enumerate(draws):
            arrays[name][(number, *map(slice, np.shape(draw[name])))] = draw[name]
    return arrays


class Inline:
    slots = 1

    def expect(self, seconds, threads):
        pass

    def submit(self, sampler, batch):
        future = Future()
        future.set_result((sampler.draw(batch), 1e-6))
        return future


def header_of(sampler, draws):
    table = read_table(np.arange(2.0 * sampler.rows).reshape(-1, 2))
    run = {"draws": draws, "chains": sampler.chains, "seed": sampler.seed}
    return Header(table, {"data": {}, "loss": {}, "prior": {}, "engine": {}, "run": run}, forms=sampler.dimensions)


def in_memory(sampler, draws, batch):
    sink = MemorySink(header_of(sampler, draws))
    run_batches(sampler, sampler.chains > 1, draws, batch, Inline(), sink, Progress())
    return sink.tree()


def write(path, sampler, draws, chunk_size=3, batch=4, overwrite=False):
    """Flushes at every chance, so that the files written are the same each time."""
    with Destination(str(path), resume=not overwrite, overwrite=overwrite) as destination:
        sink = destination.open(header_of(sampler, draws), chunk_size)
        sink.flush_if_due = sink.flush
        try:
            run_batches(sampler, sampler.chains > 1, draws, batch, Inline(), sink, Progress())
        finally:
            sink.flush()
        destination.publish()


def assert_holds(tree, expected):
    for name, values in expected.items():
        group = tree["sample_stats" if name in ("objective", "converged") else "posterior"]
        np.testing.assert_array_equal(group[name].values, values, strict=True)
        for axis in {"chain", "draw", "cluster", "feature"} & set(group[name].dims):
            np.testing.assert_array_equal(group.coords[axis], np.arange(group.sizes[axis]))
